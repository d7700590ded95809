"""From the plain data of checkpoint formats 2 and 3 to today's.

It imports nothing of this package, so that any layer may call it as it loads.
"""

from collections.abc import Callable
from typing import Any

State = dict[str, Any]

# The searches of "portfolio" in the releases that wrote formats 1 and 2, or in their successors.
PORTFOLIO = {
    *("probe", "surrogate", "additive", "neighbours", "sqp", "gauss-newton", "polish", "scan"),
    *("multistart", "quadratic", "coordinate", "evolution", "genetic", "response", "repeats"),
    *("annealing", "front-surrogate", "front-descents", "front-scan", "front-moves"),
    "front-evolution",
}
LEAST_IN_A_PORTFOLIO = 5  # of those; fewer were named one by one


def parts_from_format_2(parts: list[State]) -> list[State]:
    """Format 2 did not say which searches had come as "portfolio", so that goes by their names."""
    n_members = sum(part.get("name") in PORTFOLIO for part in parts)
    upgraded = []
    for part in parts:
        name = part.get("name", "")
        is_listed = name in PORTFOLIO and n_members >= LEAST_IN_A_PORTFOLIO
        upgraded.append({"chosen_as": name, "listed_in": "portfolio" if is_listed else ""} | part)
    return upgraded


def engine_from_format_2(old: State) -> State:
    dispatcher = {"results": {}, "declined": set(), **old["dispatcher"]}
    if len(dispatcher["accounts"]) == 1:  # a colony with no searches kept no count
        dispatcher["accounts"][0].n_evals = old["n_evals"]
    return old | {
        "parts": parts_from_format_2(old["parts"]),
        "results": old["results"] | {"thinned": None},
        "lost": {},
        "charged": {},
        "dispatcher": dispatcher,
        "planned": dispatcher.get("batches", {}),  # positions that had no tickets yet
    }


def upgraded_state(name: str, version: int, state: State) -> tuple[int, State]:
    """What a built-in search has learned, in the latest version to which there is a way."""
    while (name, version) in STATE_UPGRADES:
        state = STATE_UPGRADES[name, version](dict(state))
        version += 1
    return version, state


def _renamed(state: State, **new_names: str) -> State:
    return {new_names.get(name, name): value for name, value in state.items()}


def _surrogate(state: State) -> State:
    return _renamed(state, logs="log_parameters", tuned_at="n_fitted")


def _front_surrogate(state: State) -> State:
    return _renamed(state, scales="kernels")


def _genetic(state: State) -> State:
    state["statistics"] = {"gains": state.pop("successes"), "tries": state.pop("tries")}
    return state


def _front_moves(state: State) -> State:
    state["statistics"] = {"gains": state.pop("gains"), "tries": state.pop("tries")}
    return _renamed(state, width="log_step", widths="log_steps")


def _annealing(state: State) -> State:
    state["statistics"] = {"gains": state.pop("gains"), "tries": state.pop("tries")}
    state["neighbour_costs"] = {"costs": state.pop("costs"), "variances": state.pop("doubts")}
    state["cooling"] = {name: state.pop(name) for name in ("n_results", "cycle_start", "cycle_end")}
    state["cooling"] |= {"changes": state.pop("sizes"), "usual_changes": state.pop("units")}
    return _renamed(state, arms="moves")


def _probe(state: State) -> State:
    del state["extremes"]
    state["checked_at"] = 1 if state.pop("done") else 0  # only that it has checked is known
    return state


def _repeats(state: State) -> State:
    state["stage"] = "heat" if state.pop("racing") else "nominee"
    return state


# By a search's name and `state_version`, the way to the next version. One with no way learns anew.
STATE_UPGRADES: dict[tuple[str, int], Callable[[State], State]] = {
    ("surrogate", 1): _surrogate,
    ("front-surrogate", 1): _front_surrogate,
    ("genetic", 1): _genetic,
    ("front-moves", 1): _front_moves,
    ("annealing", 1): _annealing,
    ("probe", 1): _probe,
    ("repeats", 1): _repeats,
}
