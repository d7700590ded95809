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
    weight = 1.0

    def __init__(self, *, search_every: int | None = 50) -> None:
        super().__init__(search_every=search_every)

    def suits(self, run: Run) -> bool:
        return not (run.space.real.all() or run.space.is_order)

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
    x, changes = space.decode(position[None])[0], []
    for i in np.flatnonzero(space.discrete):
        others = np.arange(space.lower[i], space.upper[i] + 1) if space.categorical[i] else None
        for value in (x[i] + 1, x[i] - 1) if others is None else others:
            if space.lower[i] <= value <= space.upper[i] and value != x[i]:
                changes.append((i, value))
    chosen = rng.permutation(len(changes))[:MAX_NEIGHBOURS]
    variables, values = np.reshape(changes, (-1, 2))[chosen].T
    rows = np.tile(x, (len(variables), 1))
    rows[np.arange(len(variables)), variables.astype(int)] = values
    return space.amend(np.tile(position, (len(rows), 1)), rows)
