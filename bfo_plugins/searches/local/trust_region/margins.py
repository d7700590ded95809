"""Which constraints may have an error, so that an answer should keep a margin from their limits."""

import numpy as np

from bfo_plugins import Points, Space
from bfo_plugins.toolkit import Array

LEAST_LEVELS = 50  # in the range of a rounded output. One with fewer is taken for an exact count


def constraint_errors(space: Space, points: Points, fitted: Array, is_noisy: bool) -> Array:
    """Return the error of each constraint, given those that the models have ``fitted``.

    An exact output that moves in steps looks to a model like one with an error, and gets none here.
    A rounded one gets at least that of its rounding, since within one step the models see none.
    """
    if not len(fitted):
        return fitted
    is_good = points.f < np.inf
    values = points.constraints[is_good]
    ordered = np.sort(values, axis=0)
    steps = np.diff(ordered, axis=0)
    smallest = np.where(steps > 0, steps, np.inf).min(axis=0, initial=np.inf)
    has_steps = (steps == 0).any(axis=0) & (smallest < np.inf)
    # One that is never below 0 may be cut off there, and leave no room.
    rounding = np.where(has_steps & (ordered < 0).any(axis=0), smallest / np.sqrt(12), 0.0)

    ranges = steps.sum(axis=0)
    is_a_count = has_steps & (ranges < LEAST_LEVELS * smallest) & (not is_noisy)
    positions = points.position[is_good]
    is_exact = is_a_count | _follows_from_the_discrete(space, positions, values, is_noisy)
    return np.where(is_exact, 0.0, np.maximum(fitted, rounding))


def _follows_from_the_discrete(
    space: Space, positions: Array, values: Array, is_noisy: bool
) -> Array:
    """Flag the outputs that never differ between results whose discrete variables are alike."""
    if space.all_real:
        return np.zeros(values.shape[1], dtype=bool)
    discrete = space.snap(positions)[:, ~space.real]
    order = np.lexsort(discrete.T)
    is_alike = ~np.diff(discrete[order], axis=0).any(axis=1)
    if is_noisy and not is_alike.any():  # nothing shows that the noise is not in these
        return np.zeros(values.shape[1], dtype=bool)
    return np.asarray(~np.diff(values[order], axis=0)[is_alike].any(axis=0))
