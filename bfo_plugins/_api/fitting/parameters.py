"""A fit's parameters as the user gives them: by name or in a row, with some of them fixed."""

from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from bfo_plugins._problem.space import Array
from bfo_plugins._problem.values import real_values


class Parameters:
    """The guess, and what refers to its parameters.

    Attributes:
        names: those of a guess that is a dict, and else None.
        labels: what messages call each parameter.
        guess: a point, or rows of points.
    """

    def __init__(self, x0: Any) -> None:
        if x0 is None:
            raise ValueError("least_squares needs a guess as x0")
        self.names = _names_of(x0) if isinstance(x0, Mapping) else None
        self.guess = x0 if self.names is None else [_number(x0, name) for name in self.names]
        self.n = np.array(self.guess, ndmin=1).shape[-1]
        self.labels = self.names or [f"x[{i}]" for i in range(self.n)]

    def pairs(self, bounds: Any, fixed: Any) -> list[tuple[Any, Any]]:
        """A lower and an upper bound for each. Both are the guess for one that is ``fixed``."""
        is_by_name = isinstance(bounds, Mapping)
        pairs = self._pairs_by_name(bounds) if is_by_name else _scipys_pairs(bounds, self.n)
        first = np.array(self.guess, dtype=float, ndmin=2)[0]
        if self.names is not None:
            for name, value, pair in zip(self.names, first, pairs, strict=True):
                _check_within(name, value, pair)
        is_fixed = self._chosen("fixed", () if fixed is None else fixed)
        if is_fixed.all() and self.n:
            raise ValueError("Every parameter is fixed, which leaves nothing to fit")
        for i in np.flatnonzero(is_fixed):
            _check_within(self.labels[i], first[i], pairs[i])
            pairs[i] = (first[i], first[i])
        return pairs

    def flags(self, keyword: str, given: Any) -> Any:
        """One for each parameter, if they are ``given`` by name; otherwise as they are."""
        if isinstance(given, Mapping):
            return self._chosen(keyword, [name for name, flag in given.items() if flag])
        is_a_collection = isinstance(given, list | tuple | set | frozenset)
        if isinstance(given, str) or (is_a_collection and any(isinstance(i, str) for i in given)):
            return self._chosen(keyword, given)
        return given

    def shown(self, values: Array) -> Any:
        """A number for each parameter, in the form of the guess."""
        return values if self.names is None else dict(zip(self.names, values.tolist(), strict=True))

    def _chosen(self, keyword: str, given: Any) -> Array:
        """Flags those that are ``given`` as names, as indices, or as a flag for each."""
        if isinstance(given, Mapping):
            raise TypeError(f"{keyword} lists names or indices; their values go in the guess")
        is_one = isinstance(given, str) or not isinstance(given, Iterable)
        items = [given] if is_one else list(given)
        if len(items) == self.n and all(isinstance(item, bool | np.bool_) for item in items):
            return np.array(items, dtype=bool)
        flags = np.zeros(self.n, dtype=bool)
        for item in items:
            flags[self._index(keyword, item)] = True
        return flags

    def _index(self, keyword: str, item: Any) -> int:
        if self.names is not None and isinstance(item, str) and item in self.names:
            return self.names.index(item)
        is_whole = isinstance(item, Integral) and not isinstance(item, bool)
        if is_whole and -self.n <= int(item) < self.n:
            return int(item)
        known = ", ".join(self.names) if self.names else f"the indices 0 to {self.n - 1}"
        hint = " For names, give a dict as the guess." if self.names is None else ""
        raise ValueError(f"{keyword} has {item!r}, but the parameters are {known}.{hint}")

    def _pairs_by_name(self, bounds: Mapping[Any, Any]) -> list[tuple[Any, Any]]:
        pairs: list[tuple[Any, Any]] = [(None, None)] * self.n
        for name, pair in bounds.items():
            index = self._index("bounds", name)
            if np.shape(pair) != (2,):
                raise ValueError(f"The bounds of {name} must be (lower, upper), not {pair!r}")
            pairs[index] = (pair[0], pair[1])
        return pairs


class ByName:
    """A function that takes a dict, as one that takes an array. It can be sent to a worker."""

    def __init__(self, function: Callable[..., Any], names: list[str], is_whole: Array) -> None:
        self._function = function
        self._names = names
        self._is_whole = is_whole.tolist()

    def __call__(self, x: Array, *args: Any) -> Any:
        # The reals stay numpy's, whose division by zero gives infinity as in an array.
        items = zip(self._names, x, self._is_whole, strict=True)
        return self._function({name: int(v) if whole else v for name, v, whole in items}, *args)


def _names_of(guess: Mapping[Any, Any]) -> list[str]:
    if not guess or not all(isinstance(name, str) and name for name in guess):
        raise ValueError(f"A guess that is a dict needs texts as its keys, not {list(guess)!r}")
    return list(guess)


def _number(guess: Mapping[str, Any], name: str) -> float:
    value = real_values(f"The guess of {name}", guess[name])
    if value.size != 1 or not np.isfinite(value).all():
        raise ValueError(f"The guess of {name} must be one finite number, not {guess[name]!r}")
    return value.item()


def _check_within(label: str, value: float, pair: tuple[Any, Any]) -> None:
    lower = real_values(f"The bounds of {label}", -np.inf if pair[0] is None else pair[0])
    upper = real_values(f"The bounds of {label}", np.inf if pair[1] is None else pair[1])
    if not lower <= value <= upper:
        raise ValueError(f"The guess of {label} is {value}, not in its bounds [{lower}, {upper}]")


def _scipys_pairs(bounds: Any, n: int) -> list[tuple[Any, Any]]:
    """From all the lower bounds and all the upper ones."""
    if bounds is None:
        bounds = (None, None)
    elif isinstance(bounds, Bounds):
        bounds = (bounds.lb, bounds.ub)
    try:
        lower, upper = (np.broadcast_to(np.array(side, dtype=object), n) for side in bounds)
    except (TypeError, ValueError):
        raise ValueError(
            "As in scipy, bounds is (lower, upper), each a number or one for each of the "
            f"{n} variables, and not a pair for each variable. A dict takes a pair for each name"
        ) from None
    return list(zip(lower, upper, strict=True))
