"""What a guess says of the variables' scales, and where it makes an open side end."""

import numpy as np
from numpy.typing import ArrayLike

from bfo_plugins._state.scales import FARTHEST, AroundAGuess, Array

NEGLIGIBLE = 1e-12  # beside another point of the guess


def read_guess(guess: ArrayLike | None) -> Array | None:
    """The first point of a ``guess``; where that is as good as 0, the largest of the others."""
    if guess is None or not np.size(guess):
        return None
    rows = np.array(guess, dtype=float, ndmin=2)
    if rows.ndim != 2 or not np.isfinite(rows).all():
        raise ValueError("x0 must be finite numbers: a point, or a row for each of several")
    largest = np.take_along_axis(rows, np.abs(rows).argmax(axis=0)[None], axis=0)[0]
    return np.where(np.abs(rows[0]) <= NEGLIGIBLE * np.abs(largest), largest, rows[0])


def size_of(guess: Array) -> Array:
    """The scale that a ``guess`` suggests. One of 0 suggests none, and gets 1."""
    return np.where(guess == 0, 1.0, np.abs(guess))


def open_ends(scale: AroundAGuess, is_mirrored: Array) -> tuple[Array, Array]:
    """The ends of the ``scale``. Flagged variables reach as far across zero as away from it."""
    with np.errstate(over="ignore"):
        first, last = np.clip(scale.back(np.array([[-1.0], [1.0]])), -FARTHEST, FARTHEST)
    reach = np.maximum(-first, last)
    return np.where(is_mirrored, -reach, first), np.where(is_mirrored, reach, last)
