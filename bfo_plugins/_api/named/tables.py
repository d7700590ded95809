"""A table of experiments, as people keep one: which column is which, and what each row says."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bfo_plugins._api.named.cells import CellError, is_blank, number_in, place_among, tidied
from bfo_plugins._api.named.problem import Problem
from bfo_plugins._problem.axes import Axis
from bfo_plugins._problem.checks import unknown
from bfo_plugins._problem.space import Array
from bfo_plugins._running.evaluation import plain
from bfo_plugins._running.history import STANDARD
from bfo_plugins._running.naming import OUR_PREFIX, OUTPUT_PREFIX

FAILED = "failed"  # in place of a result
FAILED_STATUS = re.compile(r"(failed|error|timeout|crashed)(:.*)?")  # as a history writes them
WHOLE_WITHIN = 1e-6

Cells = dict[Any, Any]  # of one row, by the column's title


class Row(NamedTuple):
    """One experiment.

    Attributes:
        label: how a message names it.
        x: its coordinates, which may lie outside their ranges or between two steps.
        outputs: None unless it has all that are wanted.
        has_failed: otherwise one without outputs is under way.
        has_the_fixed_values: as far as the table shows them.
    """

    label: str
    x: Array
    outputs: dict[str, Any] | None
    has_failed: bool
    has_the_fixed_values: bool

    @property
    def is_done(self) -> bool:
        return self.outputs is not None or self.has_failed


def read_table(table: Any, problem: Problem, *, needs_results: bool = False) -> list[Row]:
    """Its rows, less the empty ones."""
    reader = Reader(problem)
    records = _records_of(table)
    reader.check_the_columns([cells for _, cells in records], needs_results)
    rows = [reader.row(label, cells) for label, cells in records]
    return [row for row in rows if row is not None]


class Reader:
    def __init__(self, problem: Problem) -> None:
        self._axes = problem.naming.axes
        self._free = problem.naming.free
        self._variables = [axis.name for axis in self._axes]
        self._results = [name for name in problem.wanted if name not in self._variables]
        # An output may have a variable's name. Without a column of its own, it is that variable.
        self._shadowed = {OUTPUT_PREFIX + name: name for name in self._variables}
        self._titles: dict[tuple[Any, ...], dict[str, Any]] = {}  # the rows of a list may differ

    def check_the_columns(self, rows: list[Cells], needs_results: bool) -> None:
        """A table of designs alone needs no column for the results yet."""
        rows = [cells for cells in rows if not all(map(is_blank, cells.values()))]
        found = {name for cells in rows for name in self._titles_in(cells)}
        titles = {str(title) for cells in rows for title in cells}
        has_other_numbers = any(
            _is_a_number(cell) for cells in rows for cell in self._others_in(cells).values()
        )
        needed = [axis.name for axis in self._free]
        if needs_results or has_other_numbers or found.intersection(self._results):
            needed += self._results
        for name in needed if rows else ():
            if name not in found:
                raise ValueError(f"The table lacks a column. {unknown('column', name, titles)}")

    def row(self, label: str, cells: Cells) -> Row | None:
        titles = self._titles_in(cells)
        own = {name: cells[title] for name, title in titles.items()}
        free = self._free
        if all(is_blank(own.get(name)) for name in [*(axis.name for axis in free), *self._results]):
            return None

        def read(name: str, reading: Any, *arguments: Any) -> Any:
            try:
                return reading(own.get(name), *arguments)
            except CellError as error:
                cell = "the empty cell" if is_blank(own.get(name)) else repr(plain(own[name]))
                title = str(titles.get(name, name))
                raise ValueError(f"In {label}, column {title!r}, {cell} {error}") from None

        x = np.array([read(axis.name, _coordinate_in, axis) for axis in free])
        results = {name: read(name, _result_in) for name in self._results}
        fixed = [axis for axis in self._axes if axis.kind == "fixed"]
        is_ours = all(_is_its_value(own.get(axis.name), axis) for axis in fixed)
        if FAILED in results.values():
            return Row(label, x, None, True, is_ours)
        # If every objective and limit is a variable, only the status can show a failure.
        if None in results.values() or (not results and _has_a_failed_status(cells)):
            return Row(label, x, None, _has_a_failed_status(cells), is_ours)
        others = {
            self._shadowed.get(str(title), str(title)): plain(cell, keeps_arrays=True)
            for title, cell in self._others_in(cells).items()
            if not is_blank(cell)
        }
        return Row(label, x, results | others, False, is_ours)

    def _titles_in(self, cells: Cells) -> dict[str, Any]:
        """For each name that has a column: its very title, or the only one that is like it."""
        key = tuple(cells)
        if key not in self._titles:
            names = [*self._variables, *self._results]
            self._titles[key] = {}
            for name in names:
                titles = _titles_like(name, [one for one in key if one == name or one not in names])
                if len(titles) > 1:
                    raise ValueError(
                        f"The columns {titles[0]!r} and {titles[1]!r} both mean {name!r}"
                    )
                if titles:
                    self._titles[key][name] = titles[0]
        return self._titles[key]

    def _others_in(self, cells: Cells) -> Cells:
        """Those of the columns that are not used, nor the record that a history keeps."""
        taken = list(self._titles_in(cells).values())
        if all(name in cells for name in STANDARD):
            taken += [
                OUR_PREFIX + name if OUR_PREFIX + name in cells else name for name in STANDARD
            ]
        return {title: cell for title, cell in cells.items() if title not in taken}


def _titles_like(name: str, titles: list[Any]) -> list[Any]:
    """Letter case tells "T" from "t" if the table has both."""
    spelt_so = [title for title in titles if str(title).strip() == name.strip()]
    return spelt_so or [title for title in titles if tidied(title) == tidied(name)]


def _coordinate_in(cell: Any, axis: Axis) -> float:
    if axis.kind == "choice":
        return place_among(cell, axis.labels)
    if is_blank(cell):
        raise CellError("needs a value")
    value = number_in(cell)
    if math.isinf(value):
        raise CellError("is not finite")
    if axis.kind == "integer" and abs(value - round(value)) > WHOLE_WITHIN:
        raise CellError("is not a whole number")
    return axis.coordinate_of(value)


def _result_in(cell: Any) -> float | str | None:
    if is_blank(cell):
        return None
    if isinstance(cell, str) and tidied(cell) == FAILED:
        return FAILED
    try:
        return number_in(cell)
    except CellError as error:
        advice = f'leave it empty while the experiment is under way, or write "{FAILED}"'
        raise CellError(f"{error}. With no result, {advice}") from None


def _is_its_value(cell: Any, axis: Axis) -> bool:
    try:
        return is_blank(cell) or place_among(cell, axis.labels) == 0
    except CellError:
        return False


def _is_a_number(cell: Any) -> bool:
    try:
        return not is_blank(cell) and math.isfinite(number_in(cell))
    except CellError:
        return False


def _has_a_failed_status(cells: Cells) -> bool:
    statuses = [cell for title, cell in cells.items() if tidied(title) in ("status", "bfo_status")]
    return any(FAILED_STATUS.fullmatch(tidied(status)) for status in statuses)


def _records_of(table: Any) -> list[tuple[str, Cells]]:
    """For each row, how to name it, and its cells."""
    if isinstance(table, Mapping) and "history" in table and "nfev" in table:  # a result
        table = table["history"]
    if hasattr(table, "itertuples"):
        return _records_of_a_frame(table)
    rows: list[Any]
    if table is None:
        rows = []
    elif isinstance(table, np.ndarray) and table.dtype.names:
        rows = [dict(zip(table.dtype.names, row, strict=True)) for row in table.tolist()]
    else:
        rows = list(table) if isinstance(table, Iterable) else [table]
    if not all(isinstance(row, Mapping) for row in rows):
        raise TypeError(
            "A table must be a pandas DataFrame, a list of dicts or a history, not "
            f"{table!r:.80}. For a file, give pandas.read_csv(path)"
        )
    return [(f"row {i} (counting from 0)", dict(row)) for i, row in enumerate(rows)]


def _records_of_a_frame(frame: Any) -> list[tuple[str, Cells]]:
    labels = [f"row {index} (by the table's index)" for index in frame.index]
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()  # a variable may have become the index
    titles: list[Any] = []
    for title in frame.columns:
        while title in titles:  # a space keeps both, so that they are refused if they are needed
            title = f"{title} "
        titles.append(title)
    rows = [dict(zip(titles, row, strict=True)) for row in frame.itertuples(False, None)]
    return list(zip(labels, rows, strict=True))
