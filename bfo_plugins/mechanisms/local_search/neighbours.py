"""Hill climbing over the integer and categorical variables."""

import numpy as np

from bfo_plugins import Points, Run, Space
from bfo_plugins.toolkit import Array, LocalSearch, Steps

MAX_NEIGHBOURS = 400  # a round takes a random subset of any more


class Neighbours(LocalSearch):
    """Tries each integer one up and one down, and each other choice, while one is better.

    Args:
        search_every: start from the colony's best every so many chemotactic steps; with None, from
            each new best of the run.
    """

    single_objective = True
    weight = 2.0

    def __init__(self, *, search_every: int | None = 50) -> None:
        super().__init__(search_every=search_every)

    def suits(self, run: Run) -> bool:
        return not run.space.real.all()

    def search(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
        best = start
        while True:
            here = space.snap(best.position)[0]
            batch = _neighbours(here, space, rng)
            tried = yield batch[self.consult(lambda run: run.is_new(batch))]  # noqa: B023
            better = self._better(tried, best)
            if not len(better):
                return
            best = better[0]
            if len(better) > 1:  # all the good changes together, the best last so that it prevails
                combined = here.copy()
                for position in better.position[::-1]:
                    combined = np.where(position != here, position, combined)
                best = self._better((yield combined), best) or best

    def _better(self, points: Points, other: Points) -> Points:
        """Those of the points that beat the other, best first."""

        def rows(run: Run) -> Array:
            order = run.rank(points)
            return order[run.is_better(points, other)[order]]

        return points[self.consult(rows)]


def _neighbours(position: Array, space: Space, rng: np.random.Generator) -> Array:
    integers = np.flatnonzero(space.levels)
    cells = 1 / space.levels[integers]
    changes = [
        (int(i), value)
        for sign in (1, -1)
        for i, value in zip(integers, position[integers] + sign * cells, strict=True)
        if 0 < value < 1
    ]
    for block in space.choices:
        changes += [(i, 1.0) for i in range(block.start, block.stop) if position[i] < 0.5]
    chosen = rng.permutation(len(changes))[:MAX_NEIGHBOURS]
    columns, values = np.reshape(changes, (-1, 2))[chosen].T
    batch = np.tile(position, (len(columns), 1))
    batch[np.arange(len(columns)), columns.astype(int)] = values
    return batch
