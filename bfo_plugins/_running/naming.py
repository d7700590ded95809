"""A run of ``optimize`` in the user's own words: designs, and the history as a table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bfo_plugins._problem.axes import Axis
from bfo_plugins._problem.space import Array
from bfo_plugins._running.history import (
    STANDARD,
    column_of,
    extras_in,
    standard_columns,
    structured,
)
from bfo_plugins._state.table import Columns

OUTPUTS = "outputs"  # the one extra of an evaluation, which holds all that the function gave
OUR_PREFIX = "bfo_"  # for a column of ours whose name the user has taken
OUTPUT_PREFIX = "output_"  # for an output that has a variable's name, and other values


class Naming:
    """The variables, and the ``objectives``: by name, 1 to minimise and -1 to maximise.

    Attributes:
        free: the axes that have a coordinate, in the engine's order.
    """

    def __init__(self, axes: Sequence[Axis], objectives: Mapping[str, int]) -> None:
        self.axes = list(axes)
        self.free = [axis for axis in axes if axis.kind != "fixed"]
        self.objectives = dict(objectives)

    def design_of(self, x: Array) -> dict[str, Any]:
        coordinates = iter(x.tolist())
        return {
            axis.name: axis.value_of(0 if axis.kind == "fixed" else next(coordinates))
            for axis in self.axes
        }

    def described(self) -> dict[str, Any]:
        """As plain data, for a journal."""
        variables = [axis.described() for axis in self.axes]
        return {"variables": variables, "objectives": list(map(list, self.objectives.items()))}

    @staticmethod
    def of_a_description(description: Mapping[str, Any]) -> "Naming":
        axes = [Axis.of_a_description(one) for one in description["variables"]]
        return Naming(axes, {str(name): int(sign) for name, sign in description["objectives"]})

    def table(self, rows: Columns) -> Array:
        """Return the history of these ``rows``, with a column for each variable and output.

        The metadata of its dtype say which columns are which, for a report.
        """
        designs = list(map(self.design_of, rows["x"]))
        outputs = [extras.get(OUTPUTS, {}) for extras in extras_in(rows)]
        columns = {
            axis.name: _column([design[axis.name] for design in designs], axis.kind)
            for axis in self.axes
        }
        objectives = {}
        for name in dict.fromkeys([*self.objectives, *(name for one in outputs for name in one)]):
            title = name
            if any(_differs(*pair, name) for pair in zip(designs, outputs, strict=True)):
                title = OUTPUT_PREFIX + name
            if title not in columns:
                columns[title or "output"] = column_of([one.get(name) for one in outputs])
            if name in self.objectives:
                objectives[title] = self.objectives[name]
        own = {name: OUR_PREFIX + name if name in columns else name for name in STANDARD}
        columns |= {own[name]: values for name, values in standard_columns(rows).items()}

        roles = {
            "variables": [axis.name for axis in self.free],
            "objectives": objectives,
            "own": own,
        }
        return structured(columns, metadata=roles)


def first_difference(
    theirs: Mapping[str, Any], ours: Mapping[str, Any], naming: Naming | None
) -> str:
    """Return a clause on how two descriptions of a problem differ, or nothing."""
    for name in dict.fromkeys([*ours, *theirs]):
        old, new = theirs.get(name), ours.get(name)
        if name == "variables" and naming and old and new and len(old) == len(new):
            pairs = zip(naming.axes, old, new, strict=True)
            differing = [pair for axis, *pair in pairs if not _agree(axis, *pair)]
            old, new = differing[0] if differing else (None, None)
        if old != new:
            return f"it has {name} {old!r:.200}, and this run has {new!r:.200}"
    return ""


def _agree(axis: Axis, old: dict[str, Any], new: dict[str, Any]) -> bool:
    """The text of a fixed object, such as a table, says too little. An evaluation shows more."""
    if axis.kind == "fixed" and not isinstance(axis.labels[0], str | int | float | None):
        return old | {"labels": None} == new | {"labels": None}
    return old == new


def _differs(design: dict[str, Any], outputs: dict[str, Any], name: str) -> bool:
    """Whether an output has a variable's name, and is more than its echo."""
    if name not in design or name not in outputs:
        return False
    is_plain = isinstance(design[name], int | float | str)
    return is_plain and not np.array_equal(design[name], outputs[name])


def _column(values: list[Any], kind: str) -> Array:
    """Return the values of a variable: numbers as such, and labels as they are."""
    types = set(map(type, values))
    is_whole = kind == "integer" or (kind == "fixed" and types == {int})
    if is_whole and all(abs(value) < 2**63 for value in values):
        return np.array(values, dtype=np.int64)
    if kind == "real" or (kind == "fixed" and types == {float}):
        return np.array(values, dtype=float)
    return np.fromiter(values, dtype=object, count=len(values))
