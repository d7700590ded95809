"""Finite differences in batches."""

from collections.abc import Callable

import numpy as np

from bfo_plugins import Points, Space
from bfo_plugins.toolkit import Array, Steps

CHUNK = 200  # variables a batch, so that a batch is never dim by dim
RETRIES = 3  # after a failed evaluation


def values_of(points: Points) -> Array:
    """The objective and the constraints side by side; NaN for a failed evaluation."""
    values = np.column_stack([points.f, points.constraints])
    values[points.f == np.inf] = np.nan
    return values


def widths(space: Space, width: float) -> Array:
    """``width`` for each real variable, or more where a large offset leaves it few digits."""
    return np.maximum(width, np.sqrt(space.resolution[space.real]))


def slopes(
    at: Points, free: Array, h: Array, central: bool, evaluate: Callable[..., Steps]
) -> Steps:
    """The derivatives of the objective and the constraints: a row for each ``free`` coordinate."""
    table = np.zeros((len(free), 1 + at.constraints.shape[1]))
    todo, n_failures = np.arange(len(free)), np.zeros(len(free), dtype=int)
    while len(part := todo[:CHUNK]):
        x = at.position[0, free[part]]
        offsets = h[part] * (-1.25) ** n_failures[part]  # after a failure, the other side
        offsets = np.where((x + offsets >= 0) & (x + offsets <= 1), offsets, -offsets)
        if central:
            inside = (x - offsets >= 0) & (x - offsets <= 1)
            offsets = np.append(offsets, np.where(inside, -offsets, 2 * offsets))
        rows, columns = np.arange(len(offsets)), np.resize(free[part], len(offsets))
        batch = np.tile(at.position, (len(offsets), 1))
        batch[rows, columns] += offsets
        results = yield from evaluate(batch)
        moved = (results.position[rows, columns] - at.position[0, columns])[:, None]
        found = (values_of(results) - values_of(at)) / moved
        if central:  # the slope of the parabola through all three points
            (one, other), (a, b) = np.split(found, 2), np.split(moved, 2)
            both = (one * b - other * a) / (b - a)
            found = np.where(np.isfinite(both), both, np.where(np.isfinite(one), one, other))
        table[part] = np.where(np.isfinite(found), found, 0.0)
        failed = part[(results.f == np.inf).reshape(-1, len(part)).all(axis=0)]
        n_failures[failed] += 1
        todo = np.append(todo[CHUNK:], failed[n_failures[failed] <= RETRIES])
    return table
