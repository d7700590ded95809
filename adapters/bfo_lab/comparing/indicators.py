"""How good a front is: its hypervolume, and its distance from the true one (IGD+)."""

from collections.abc import Iterable

import moocore
import numpy as np
from numpy.typing import ArrayLike

from bfo_plugins.toolkit import Array

REFERENCE = 1.1  # the hypervolume's reference point, in every scaled objective
MAX_EXACT_OBJECTIVES = 4  # with more, the exact hypervolume is slow, and it is estimated
N_SAMPLES = 20_000  # for that estimate


class Yardstick:
    """Measures fronts, with the objectives scaled to a common box.

    The box is that of the true front, ``known``, or else of the non-dominated points of ``fronts``.
    ``whole`` is the best known hypervolume: that of all these points together.
    """

    def __init__(self, fronts: Iterable[ArrayLike], known: Array | None = None) -> None:
        fronts = list(fronts)
        if known is not None:
            fronts.append(known)
        pooled = _non_dominated(fronts)
        box = pooled if known is None else known
        span = np.ptp(box, axis=0)
        self.low = box.min(axis=0)
        self.span = np.where(span == 0, 1, span)
        self.known = known
        self.whole = self.hypervolume(pooled)

    def hypervolume(self, front: ArrayLike) -> float:
        """The volume that the front dominates, up to 1.1 in every scaled objective."""
        corner = np.full(len(self.low), REFERENCE)
        y = self._scaled(front)
        y = y[(y < REFERENCE).all(axis=1)]
        if not len(y):
            return 0.0
        if len(corner) > MAX_EXACT_OBJECTIVES:
            return float(moocore.hv_approx(y, corner, nsamples=N_SAMPLES, seed=1))
        return float(moocore.hypervolume(y, ref=corner))

    def gap(self, front: ArrayLike) -> float:
        """The share of the best known hypervolume that the front misses."""
        return max(1 - self.hypervolume(front) / self.whole, 0.0)

    def igd_plus(self, front: ArrayLike) -> float | None:
        """On average, how far the front falls short of a point of the true one."""
        if self.known is None or not np.size(front):
            return None
        return float(moocore.igd_plus(self._scaled(front), ref=self._scaled(self.known)))

    def _scaled(self, front: ArrayLike) -> Array:
        return (np.reshape(front, (-1, len(self.low))) - self.low) / self.span


def _non_dominated(fronts: list[ArrayLike]) -> Array:
    found = [np.asarray(front) for front in fronts if np.size(front)]
    if not found:
        return np.zeros((1, 2))  # there is nothing to measure, so any box will do
    return moocore.filter_dominated(np.vstack(found))
