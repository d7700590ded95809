"""The history: the evaluations of a record or a journal, as a table for the user."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bfo_plugins._problem.space import Array
from bfo_plugins._running.evaluation import NO_VALUE, OK
from bfo_plugins._state.evaluations import Evaluations, rows_to_keep
from bfo_plugins._state.table import Columns

STANDARD = ("violation", "status", "seconds", "started", "search")  # the columns after x and f
SOURCES = ("x", "f", "violation", "search", "details")  # the columns that it is made from
NO_DETAILS = (np.nan, np.nan, "", None)


def listed_in(record: Evaluations, spared: list[int]) -> Columns:
    """Return the latest rows that belong in the history, and those of the ``spared`` tickets."""
    table = record._table
    rows = np.flatnonzero(table["search"] != "")
    if len(rows) > record._max_rows:
        rows = rows[rows_to_keep(record._max_rows, np.isin(table["ticket"][rows], spared))]
    return {name: table[name][rows] for name in SOURCES}


def history_of(rows: Columns, names: list[str] | None) -> Array:
    """Return a structured array, which ``pandas.DataFrame`` takes as it is."""
    n_obj = rows["f"].shape[1]
    objectives = ["f"] if n_obj == 1 else [f"f{i}" for i in range(n_obj)]
    names = names or [f"x{i}" for i in range(rows["x"].shape[1])]
    variables = _apart_from([*objectives, *STANDARD], names)
    columns = dict(zip(variables, rows["x"].T, strict=True))
    columns |= dict(zip(objectives, rows["f"].T, strict=True))
    columns |= standard_columns(rows)
    extras = extras_in(rows)
    for name in dict.fromkeys(name for one in extras for name in one):
        title = name or "extra"
        while title in columns:
            title = f"extra_{title}"
        columns[title] = column_of([one.get(name) for one in extras])
    return structured(columns)


def standard_columns(rows: Columns) -> Columns:
    details = [one or NO_DETAILS for one in rows["details"].tolist()]
    started, seconds, failures, _ = zip(*details, strict=True) if details else [()] * 4
    has_values = (rows["f"] < np.inf).all(axis=1) & (rows["violation"] < np.inf)
    status = np.array([NO_VALUE, OK], dtype=object)[has_values.astype(int)]
    for row, failure in enumerate(failures):
        if failure:
            status[row] = failure
    return {
        "violation": rows["violation"],
        "status": status,
        "seconds": np.array(seconds, dtype=float),
        "started": np.array(started, dtype=float),
        "search": rows["search"],
    }


def extras_in(rows: Columns) -> list[Mapping[str, Any]]:
    nothing: Mapping[str, Any] = {}
    return [(one and one[-1]) or nothing for one in rows["details"].tolist()]


def column_of(values: list[Any]) -> Array:
    """Return numbers as floats, with NaN where one is missing; and anything else as it is."""
    if set(map(type, values)) <= {float, int, type(None)}:
        return np.array(values, dtype=float)
    return np.fromiter(values, dtype=object, count=len(values))


def structured(columns: Columns, **options: Any) -> Array:
    fields = [(name, values.dtype) for name, values in columns.items()]
    table = np.zeros(len(next(iter(columns.values()))), np.dtype(fields, **options))
    for name, values in columns.items():
        table[name] = values
    return table


def _apart_from(taken: list[str], names: list[str]) -> list[str]:
    """A variable that is named like another column gets "x_" before its name."""
    columns = []
    for name in names:
        if name in taken:
            while name in taken or name in names:
                name = f"x_{name}"
        columns.append(name)
    return columns
