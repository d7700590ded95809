"""A pymoo problem's variables as rows of numbers, and back."""

from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.variable import Binary, Choice, Integer, Real

from bfo_plugins.toolkit import Array


class Variables:
    """The bounds and kinds that the engine takes. A ``Choice`` becomes the index of its option."""

    def __init__(self, problem: Problem) -> None:
        self.named: dict[str, Any] = dict(getattr(problem, "vars", None) or {})
        self.dtype: Any = float
        if self.named:
            kinds = self.named.values()
            self.bounds = [_bounds(name, kind) for name, kind in self.named.items()]
            self.integrality: Any = [not isinstance(kind, Real) for kind in kinds]
            self.categorical: Any = [isinstance(kind, Choice) for kind in kinds]
            return
        if problem.vtype is not None and np.dtype(problem.vtype).kind in "biu":
            self.dtype = problem.vtype
        self.integrality, self.categorical = self.dtype is not float, False
        lower, upper = problem.xl, problem.xu
        if np.dtype(self.dtype).kind == "b" and lower is None and upper is None:
            lower, upper = np.zeros(problem.n_var), np.ones(problem.n_var)
        if lower is None or upper is None:
            raise ValueError("The bounds are missing: BFO needs both xl and xu on the problem")
        if not np.shape(lower) == np.shape(upper) == (problem.n_var,):
            raise ValueError(
                f"The bounds must have one value for each of n_var={problem.n_var} variables, not "
                f"shapes {np.shape(lower)} and {np.shape(upper)}"
            )
        self.bounds = list(zip(lower, upper, strict=True))

    def to_pymoo(self, x: Array) -> Array:
        """A new array, as ``problem.evaluate`` takes it."""
        if not self.named:
            return x.astype(self.dtype)
        rows = np.empty(len(x), dtype=object)
        for i, row in enumerate(x.tolist()):
            pairs = zip(self.named.items(), row, strict=True)
            rows[i] = {name: _value(kind, number) for (name, kind), number in pairs}
        return rows

    def from_pymoo(self, points: Any) -> Array:
        """Rows of numbers, from a population, an individual, or one or several X."""
        if isinstance(points, Population | Individual):
            points = points.get("X")
        if not self.named:
            return np.array(points, dtype=float, ndmin=2)
        rows = [points] if isinstance(points, dict) else points
        for row in rows:
            if not isinstance(row, dict) or self.named.keys() - row.keys():
                raise ValueError(f"A point must be a dictionary of {list(self.named)}, not {row!r}")
        return np.array(
            [[_number(name, kind, row[name]) for name, kind in self.named.items()] for row in rows]
        )


def _bounds(name: str, kind: Any) -> tuple[Any, Any]:
    if isinstance(kind, Binary):
        return 0, 1
    if isinstance(kind, Choice):
        if kind.options is None or not len(kind.options):
            raise ValueError(f"The Choice {name!r} has no options")
        return 0, len(kind.options) - 1
    if not isinstance(kind, Real | Integer):
        raise TypeError(f"Variable {name!r} must be Real, Integer, Binary or Choice, not {kind!r}")
    if kind.bounds is None or None in kind.bounds:
        raise ValueError(f"The bounds of variable {name!r} are missing")
    return kind.bounds


def _value(kind: Any, number: float) -> Any:
    if isinstance(kind, Choice):
        return kind.options[int(number)]
    if isinstance(kind, Binary):
        return bool(number)
    return int(number) if isinstance(kind, Integer) else number


def _number(name: str, kind: Any, value: Any) -> float:
    if not isinstance(kind, Choice):
        return float(value)
    same = [i for i, option in enumerate(kind.options) if option is value]
    same = same or [i for i, option in enumerate(kind.options) if np.array_equal(option, value)]
    if not same:
        raise ValueError(f"{value!r} is not an option of the Choice {name!r}")
    return same[0]
