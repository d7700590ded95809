"""A row for each evaluation, kept in columns."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from bfo_plugins._running.evaluation import NO_VALUE, OK
from bfo_plugins._running.objective import Values
from bfo_plugins._state.space import Array

MAX_ROWS, MAX_CELLS = 100_000, 5_000_000  # the latest are kept; cells are rows times variables
TIDY_AFTER = 500  # rows
OWN = ("violation", "status", "seconds", "started", "search")

Columns = dict[str, Array]


class History:
    """``n_failed`` counts over all rows, including those that it no longer has."""

    def __init__(self, n_var: int, n_obj: int, tolerance: float) -> None:
        self._variables = [f"x{i}" for i in range(n_var)]
        self._objectives = ["f"] if n_obj == 1 else [f"f{i}" for i in range(n_obj)]
        self._tolerance = tolerance
        self._limit = min(MAX_ROWS, MAX_CELLS // n_var)
        self._blocks: list[Columns] = []
        self._recent: list[tuple[Any, ...]] = []  # as they came, since `add` must be quick
        self._n_recent = 0
        self._n_failed = 0

    def add(self, x: Array, values: Values, searches: list[str], details: Any) -> None:
        """``details`` is the evaluations, or else when a vectorised call began and ended."""
        self._recent.append((x, values, searches, details))
        self._n_recent += len(x)
        if self._n_recent * (1 + x.shape[1] // 200) > TIDY_AFTER or values.residuals is not None:
            self._tidy()

    def take_over(self, table: Array, n_failed: int) -> None:
        """Begin with the table of an earlier result."""
        names = table.dtype.names or ()
        extras = names[len(self._variables) + len(self._objectives) + len(OWN) :]
        block = {name: table[name] for name in OWN} | {f"+{name}": table[name] for name in extras}
        block["x"] = np.column_stack([table[name] for name in self._variables])
        block["f"] = np.column_stack([table[name] for name in self._objectives])
        self._blocks, self._n_failed = [block] if len(table) else [], n_failed

    @property
    def n_failed(self) -> int:
        self._tidy()
        return self._n_failed

    def table(self) -> Array:
        """A structured array, which ``pandas.DataFrame`` takes as it is."""
        self._tidy()
        whole = _joined(self._blocks or [self._empty()])
        columns = dict(zip(self._variables, whole.pop("x").T, strict=True))
        columns |= dict(zip(self._objectives, whole.pop("f").T, strict=True))
        columns |= {name: whole.pop(name) for name in OWN}
        for key, values in whole.items():
            name = key[1:] or "extra"
            while name in columns:
                name = f"extra_{name}"
            columns[name] = _narrowed(values)
        n_rows = min(len(columns["x0"]), self._limit)
        table = np.zeros(n_rows, [(name, values.dtype) for name, values in columns.items()])
        for name, values in columns.items():
            table[name] = values[len(values) - n_rows :]
        return table

    def _empty(self) -> Columns:
        block = {
            name: np.empty(0, object if name in ("status", "search") else float) for name in OWN
        }
        shapes = {"x": len(self._variables), "f": len(self._objectives)}
        return block | {name: np.empty((0, width)) for name, width in shapes.items()}

    def _tidy(self) -> None:
        if not self._recent:
            return
        x, values, searches, details = zip(*self._recent, strict=True)
        block = {"x": np.concatenate(x), "search": _objects([*chain(*searches)])}
        n = len(block["x"])
        block["f"] = np.concatenate([one.f for one in values]).reshape(n, -1)
        block["violation"] = np.zeros(n)
        if any(one.g is None or one.g.size or one.h is not None for one in values):
            block["violation"] = np.concatenate([violation(one, self._tolerance) for one in values])
        has_value = (block["f"] < np.inf).all(axis=1) & (block["violation"] < np.inf)
        block["status"] = _objects([NO_VALUE, OK])[has_value.astype(int)]
        block |= _details(details, list(map(len, x)), block["status"])
        self._n_failed += n - int(has_value.sum())
        self._recent, self._n_recent = [], 0
        if self._blocks and len(self._blocks[-1]["x"]) < 100:
            block = _joined([self._blocks.pop(), block])
        self._blocks.append(block)
        while sum(len(one["x"]) for one in self._blocks[1:]) >= self._limit:
            del self._blocks[0]


def violation(values: Values, tolerance: float) -> Array:
    if values.g is None:
        return np.full(len(values.f), np.nan)
    total = np.maximum(values.g, 0).sum(axis=1)
    if values.h is not None:
        total += np.maximum(np.abs(values.h) - tolerance, 0).sum(axis=1)
    return total


def _details(details: Sequence[Any], sizes: list[int], status: Array) -> Columns:
    """The times and the extras. It writes the causes of failures into ``status``."""
    started: list[float] = []
    seconds: list[float] = []
    extras: Columns = {}
    for detail, size in zip(details, sizes, strict=True):
        if isinstance(detail, tuple):
            started += [detail[0]] * size
            seconds += [(detail[1] - detail[0]) / size] * size
            continue
        _, _, began, took, failures, rows, *_ = zip(*detail, strict=True)
        for row in range(size) if any(failures) or any(rows) else ():
            status[len(started) + row] = failures[row] or status[len(started) + row]
            for name, value in (rows[row] or {}).items():
                if f"+{name}" not in extras:
                    extras[f"+{name}"] = np.full(len(status), None)
                extras[f"+{name}"][len(started) + row] = value
        started += began
        seconds += took
    return {"started": np.array(started), "seconds": np.array(seconds), **extras}


def _joined(blocks: list[Columns]) -> Columns:
    names = dict.fromkeys(name for block in blocks for name in block)
    return {
        name: np.concatenate(
            [block[name] if name in block else np.full(len(block["x"]), None) for block in blocks]
        )
        for name in names
    }


def _objects(items: list[str]) -> Array:
    return np.array(items, dtype=object)


def _narrowed(values: Array) -> Array:
    """Numbers as floats, with NaN where one is missing; anything else as it is."""
    kinds = set(map(type, values.tolist()))
    return values.astype(float) if kinds <= {float, int, type(None)} else values
