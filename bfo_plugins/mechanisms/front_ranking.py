"""With several objectives: one score for each point, from where it lies beside the front."""

import numpy as np

from bfo_plugins import Run, hookimpl
from bfo_plugins.toolkit import Array

JOINS_THE_FRONT = -1.0  # any score below 0 says so
FARTHEST = 1e100  # in extents of the front; it keeps sums of scores finite
TIE_BREAK = 0.01  # the weight of the mean gap to the nearest member, beside the smallest gap


class Dominance:
    """How many members of the front dominate a point (Fonseca and Fleming); -1 if it would join."""

    @hookimpl
    def bfo_score(self, run: Run, objectives: Array) -> Array:
        no_worse = np.ones((len(objectives), len(run.front)), dtype=bool)
        same = no_worse.copy()
        for ours, theirs in zip(objectives.T, run.front.objectives.T, strict=True):
            no_worse &= theirs <= ours[:, None]
            same &= theirs == ours[:, None]
        n_dominating = (no_worse & ~same).sum(axis=1)
        return np.where(no_worse.any(axis=1), n_dominating, JOINS_THE_FRONT)


class Distance:
    """How far a point is behind the front or beyond it, in every scaled objective at once.

    This is the additive epsilon indicator (Zitzler and others).
    """

    @hookimpl
    def bfo_score(self, run: Run, objectives: Array) -> Array:
        y = run.scaled(objectives).clip(-FARTHEST, FARTHEST)
        front = np.ascontiguousarray(np.minimum(run.scaled(run.front.objectives), FARTHEST).T)
        # For each point and each member, the smallest gap in any objective.
        behind = y[:, :1] - front[0]
        for k in range(1, run.n_obj):
            np.minimum(behind, y[:, k, None] - front[k], out=behind)
        nearest = behind.argmax(axis=1)
        score = behind[np.arange(len(y)), nearest]
        # A point that ties with a member in one objective, and loses in another, is behind too.
        mean_gap = (y - front.T[nearest]).mean(axis=1)
        return score + np.where(score >= 0, TIE_BREAK, 0.0) * mean_gap


MECHANISMS = {"dominance": Dominance, "distance": Distance}
