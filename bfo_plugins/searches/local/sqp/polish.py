"""The search "polish"."""

import numpy as np

from bfo_plugins import Points, Run, Space
from bfo_plugins.searches.local.sqp.search import Descending
from bfo_plugins.toolkit import Steps, best_of

NARROW = 1e-3  # the colony's width, as a share of the range


class Polish(Descending):
    """Finishes what a colony has closed in on by a descent, so that it can restart sooner."""

    def __init__(self) -> None:
        super().__init__()
        self.polished_colony = 0  # its number, as in `run.n_colonies`

    def choose_start(self, run: Run) -> Points | None:
        if not run.n_steps or self.polished_colony == run.n_colonies:
            return None
        position = run.colony.position
        if run.space.real[0] and abs(position[0, 0] - position[-1, 0]) >= NARROW:
            return None  # this is asked at every decision, and two bacteria mostly settle it
        width = np.ptp(position, axis=0)[run.space.real].max()
        return best_of(run, run.colony) if width < NARROW else None

    def search(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
        self.consult(self._note_the_colony)
        end = yield from self.descend(start, space, rng)
        if end.is_a_minimum:
            self.consult(self._release_the_colony)

    def finish(self, run: Run, found: Points) -> None:
        """The colony gets nothing: it is about to restart, or else goes on as it was."""

    def _note_the_colony(self, run: Run) -> None:
        self.polished_colony = run.n_colonies

    def _release_the_colony(self, run: Run) -> None:
        is_the_same_colony = self.polished_colony == run.n_colonies
        run.colony.converged[:] = is_the_same_colony
