"""Results of releases up to 0.4.0, whose history stood beside their engine, and not in it."""

import copy
from typing import Any

import numpy as np

from bfo_plugins._assembly.recipe import Recipe
from bfo_plugins._assembly.registry import BUILT_IN, available
from bfo_plugins._engine.engine import Engine
from bfo_plugins._formats import State
from bfo_plugins._problem.scales import Array
from bfo_plugins._problem.values import keys_of
from bfo_plugins._running.evaluation import EARLIER as AS_EARLIER
from bfo_plugins._running.evaluation import NO_VALUE, OK, plain
from bfo_plugins._running.history import STANDARD
from bfo_plugins._running.naming import OUTPUTS
from bfo_plugins._state.evaluations import EARLIER, MEASURED, SET_ASIDE
from bfo_plugins._state.table import Columns, Table
from bfo_plugins._stored.mechanisms import read_description


def read_result(old: State) -> State:
    """``old`` is what a result kept for ``resume``, and the result, which stays as it is."""
    result = copy.copy(old["result"])
    before = old.get("before")
    if "history" in result:
        is_named = bool(old.get("naming"))
        history = old.get("history", result.history)
        earlier = [old["earlier"]] if "earlier" in old else []
        result["engine"] = _with_a_history(
            result.engine, [*earlier, history], is_named, result.nfail
        )
        if before:  # the history's last rows are told again, with their whole batch
            n_kept = max(len(history) - before["n_told"], 0)
            n_failed = result.nfail - int((history["status"][n_kept:] != OK).sum())
            engine = _with_a_history(
                before["engine"], [*earlier, history[:n_kept]], is_named, n_failed
            )
            before = before | {"engine": engine}
    names = {"version": "objective_version", "limits": "constraints"}
    problem = {new: old[name] for name, new in names.items() if name in old}
    return {
        "result": result,
        "seed": None,
        "seeded": old.get("seeded", True),
        "starts": None,
        "mechanisms": _mechanisms_of(old.get("preset"), result.engine),
        "running": {},
        "problem": problem | (old.get("naming") or {}),
        "n_functions": None,
        "best": old.get("best"),
        "before": before,
    }


def _mechanisms_of(description: State | None, engine: Engine) -> State:
    if description:
        return read_description(description)
    presets = [one.name for one in available() if one.kind == "preset" and one.package == BUILT_IN]
    others = [one.name for one in available() if one.kind == "preset" and one.package != BUILT_IN]
    names = [name for name in presets if _has_the_parts_of(engine, Recipe(name))] + others
    return {"names": names, "objects": None, "recipe": None, "preset": None, "options": {}}


def _has_the_parts_of(engine: Engine, recipe: Recipe) -> bool:
    """Before 0.4.0 a result did not name its preset. The call may have replaced a few parts."""
    wanted = {type(part.plugin) for part in recipe._parts if not part.listed_in}
    present = {type(part.plugin) for part in engine._course.parts}
    has_a_list = any(part.listed_in for part in engine._course.parts)
    wants_a_list = any(part.listed_in for part in recipe._parts)
    has_most_of_them = len(wanted & present) > len(wanted) / 2
    return has_most_of_them and (wants_a_list or not has_a_list)


def _with_a_history(
    engine: Engine, histories: list[Array], is_named: bool, n_failed: int
) -> Engine:
    """Return a copy whose record has these rows too. Those that it had keep their tickets."""
    engine = copy.deepcopy(engine)
    record = engine.run.evaluations
    own = record._table
    parts = [_columns_of(history, engine, is_named) for history in histories]
    rows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    n_rows = len(rows["x"])
    rows["ticket"] = np.arange(-n_rows, 0)
    rows["constraints"] = np.full((n_rows, own["constraints"].shape[1]), np.nan)
    # A history has neither constraints nor residuals, without which no search can use a row.
    is_whole = not (rows["constraints"].size or engine.run.best.residuals.size)
    statuses = np.where(rows["search"] == AS_EARLIER, EARLIER, MEASURED) if is_whole else SET_ASIDE
    rows["status"] = np.full(n_rows, statuses, dtype=np.int8)

    row_of = {key: row for row, key in enumerate(keys_of(np.hstack([rows["x"], rows["f"]])))}
    unmatched = []
    for own_row, key in enumerate(keys_of(np.hstack([own["x"], own["f"]]))):
        if key in row_of:
            row = row_of.pop(key)
            for name in ("ticket", "constraints", "status"):
                rows[name][row] = own[name][own_row]
        else:
            unmatched.append(own_row)
    columns = {name: np.concatenate([own[name][unmatched], rows[name]]) for name in rows}
    record._filed = Table(columns, len(unmatched) + n_rows)
    record._n_added = record._filed.n_rows
    record._n_failed = n_failed
    record._derive()
    return engine


def _columns_of(history: Array, engine: Engine, is_named: bool) -> Columns:
    """Its columns are the variables, the objectives, the standard ones, and then the extras."""
    names = history.dtype.names or ()
    n_var = engine.run.space.n_var
    n_numbers = n_var + engine.run.n_obj
    numbers = np.column_stack([history[name] for name in names[:n_numbers]])
    extra_names = names[n_numbers + len(STANDARD) :]

    def details_of(row: Any) -> tuple[Any, ...]:
        extras = {name: plain(row[name]) for name in extra_names}
        if is_named:  # its only extra holds all the outputs
            extras = {OUTPUTS: next((one for one in extras.values() if isinstance(one, dict)), {})}
        failure = "" if row["status"] in (OK, NO_VALUE) else row["status"]
        return float(row["started"]), float(row["seconds"]), failure, extras

    return {
        "x": numbers[:, :n_var],
        "f": numbers[:, n_var:],
        "violation": history["violation"],
        "search": history["search"],
        "details": np.fromiter(map(details_of, history), object, len(history)),
    }
