"""Linear equalities, each solved for one variable. That one is *dependent*, and is not searched."""

from typing import NamedTuple

import numpy as np

from bfo_plugins._problem.scales import Array

NEGLIGIBLE = 1e-11  # beside the terms from which a coefficient was computed
WHOLE_WITHIN = 1e-13  # of a ratio's size


class Elimination(NamedTuple):
    """``x[dependent] = slopes @ x + offsets``, where the slopes by dependent variables are 0."""

    dependent: Array
    slopes: Array
    offsets: Array

    def substituted(self, matrix: Array) -> tuple[Array, Array]:
        """``matrix @ x`` as a matrix on the independent variables alone, and a constant."""
        weights = matrix[:, self.dependent]
        reduced = matrix.copy()
        reduced[:, self.dependent] = 0.0
        sizes = np.abs(reduced) + np.abs(weights) @ np.abs(self.slopes)
        reduced += weights @ self.slopes
        reduced[np.abs(reduced) <= NEGLIGIBLE * sizes] = 0.0
        return reduced, weights @ self.offsets


def eliminate(matrix: Array, totals: Array, widths: Array, discrete: Array) -> Elimination:
    """Gauss-Jordan elimination on ``matrix @ x == totals``.

    It takes the variable that can make up for most, by its ``widths``. An equality in whole numbers
    is left as it is, unless some variable is sure to come out whole.
    """
    found = Elimination(np.arange(0), np.empty((0, matrix.shape[1])), np.empty(0))
    for original, total in zip(matrix, totals, strict=True):
        (row,), (constant,) = found.substituted(original[None])
        pivot = _pivot(row, total - constant, widths, discrete)
        if pivot is None:
            continue
        slopes = -row / row[pivot]
        slopes[pivot] = 0.0
        offset = (total - constant) / row[pivot]
        latest = Elimination(np.array([pivot]), slopes[None], np.array([offset]))
        earlier_slopes, shifts = latest.substituted(found.slopes)
        found = Elimination(
            np.append(found.dependent, pivot),
            np.vstack([earlier_slopes, slopes]),
            np.append(found.offsets + shifts, offset),
        )
    return found


def _pivot(row: Array, total: float, widths: Array, discrete: Array) -> int | None:
    involved = np.flatnonzero(row)
    candidates = [i for i in involved if not discrete[i]]
    if not candidates:
        candidates = [i for i in involved if _is_whole(np.append(row, total) / row[i])]
    if not candidates:
        return None
    return int(max(reversed(candidates), key=lambda i: abs(row[i]) * widths[i]))


def _is_whole(values: Array) -> bool:
    return bool((np.abs(values - np.rint(values)) <= WHOLE_WITHIN * np.abs(values)).all())
