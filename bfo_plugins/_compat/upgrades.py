"""From the plain data of checkpoint formats 2 to 4 to today's.

It imports nothing of this package, so that any layer may call it as it loads. A function named
``..._from_format_4`` is the step from that format to the next, which older data take too.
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

# Up to format 4, these were names of searches. Each has the one that does its work now.
SUCCESSORS = {
    "quadratic": "trust-region",
    "response": "trust-region",
    "front-evolution": "front-moves",
}
# Up to format 4, `without` took these names and ignored them. It now refuses them.
ONCE_IGNORED = {*SUCCESSORS, "probe", "repeats"}
# Up to format 4, each of these mechanisms had a flag by which it could depart from its paper.
DROPPED_FLAGS = {
    "summed-cost": "first_signal",
    "least-cost": "first_signal",
    "cost-scaled": "hold_step",
    "gap-scaled": "hold_step",
    "social": "keep_personal_best",
}
ATTRIBUTES_OF_THOSE_FLAGS = {"first_signal", "holds", "lasting"}
NO_STATE_VERSION = 0  # no mechanism has it, so one that is given it learns anew


def upgraded_engine(state: State, stored_format: int) -> State:
    if stored_format < 3:
        state = _engine_from_format_2(state)
    if stored_format < 4:
        state = state | {"survey": None, "known": None}
    if stored_format < 5:
        state = state | {"parts": _parts_from_format_4(state["parts"])}
    return state


def upgraded_recipe(state: State, stored_format: int) -> State:
    settings, parts = state["settings"], state["parts"]
    if stored_format < 3:
        parts = _parts_from_format_2(parts)
    if stored_format < 5:
        parts = _parts_from_format_4(parts)
        settings = settings | {"mechanisms": _slots_from_format_4(settings["mechanisms"])}
    return {"settings": settings, "parts": parts}


def preset_from_format_4(fields: State) -> State:
    upgraded = {
        "slots": {slot: _choice_from_format_4(old) for slot, old in fields["slots"].items()}
    }
    for name in fields.keys() & {"plugins", "companions"}:
        upgraded[name] = _choice_from_format_4(fields[name])
    return fields | upgraded


def description_from_format_4(old: State) -> State:
    """What a result keeps of the recipe, the preset and the options that began its run."""

    def upgraded(sketch: Any) -> Any:
        match sketch:
            case [name, mechanisms, *settings]:  # of a recipe
                return [name, _slots_from_format_4(mechanisms), *settings]
            case dict():
                return preset_from_format_4(sketch)
        return sketch

    _, options = mechanism_from_format_4("portfolio", old["options"])  # for its `without`
    return old | {
        "recipe": upgraded(old["recipe"]),
        "preset": upgraded(old["preset"]),
        "options": {name: _choice_from_format_4(value) for name, value in options.items()},
    }


def mechanism_from_format_4(name: str, parameters: State) -> tuple[str, State]:
    """Today's name and parameters of a mechanism."""
    kept = {key: value for key, value in parameters.items() if key != DROPPED_FLAGS.get(name)}
    if name == "portfolio" and "without" in kept:
        is_text = isinstance(kept["without"], str)
        names = kept["without"].split() if is_text else kept["without"]
        left = tuple(one for one in names if one not in ONCE_IGNORED)
        kept["without"] = " ".join(left) if is_text and left else left
    return SUCCESSORS.get(name, name), kept


def _parts_from_format_4(parts: list[State]) -> list[State]:
    """A former search becomes its successor, unless the run would then have that twice."""
    present = {part.get("name") for part in parts}
    upgraded = []
    for part in parts:
        if "name" not in part:  # it is the user's own
            upgraded.append(part)
        elif part["name"] in SUCCESSORS and SUCCESSORS[part["name"]] in present:
            names = {key: part[key] for key in ("chosen_as", "listed_in")}
            upgraded.append(names | {"superseded": True})
        else:
            upgraded.append(_built_in_from_format_4(part))
            present.add(upgraded[-1]["name"])
    return upgraded


def _built_in_from_format_4(part: State) -> State:
    name, parameters = mechanism_from_format_4(part["name"], part["parameters"])
    upgraded = part | {"name": name, "parameters": parameters}
    if name != part["name"]:
        upgraded["chosen_as"] = name
        if part["version"] == 1:  # this state is the former search's, and of no use to another
            upgraded["version"] = NO_STATE_VERSION
    if name in DROPPED_FLAGS:
        state = part["state"]
        upgraded["state"] = {key: state[key] for key in state.keys() - ATTRIBUTES_OF_THOSE_FLAGS}
    return upgraded


def _slots_from_format_4(mechanisms: State) -> State:
    """As in ``Recipe.mechanisms``, where the members of a list share their parameters."""
    upgraded = {}
    for slot, (joined_names, parameters) in mechanisms.items():
        names = []
        for old in joined_names.split("+"):
            name, parameters = mechanism_from_format_4(old, parameters)
            names.append(name)
        upgraded[slot] = "+".join(names), parameters
    return upgraded


def _choice_from_format_4(choice: Any) -> Any:
    """A name, a pair of a name and parameters, the user's own object, or a list of those."""
    match choice:
        case str():
            return SUCCESSORS.get(choice, choice)
        case [str(name), dict(parameters)]:
            name, kept = mechanism_from_format_4(name, parameters)
            return name if parameters and not kept else (name, kept)
        case list() | tuple():
            return type(choice)(map(_choice_from_format_4, choice))
    return choice


def _parts_from_format_2(parts: list[State]) -> list[State]:
    """Format 2 did not say which searches had come as "portfolio", so that goes by their names."""
    n_members = sum(part.get("name") in PORTFOLIO for part in parts)
    upgraded = []
    for part in parts:
        name = part.get("name", "")
        is_listed = name in PORTFOLIO and n_members >= LEAST_IN_A_PORTFOLIO
        upgraded.append({"chosen_as": name, "listed_in": "portfolio" if is_listed else ""} | part)
    return upgraded


def _engine_from_format_2(old: State) -> State:
    dispatcher = {"results": {}, "declined": set(), **old["dispatcher"]}
    if len(dispatcher["accounts"]) == 1:  # a colony with no searches kept no count
        dispatcher["accounts"][0].n_evals = old["n_evals"]
    return old | {
        "parts": _parts_from_format_2(old["parts"]),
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
