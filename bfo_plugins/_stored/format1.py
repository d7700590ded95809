"""Opens checkpoints of format 1, which name the private classes of release 0.1.0.

``install`` puts a stand-in under each of those names, so that plain ``pickle.load`` finds it. A
stand-in for a public class turns into that class as it is loaded.
"""

import importlib
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from bfo_plugins._assembly.caller import label
from bfo_plugins._assembly.hooks import Hooks
from bfo_plugins._assembly.parts import ModulePlugin, Part, Retired, stored
from bfo_plugins._assembly.recipe import Recipe
from bfo_plugins._assembly.registry import built_in, find
from bfo_plugins._engine.answer import Best
from bfo_plugins._engine.engine import Engine
from bfo_plugins._engine.ledger import Batch
from bfo_plugins._formats import State
from bfo_plugins._problem.space import Space
from bfo_plugins._state.account import Account
from bfo_plugins._state.colony import Colony, Moves, Restart
from bfo_plugins._state.points import Points
from bfo_plugins._state.preset import Preset
from bfo_plugins._state.run import Run
from bfo_plugins._stored.mechanisms import mechanism_from_format_4


class Old:
    """An internal object, of which only the attributes are read."""


class OldTuple(tuple[Any, ...]):
    def __new__(cls, *fields: Any) -> "OldTuple":
        return super().__new__(cls, fields)


def _becoming(kind: type, migrate: Callable[[State], State]) -> type:
    def turn(self: Any, old: State) -> None:
        self.__class__ = kind
        state = migrate(old)
        getattr(self, "__setstate__", vars(self).update)(state)

    return type(kind.__name__, (), {"__setstate__": turn})


def _points(old: State) -> State:
    extras = {"arrays": old.get("_arrays"), "fills": old.get("_fills")}
    return {"table": old["_table"], "dim": old["_dim"], "n_obj": 1, **extras}


def _space(old: State) -> State:
    integrality, categorical = np.zeros((2, len(old["lower"])), dtype=bool)
    integrality[old["_ordered"][old["_integer"]]] = categorical[old["_unordered"]] = True
    bounds = np.column_stack([old["lower"], old["upper"]])
    return {"bounds": bounds, "integrality": integrality, "categorical": categorical}


def _run(old: State) -> State:
    return {"n_colonies": int(len(old["colony"]) > 0)} | old


def _parts(plugins: list[Any]) -> tuple[list[Part], list[str]]:
    """Today's plugins for the old ones, and the names of the mechanisms that this adds."""
    parts = [part for plugin in plugins for part in _successors(plugin)]
    is_forager = any(
        type(plugin).__name__ == "Portfolio" and _is_ours(plugin) for plugin in plugins
    )
    added = ["progress", "distance"] if is_forager else ["turns", "dominance"]
    slots = zip(("sharing", "front_ranking"), added, strict=True)
    return [*(_named(slot, name, {}) for slot, name in slots), *parts], added


def _as_format_2(parts: list[Part]) -> list[State]:
    later = ("chosen_as", "listed_in")
    return [{k: v for k, v in stored(part).items() if k not in later} for part in parts]


def _is_ours(plugin: object) -> bool:
    return isinstance(plugin, Old) or built_in(type(plugin)) is not None


def _named(slot: str, name: str, parameters: State) -> Part:
    name, parameters = mechanism_from_format_4(name, parameters)
    return Part(find(slot, name).value(**parameters), parameters)


def _successors(plugin: Any) -> list[Part]:
    if not _is_ours(plugin):
        return [Part(plugin, {})]
    name = type(plugin).__name__
    old = vars(plugin)
    # The searches keep their settings, and start again from the best.
    if name == "Portfolio":
        settings = {"without": old["without"], "surrogate_evals": old["surrogate"].limit}
        _, parameters = mechanism_from_format_4("portfolio", settings)
        members = find("local_search", "portfolio").value(**parameters)
        return [_named("local_search", *member) for member in members[::-1]]
    if name == "Neighbours":
        return [Part(Retired(), {}, "neighbours")]
    if name in ("Descent", "Scan"):
        search = "sqp" if name == "Descent" else name.lower()
        return [_named("local_search", search, {"search_every": old["period"]})]
    if name in ("Surrogate", "Quadratic"):
        limit = {"surrogate_evals": old["limit"]} if "limit" in old else {}
        return [_named("local_search", name.lower(), limit)]
    if name == "Differential":
        return [_named("direction", "differential", {})]
    if name in ("Covariance", "Alternating"):
        old = vars(old.get("covariance", plugin))
        part = _named("direction", name.lower(), {"initial_spread": old["spread"]})
        gaussian = old["gaussian"] and vars(old["gaussian"])
        if gaussian:
            gaussian |= {"scales": np.ones(len(gaussian["mean"])), "condition": 1e16}
        part.plugin.__setstate__({"gaussian": gaussian, "unlearned": old["lessons"]})
        return [part]
    # The papers' mechanisms keep their attributes, and take the defaults of later ones.
    fresh = find("dispersal", "restart").value() if isinstance(plugin, Old) else type(plugin)()
    vars(fresh).update(old)
    return [Part(fresh, {})]


def _recipe(old: State) -> State:
    parts, (sharing, ranking) = _parts(old.pop("_plugins"))
    old["mechanisms"] |= {"sharing": (sharing, {}), "front_ranking": (ranking, {})}
    return {"format": 2, "settings": old | {"front_size": 200}, "parts": _as_format_2(parts)}


def _engine(old: State) -> State:
    run = old["run"]
    cycle = old["_cycle"]
    ledger = old["_ledger"]
    results = old["_results"]
    plugins = run.__dict__.pop("_hooks").plugins
    parts = _parts(plugins)[0]
    searches = Hooks([part.plugin for part in parts]).searches
    accounts = [Account("colony", n_asked=ledger.n_asked, batch_size=len(run.colony))]
    accounts += [Account(label(search.plugin), search.any_time) for search in searches]
    # A search that was under way goes on if it is the user's own or Hooke and Jeeves'.
    owner = int(cycle.stage == "local" and bool(searches) and not searches[0].any_time)
    rounds = []
    loose = {ticket: (*fields, 0) for ticket, fields in ledger.loose.items()}
    if (batch := ledger.round) and (owner or cycle.stage != "local"):
        kept = ("first_ticket", "position", "x", "results", "n_overtaken")
        rounds.append({name: getattr(batch, name) for name in kept})
        rounds[0].update(owner=owner, n_unissued=len(batch.x) - batch.n_issued)
        rounds[0].update(answered=set(np.flatnonzero(batch.answered).tolist()))
        accounts[owner].searching = bool(owner)
    elif batch:
        for row in np.flatnonzero(~batch.answered[: batch.n_issued]).tolist():
            loose[batch.first_ticket + row] = (batch.position[row], batch.x[row], "late", -1, 0)
    return {
        "format": 2,
        **{name: old[name] for name in ("run", "max_evals", "progress", "n_evals")},
        **dict.fromkeys(("n_iterations", "n_generations"), run.n_generations),
        "n_searched": 0,
        "parts": _as_format_2(parts),
        "results": {
            "best": results.best,
            "front_rows": np.empty((0, 0)),
            "widths": results._widths,
            "tolerance": results._tolerance,
            "front_size": 200,
        },
        "cycle": {
            **{name: getattr(cycle, name) for name in ("stage", "warm_start", "step_size")},
            **{
                name: getattr(cycle, f"_{name}")
                for name in ("moving", "stuck", "n_swims", "scouted")
            },
            "newcomers": cycle._strangers,
            "step_ended": cycle.stage == "local" and not rounds,
        },
        "ledger": {"n_tickets": ledger._n_tickets, "returned": ledger.returned},
        "rounds": rounds,
        "loose": loose,
        "dispatcher": {"accounts": accounts, "x0": old["_x0"]},
    }


INTERNAL = {
    "_cycle": "Cycle",
    "_hooks": "Hooks",
    "_ledger": "Ledger Round",
    "_results": "Results",
    "_scouts": "Scouts",
    "_visited": "Visited",
    "mechanisms.alternating": "Alternating",
    "mechanisms.covariance": "Covariance Gaussian",
    "mechanisms.differential": "Differential",
    "mechanisms.restart": "RestartOnStall",
    "mechanisms.local_search.neighbours": "Neighbours",
    "mechanisms.local_search.portfolio": "Portfolio",
    "mechanisms.local_search.quadratic": "Quadratic",
    "mechanisms.local_search.scan": "Scan",
    "mechanisms.local_search.sqp": "Descent",
    "mechanisms.local_search.surrogate": "Surrogate",
    "mechanisms.local_search._curvature": "Dense Limited",
    "mechanisms.local_search._differences": "Probe Slopes",
    "mechanisms.local_search._kriging": "Kriging",
    "mechanisms.local_search._line_search": "LineSearch",
    "mechanisms.local_search._stand_ins": "StandIns",
}


def install() -> None:
    local_search = importlib.import_module("bfo_plugins.mechanisms.local_search")
    names: dict[str, State] = {
        "mechanisms.local_search.hooke_jeeves": {"HookeJeeves": local_search.HookeJeeves},
        "_colony": {"Colony": _becoming(Colony, _points), "Moves": Moves, "Restart": Restart},
        "_engine": {"Engine": _becoming(Engine, _engine), "Batch": Batch},
        "_ledger": {"Candidate": OldTuple},
        "_points": {"Points": _becoming(Points, _points)},
        "_preset": {"Preset": Preset},
        "_recipe": {"Recipe": _becoming(Recipe, _recipe), "ModulePlugin": ModulePlugin},
        "_results": {"Best": Best},
        "_run": {"Run": _becoming(Run, _run)},
        "_space": {"Space": _becoming(Space, _space)},
    }
    for module, classes in INTERNAL.items():
        names.setdefault(module, {}).update({n: type(n, (Old,), {}) for n in classes.split()})
    for module, members in names.items():
        name = f"bfo_plugins.{module}"
        vars(sys.modules.setdefault(name, ModuleType(name))).update(members)
