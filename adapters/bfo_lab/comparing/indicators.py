"""How good a front is: its hypervolume, and its distance from the true one (IGD+)."""

from collections.abc import Iterable

import moocore
import numpy as np
from numpy.typing import ArrayLike

from bfo_plugins.toolkit import Array

REFERENCE = 1.1
EXACT_UP_TO = 4  # objectives


class Yardstick:
    """Measures fronts in the box that ``known`` spans, or else the best of all ``fronts`` does."""

    def __init__(self, fronts: Iterable[ArrayLike], known: Array | None = None) -> None:
        found = [np.asarray(f) for f in (*fronts, () if known is None else known) if np.size(f)]
        pooled = moocore.filter_dominated(np.vstack(found)) if found else np.zeros((1, 2))
        box = pooled if known is None else known
        self.low, self.span = box.min(axis=0), np.where(np.ptp(box, axis=0), np.ptp(box, axis=0), 1)
        self.known, self.whole = known, self.hypervolume(pooled)

    def hypervolume(self, front: ArrayLike) -> float:
        """The volume that the front dominates, up to 1.1 in every scaled objective."""
        y, corner = self._scaled(front), np.full(len(self.low), REFERENCE)
        y = y[(y < REFERENCE).all(axis=1)]
        if not len(y):
            return 0.0
        if len(corner) > EXACT_UP_TO:
            return float(moocore.hv_approx(y, corner, nsamples=20_000, seed=1))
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
