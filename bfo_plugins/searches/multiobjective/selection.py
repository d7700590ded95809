"""Which points of a front matter most, and which of a population survive.

The *hypervolume* of a front is the volume that it dominates, up to a corner beyond its worst
values. A point's *contribution* is the part of that which no other point covers.
"""

import moocore
import numpy as np
from scipy.spatial.distance import cdist

from bfo_plugins import Points, Run
from bfo_plugins.models.transform import is_outlying
from bfo_plugins.toolkit import Array

CORNER = 1.1  # where the front spans 0 to 1
EXACT_UP_TO = 3  # objectives; with more, distances take the place of hypervolume
TRADE_OFF = 0.003  # a gain that costs over 1 / this in other objectives is of no interest


def scaled(objectives: Array) -> Array:
    """Each objective from 0 to 1."""
    y = objectives.copy(order="F")  # numpy is slow down the columns of a narrow table
    y -= y.min(axis=0)
    span = y.max(axis=0)
    return y / np.where(span > 0, span, 1.0)


def proper(front: Points) -> Points:
    """The front without points that are on it only for a trifling gain in one objective."""
    kept = moocore.is_nondominated(_with_bounded_trade_offs(scaled(front.objectives)))
    return front[kept] if kept.sum() > 1 else front


def contributions(y: Array) -> Array:
    """That of each point of a front which is scaled to the unit box."""
    if y.shape[1] <= EXACT_UP_TO:
        volumes = moocore.hv_contributions(y, ref=np.full(y.shape[1], CORNER))
        return np.maximum(volumes, 0.0)  # rounding can leave one below
    # In row i and column j: by how much point j is worse than point i, in its worst objective.
    shortfall = np.where(np.eye(len(y)), CORNER, 0.0).astype(np.float32)
    for column in y.T.astype(np.float32):
        np.maximum(shortfall, column - column[:, None], out=shortfall)
    return shortfall.min(axis=1).astype(float) ** 2


def drawn_by_contribution(y: Array, n: int, rng: np.random.Generator) -> Array:
    """``n`` rows of a scaled front, each as likely as its contribution is large."""
    weights = contributions(y) + 1e-300
    return rng.choice(len(y), n, p=weights / weights.sum())


def neighbours(y: Array, rows: Array, n: int) -> Array:
    """For each of the rows, the ``n`` others that are nearest to it, nearest first."""
    distances = cdist(y[rows], y, "sqeuclidean")
    ranks = np.minimum(np.arange(1, n + 1), len(y) - 1)  # a small front repeats its farthest
    nearest = np.argpartition(distances, ranks[-1], axis=1)[:, : ranks[-1] + 1]
    each = np.arange(len(rows))[:, None]
    return nearest[each, distances[each, nearest].argsort(axis=1)[:, ranks]]


def is_useless(run: Run, points: Points) -> Array:
    """Flags the failures, and the points behind the front that are far worse than the rest.

    Those teach nothing but to stay away, and their values would swamp the others'.
    """
    useless = points.f == np.inf
    rows = np.flatnonzero(~useless)
    if len(rows):
        objectives = points.objectives[rows]
        rows = rows[np.any([is_outlying(values) for values in objectives.T], axis=0)]
    if len(rows):
        useless[rows] = run.score(points.objectives[rows]) > 0
    return useless


def survivors(run: Run, points: Points, size: int) -> Points:
    """The best, in order: by the constraint handling, layers of dominance, and contribution."""
    points = points[~is_useless(run, points)]
    if not len(points):
        return points
    y = scaled(points.objectives)
    layers = moocore.pareto_rank(_with_bounded_trade_offs(y)).astype(float)
    first = layers == layers.min()
    volumes = contributions(scaled(y[first]))
    layers[first] -= volumes / (2 * volumes.max() or 1.0)  # by less than one layer
    return points[run.rank(points, layers)[:size]]


def _with_bounded_trade_offs(y: Array) -> Array:
    """Objectives in which plain dominance also counts such a costly gain as no gain."""
    return y + TRADE_OFF * y.sum(axis=1, keepdims=True)
