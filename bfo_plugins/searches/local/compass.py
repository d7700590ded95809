"""Compass search: the simplest search that there is, and a model for writing one."""

import numpy as np

from bfo_plugins import Points, Space
from bfo_plugins.toolkit import LocalSearch, Steps

MAX_VARIABLES = 100  # a round takes a random subset of any more


class Compass(LocalSearch):
    """Tries a step each way along every variable, and halves the step when none is better.

    Args:
        search_every: start from the colony's best every so many chemotactic steps; with None, from
            each new best of the run.
    """

    def search(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
        best, step = start, 0.1
        while step > 1e-9:
            axes = rng.permutation(space.dim)[:MAX_VARIABLES, None] == np.arange(space.dim)
            tried = yield np.clip(best.position + step * np.vstack([1.0 * axes, -1.0 * axes]), 0, 1)
            winner = self.consult(lambda run: run.rank(Points.join(best, tried))[0])  # noqa: B023
            best, step = (tried[winner - 1], step) if winner else (best, step / 2)
