"""Which points of a front matter most, and which of a population survive."""

import moocore
import numpy as np
from scipy.spatial.distance import cdist

from bfo_plugins import Points, Run
from bfo_plugins.toolkit import Array

REFERENCE = 1.1  # the corner from which hypervolume is measured, where the front spans 0 to 1
EXACT_UP_TO = 3  # objectives; with more, distances stand in for hypervolume
HUGE = 999  # a round value from here on, far above the front, marks a bad design
TRADE_OFF = 0.003  # a gain that costs over 1 / this in other objectives is of no interest


def scaled(objectives: Array) -> Array:
    """Each objective from 0 to 1."""
    y = objectives.copy(order="F")  # numpy is slow down the columns of a narrow table
    y -= y.min(axis=0)
    span = y.max(axis=0)
    return y / np.where(span > 0, span, 1.0)


def proper(front: Points) -> Points:
    """The front without points that are on it only for a trifling gain in one objective."""
    y = scaled(front.objectives)
    kept = moocore.is_nondominated(y + TRADE_OFF * y.sum(axis=1, keepdims=True))
    return front[kept] if kept.sum() > 1 else front


def contributions(y: Array) -> Array:
    """How much a front, scaled to the unit box, would lose without each of its points."""
    if y.shape[1] <= EXACT_UP_TO:
        volumes = moocore.hv_contributions(y, ref=np.full(y.shape[1], REFERENCE))
        return np.maximum(volumes, 0.0)  # rounding can leave one below
    # How far the best stand-in for each point falls short of it.
    shortfall = np.where(np.eye(len(y)), REFERENCE, 0.0).astype(np.float32)
    for column in y.T.astype(np.float32):
        np.maximum(shortfall, column - column[:, None], out=shortfall)
    return shortfall.min(axis=1).astype(float) ** 2


def neighbours(y: Array, rows: Array, n: int) -> Array:
    """For each of the rows, the ``n`` others that are nearest to it, nearest first."""
    distances = cdist(y[rows], y, "sqeuclidean")
    ranks = np.minimum(np.arange(1, n + 1), len(y) - 1)
    nearest = np.argpartition(distances, ranks[-1], axis=1)[:, : ranks[-1] + 1]
    each = np.arange(len(rows))[:, None]
    return nearest[each, distances[each, nearest].argsort(axis=1)[:, ranks]]


def is_real(run: Run, points: Points) -> Array:
    """Flags the points that have not failed, nor been marked as bad by a value such as 1e10."""
    objectives, good = points.objectives, points.f < np.inf
    for value in np.unique(objectives[(objectives >= HUGE) & good[:, None]]):
        is_round = value == float(f"{value:.2g}") or value == float(f"{value:.0g}") - 1
        if (is_round or value > 1e300) and value > 100 * np.abs(
            run.ideal
        ).max() + 100 * run.extent.min():
            good = good & (objectives != value).all(axis=1)
    return good


def survivors(run: Run, points: Points, size: int) -> Points:
    """The best, in order: by the constraint handling, layers of dominance, and contribution."""
    points = points[is_real(run, points)]
    if not len(points):
        return points
    y = scaled(points.objectives)
    layers = moocore.pareto_rank(y + TRADE_OFF * y.sum(axis=1, keepdims=True)).astype(float)
    first = layers == layers.min()
    worth = contributions(scaled(y[first]))
    layers[first] -= worth / (2 * worth.max() or 1.0)
    return points[run.rank(points, layers)[:size]]
