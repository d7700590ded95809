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

    pymoo's X has one of three forms: a dictionary, if the variables are ``named``; an order of the
    ``items``; or else an array of ``dtype``.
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
            self.bounds = [_named_bounds(name, kind) for name, kind in self.named.items()]
            self.integrality = [not isinstance(kind, Real) for kind in kinds]
            self.categorical = [isinstance(kind, Choice) for kind in kinds]
        elif self.items is not None:
            self.bounds = Permutation(len(self.items))
        else:
            self.dtype = _array_type(problem, sampled)
            self.integrality = self.dtype is not float
            self.bounds = _array_bounds(problem, self.dtype)

    def space(self, guess: Array | None = None, **scales: Any) -> Space:
        """With no ``guess``, every variable needs both bounds."""
        has_guess = guess is not None and len(guess) > 0
        if self.named and not has_guess:
            for name, bounds in zip(self.named, self.bounds, strict=True):
                if None in bounds:
                    raise ValueError(
                        f"The bounds of variable {name!r} are missing: give them or x0"
                    )
        kinds = enumerate(self.named.values())
        labels = {i: kind.options for i, kind in kinds if isinstance(kind, Choice)}
        flags = self.integrality, self.categorical
        return Space(self.bounds, *flags, guess=guess, labels=labels, **scales)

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
            return _from_orders(points, self.items)
        if self.named:
            return _from_dictionaries(points, self.named)
        return np.array(points, dtype=float, ndmin=2)


def _from_orders(points: Any, items: Array) -> Array:
    """Each item as its index among the sorted ``items``."""
    orders = np.array(points, dtype=float, ndmin=2)
    if orders.shape[1] != len(items) or (np.sort(orders) != items).any():
        raise ValueError(f"Each point must be an order of {items}, unlike {points}")
    return np.searchsorted(items, orders)


def _from_dictionaries(points: Any, named: dict[str, Any]) -> Array:
    if isinstance(points, dict):
        points = [points]
    for point in points:
        if not isinstance(point, dict) or named.keys() - point.keys():
            raise ValueError(f"A point must be a dictionary of {list(named)}, not {point!r}")
    rows = []
    for point in points:
        rows.append([_number(name, kind, point[name]) for name, kind in named.items()])
    return np.array(rows)


def _array_type(problem: Problem, sampled: Any) -> Any:
    """The type of X, for a problem whose variables have no names."""
    if problem.vtype is not None and np.dtype(problem.vtype).kind in "biu":
        return problem.vtype
    return sampled or float


def _array_bounds(problem: Problem, dtype: Any) -> Any:
    """A pair for each variable, from ``xl`` and ``xu``. None is an open side."""
    is_binary = np.dtype(dtype).kind == "b"
    lower = problem.xl
    upper = problem.xu
    if lower is None:
        lower = np.full(problem.n_var, 0 if is_binary else None)
    if upper is None:
        upper = np.full(problem.n_var, 1 if is_binary else None)
    if not np.shape(lower) == np.shape(upper) == (problem.n_var,):
        raise ValueError(
            f"The bounds must have one value for each of n_var={problem.n_var} variables, not "
            f"shapes {np.shape(lower)} and {np.shape(upper)}"
        )
    bounds = list(zip(lower, upper, strict=True))
    if is_binary:
        return np.clip(np.array(bounds, float), 0, 1)
    return bounds


def _named_bounds(name: str, kind: Any) -> tuple[Any, Any]:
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
    """The value that the problem sees for one of the engine's numbers."""
    if isinstance(kind, Choice):
        return kind.options[int(number)]
    if isinstance(kind, Binary):
        return bool(number)
    if isinstance(kind, Integer):
        return int(number)
    return number


def _number(name: str, kind: Any, value: Any) -> float:
    """The engine's number for a value that the problem sees."""
    if not isinstance(kind, Choice):
        return float(value)
    # Identity comes first, since options such as 1 and True are equal.
    for index, option in enumerate(kind.options):
        if option is value:
            return index
    for index, option in enumerate(kind.options):
        if np.array_equal(option, value):
            return index
    # pymoo draws options from an array, in which numbers beside a text have become texts.
    if np.asarray(value).dtype.kind == "U":
        for index, option in enumerate(kind.options):
            if np.array_equal(np.asarray(option).astype(str), value):
                return index
    raise ValueError(f"{value!r} is not an option of the Choice {name!r}")
