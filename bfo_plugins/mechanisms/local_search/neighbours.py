"""Hill climbing over the integer and categorical variables."""

import numpy as np

from bfo_plugins._points import Points
from bfo_plugins._run import Run
from bfo_plugins._space import Array
from bfo_plugins.mechanisms.local_search._search import Search

MAX_NEIGHBOURS = 400  # a round takes a random subset of any more


class Neighbours(Search):
    """Tries each integer one up and one down, and each other choice, while one is better."""

    def _begin(self, run: Run) -> Array | None:
        space, self.combining = run.space, False
        self.base = self.found
        position = space.snap(self.base.position)[0]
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
        if not changes:
            return None
        columns, values = np.array(changes)[run.rng.permutation(len(changes))[:MAX_NEIGHBOURS]].T
        batch = np.tile(position, (len(columns), 1))
        batch[np.arange(len(columns)), columns.astype(int)] = values
        return batch

    def _advance(self, run: Run, results: Points) -> Array | None:
        if self.combining:
            return self._begin(run)
        better = results[run.is_better(results, self.base)]
        if len(better) < 2:
            return self._begin(run) if len(better) else None
        # Try all the good changes together, the best of them last so that it prevails.
        start = run.space.snap(self.base.position)[0]
        combined = start.copy()
        for position in better.position[run.rank(better)[::-1]]:
            combined = np.where(position != start, position, combined)
        self.combining = True
        return combined[None]
