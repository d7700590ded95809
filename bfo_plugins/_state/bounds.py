"""What users give for the variables: bounds, flags, or a number of items to put in order."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bfo_plugins._state.checks import MAX_DIMENSION, whole
from bfo_plugins._state.scales import Array

NO_GUESS = "give a lower and an upper bound, or a guess as x0"


@dataclass(frozen=True)
class Permutation:
    """Give this in place of bounds to search the orders of some items.

    A point is then an array of integers in which each of 0 to ``n`` - 1 occurs once.

    Attributes:
        n: how many items there are, at most 20,000.
    """

    n: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", whole("The number of items", self.n, 1, MAX_DIMENSION))


def read_bounds(bounds: Any, n_guessed: int | None) -> tuple[Array, Array]:
    """The lower and upper bounds, infinite where open. ``n_guessed`` is the length of a guess."""
    if isinstance(bounds, Permutation):
        return np.zeros(bounds.n), np.full(bounds.n, bounds.n - 1.0)
    if bounds is None:
        if n_guessed is None:
            raise ValueError(f"The bounds are missing: for each variable, {NO_GUESS}")
        bounds = [(None, None)] * n_guessed
    lower, upper = _pairs(bounds, n_guessed).T
    with np.errstate(all="ignore"):
        faults = {
            "missing (NaN), where None or infinity would be open": np.isnan(lower)
            | np.isnan(upper),
            "reversed": (lower > upper) | (lower == np.inf) | (upper == -np.inf),
        }
        if n_guessed is None:
            faults[f"missing or infinite: {NO_GUESS}"] = np.isinf(lower) | np.isinf(upper)
            faults["so far apart that their difference overflows: narrow them, or give a guess"] = (
                np.isinf(upper - lower)
            )
    for fault, where in faults.items():
        for i in np.flatnonzero(where):
            raise ValueError(f"The bounds of variable {i} are {fault} ([{lower[i]}, {upper[i]}])")
    return lower, upper


def _pairs(bounds: Any, n_guessed: int | None) -> Array:
    if isinstance(bounds, list | tuple) and any(isinstance(one, Permutation) for one in bounds):
        raise ValueError(
            "A Permutation stands in place of all the bounds, and not beside other variables. For "
            "a mixed problem, give each item a real variable and sort by those"
        )
    try:
        if hasattr(bounds, "lb"):
            bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
            bounds = np.tile(bounds, (n_guessed, 1)) if n_guessed and len(bounds) == 1 else bounds
        pairs = np.array(bounds, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The bounds must be (lower, upper) pairs of numbers: {error}") from None
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
        raise ValueError(
            f"The bounds must be one (lower, upper) pair for each variable, not shape {pairs.shape}"
        )
    is_none = np.array(bounds, dtype=object) == None  # noqa: E711 (item by item)
    return np.where(is_none, [-np.inf, np.inf], pairs)


def read_flags(name: str, values: ArrayLike | None, n_var: int) -> Array:
    flags = np.asarray(False if values is None else values)
    if flags.shape not in ((), (1,), (n_var,)) or flags.dtype.kind in "SU":
        raise ValueError(f"{name} must have one flag for each of the {n_var} variables")
    return np.broadcast_to(flags.astype(bool), n_var)
