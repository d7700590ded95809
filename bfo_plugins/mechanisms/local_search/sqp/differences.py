"""Finite differences in batches, and the test of whether they mean anything."""

from collections.abc import Callable

import numpy as np

from bfo_plugins import Points, Space
from bfo_plugins.toolkit import Array, Steps

WIDTHS = (1e-8, 1e-5)  # shares of the range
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


def probe(
    at: Points,
    space: Space,
    rng: np.random.Generator,
    spread: float,
    evaluate: Callable[..., Steps],
) -> Steps:
    """In one to four evaluations, a width at which the problem looks smooth, or else 0.

    ``spread`` is how much the objective varies over the whole box.
    """
    x, n_failures, untried = at.position[0, space.real], 0, list(WIDTHS)

    def change_at(offset: Array) -> Steps:
        position = at.position.copy()
        position[0, space.real] += offset
        return (values_of((yield from evaluate(position))) - values_of(at))[0]

    while untried and n_failures <= RETRIES:
        way = np.where(x < rng.uniform(0.1, 0.9, len(x)), 1, -1) * rng.uniform(0.2, 1.0, len(x))
        h = widths(space, untried[0])
        near = yield from change_at(h * way)
        if abs(near[0]) > 1e4 * h.max() * spread:  # noise: nothing smooth is that steep
            return 0.0
        if not near.any():
            del untried[0]
            continue
        far = near if np.isnan(near[0]) else (yield from change_at(2 * h * way))
        if np.isnan(far[0]):
            n_failures += 1
            continue
        jitter = abs(far[0] - 2 * near[0])  # twice as far should change it twice as much
        if jitter <= 0.05 * abs(far[0]):
            return untried[0]
        # Wider differences outlast rounding. Real noise is left to the others, unless there are
        # constraints to follow.
        if jitter > 1e-9 * spread and len(far) == 1:
            return 0.0
        del untried[0]
    return 0.0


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
