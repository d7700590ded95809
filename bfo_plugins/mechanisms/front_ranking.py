"""With several objectives: one score for each point, from where it lies beside the front."""

import numpy as np

from bfo_plugins import Run, hookimpl
from bfo_plugins.toolkit import Array


class Dominance:
    """How many members of the front dominate a point (Fonseca and Fleming); -1 if it would join."""

    @hookimpl
    def bfo_score(self, run: Run, objectives: Array) -> Array:
        no_worse = np.ones((len(objectives), len(run.front)), dtype=bool)
        same = no_worse.copy()
        for ours, theirs in zip(objectives.T, run.front.objectives.T, strict=True):
            no_worse &= theirs <= ours[:, None]
            same &= theirs == ours[:, None]
        return np.where(no_worse.any(axis=1), (no_worse & ~same).sum(axis=1), -1.0)


class Distance:
    """How far a point is behind the front or beyond it, in every scaled objective at once.

    This is the additive epsilon indicator (Zitzler and others).
    """

    @hookimpl
    def bfo_score(self, run: Run, objectives: Array) -> Array:
        y = np.minimum(run.scaled(objectives), 1e100)
        front = np.ascontiguousarray(run.scaled(run.front.objectives).T)
        behind = y[:, :1] - front[0]
        for k in range(1, run.n_obj):
            np.minimum(behind, y[:, k, None] - front[k], out=behind)
        nearest = behind.argmax(axis=1)
        score = behind[np.arange(len(y)), nearest]
        # A point that ties with a member in one objective, and loses in another, is behind too.
        return score + (score >= 0) * 0.01 * (y - front.T[nearest]).mean(axis=1)


MECHANISMS = {"dominance": Dominance, "distance": Distance}
