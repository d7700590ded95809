"""The front: the points that no other beats in every objective."""

import moocore
import numpy as np

from bfo_plugins._state.points import Points
from bfo_plugins._state.space import Array


def undominated(points: Points) -> Array:
    """The rows that make up the front of these points: of the feasible, or the least infeasible.

    Of points with the same objectives, the first stays.
    """
    rows = np.flatnonzero((points.f < np.inf) & (points.violation == points.violation.min()))
    return rows[moocore.is_nondominated(points.objectives[rows])] if len(rows) else rows


def well_spread(objectives: Array, size: int) -> Array:
    """Up to ``size`` rows that stand for a front: its ends, then always the worst covered."""
    if len(objectives) <= size:
        return np.arange(len(objectives))
    span = np.ptp(objectives, axis=0)
    y = np.ascontiguousarray(((objectives - objectives.min(axis=0)) / np.where(span, span, 1)).T)
    ends = list(dict.fromkeys(y.argmin(axis=1).tolist()))
    chosen, distance = [], np.full(len(objectives), np.inf)
    points, ones = y.T[:, :, None], np.ones(len(y))
    for place in range(size):
        row = ends[place] if place < len(ends) else int(distance.argmax())
        # A point is hardly missed for the objectives in which a chosen one is better.
        excess = points[row] - y
        np.maximum(excess, -0.3 * excess, out=excess)
        excess *= excess
        np.minimum(distance, ones.dot(excess), out=distance)
        distance[row] = -1.0
        chosen.append(row)
    return np.sort(chosen)


def unbeaten(objectives: Array, rivals: Array) -> Array:
    """Flags the rows of ``objectives``, a front, that none of the ``rivals`` dominates."""
    if not len(rivals):
        return np.ones(len(objectives), dtype=bool)
    if objectives.shape[1] <= 3:  # with more, moocore would compare all rivals with each other
        both = np.vstack([objectives, rivals])
        return moocore.is_nondominated(both, keep_weakly=True)[: len(objectives)]
    flags, columns = np.ones(len(objectives), dtype=bool), np.ascontiguousarray(rivals.T)
    for start in range(0, len(objectives), 64):
        ours = objectives[start : start + 64]
        no_worse = columns.sum(axis=0) < ours.sum(axis=1, keepdims=True)
        for k, column in enumerate(columns):
            no_worse &= column <= ours[:, k, None]
        flags[start : start + 64] = ~no_worse.any(axis=1)
    return flags


Thinned = tuple[Array, Array, Array]  # an origin, a unit, and each point's offset in those


def packed(objectives: Array) -> Thinned | None:
    """In half the memory, and rounded down, so that each still beats all that it beat."""
    if not len(objectives):
        return None
    origin = objectives.min(axis=0)
    unit = np.maximum(objectives.max(axis=0) - origin, 1e-300)
    return (
        origin,
        unit,
        np.nextafter(((objectives - origin) / unit).astype(np.float32), np.float32(0)),
    )


def unpacked(thinned: Thinned | None, n_obj: int) -> Array:
    return np.empty((0, n_obj)) if thinned is None else thinned[0] + thinned[1] * thinned[2]
