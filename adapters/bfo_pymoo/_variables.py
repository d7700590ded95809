"""A pymoo problem's variables as rows of numbers, and back."""

from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.variable import Binary, Choice, Integer, Real

from bfo_plugins import Permutation, Space
from bfo_plugins.toolkit import Array


class Variables:
    """The bounds and kinds that the engine takes. A ``Choice`` becomes the index of its option.

    ``sampled`` is what the starting points show, where the problem does not say: the variables'
    type, or the items of an order.
    """

    def __init__(self, problem: Problem, sampled: Any = None) -> None:
        self.named: dict[str, Any] = dict(getattr(problem, "vars", None) or {})
        self.dtype: Any = float
        self.items = sampled if isinstance(sampled, np.ndarray) else None
        self.bounds: Any
        self.integrality: Any = False
        self.categorical: Any = False
        if self.named:
            kinds = self.named.values()
            self.bounds = [_bounds(name, kind) for name, kind in self.named.items()]
            self.integrality = [not isinstance(kind, Real) for kind in kinds]
            self.categorical = [isinstance(kind, Choice) for kind in kinds]
            return
        if self.items is not None:
            self.bounds = Permutation(len(self.items))
            return
        if problem.vtype is not None and np.dtype(problem.vtype).kind in "biu":
            self.dtype = problem.vtype
        self.dtype = sampled if sampled and self.dtype is float else self.dtype
        self.integrality, sides = self.dtype is not float, [problem.xl, problem.xu]
        if np.dtype(self.dtype).kind == "b":
            sides = [np.full(problem.n_var, i) if s is None else s for i, s in enumerate(sides)]
        lower, upper = (np.full(problem.n_var, None) if side is None else side for side in sides)
        if not np.shape(lower) == np.shape(upper) == (problem.n_var,):
            raise ValueError(
                f"The bounds must have one value for each of n_var={problem.n_var} variables, not "
                f"shapes {np.shape(lower)} and {np.shape(upper)}"
            )
        self.bounds = list(zip(lower, upper, strict=True))
        if np.dtype(self.dtype).kind == "b":
            self.bounds = np.clip(np.array(self.bounds, float), 0, 1)

    def space(self, guess: Array | None = None, **scales: Any) -> Space:
        """With no ``guess``, every variable needs both bounds."""
        if guess is None or not len(guess):
            for name, bounds in zip(self.named, self.bounds if self.named else (), strict=True):
                if None in bounds:
                    raise ValueError(
                        f"The bounds of variable {name!r} are missing: give them or x0"
                    )
        return Space(self.bounds, self.integrality, self.categorical, guess=guess, **scales)

    def to_pymoo(self, x: Array) -> Array:
        """A new array, as ``problem.evaluate`` takes it."""
        if self.items is not None:
            return self.items[x.astype(int)]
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
        if self.items is not None:
            orders = np.array(points, dtype=float, ndmin=2)
            if orders.shape[1] != len(self.items) or (np.sort(orders) != self.items).any():
                raise ValueError(f"Each point must be an order of {self.items}, unlike {points}")
            return np.searchsorted(self.items, orders)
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
    return (None, None) if kind.bounds is None else kind.bounds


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
