"""Compass search: the simplest search that there is, and a model for writing one."""

import numpy as np

from bfo_plugins import Points, Space
from bfo_plugins.toolkit import LocalSearch, Steps

FIRST_STEP = 0.1  # a share of the range
LAST_STEP = 1e-9
MAX_VARIABLES = 100  # a round takes a random subset of any more


class Compass(LocalSearch):
    """Tries a step each way along every variable, and halves the step when none is better.

    Args:
        search_every: start from the colony's best every so many chemotactic steps; with None, from
            each new best of the run.
    """

    def search(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
        best = start
        step = FIRST_STEP
        while step > LAST_STEP:
            variables = rng.permutation(space.dim)[:MAX_VARIABLES]
            axes = 1.0 * (variables[:, None] == np.arange(space.dim))
            tried = yield np.clip(best.position + step * np.vstack([axes, -axes]), 0, 1)
            winner = self._first_of(Points.join(best, tried))
            if winner == 0:
                step /= 2
            else:
                best = tried[winner - 1]

    def _first_of(self, points: Points) -> int:
        """The row of the best, as the run's constraint handling ranks them."""
        return self.consult(lambda run: int(run.rank(points)[0]))
