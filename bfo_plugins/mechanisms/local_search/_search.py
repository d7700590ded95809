"""The form that resumable searches share, so that they run alone or in a portfolio."""

from bfo_plugins._checks import whole
from bfo_plugins._points import Points
from bfo_plugins._run import Run
from bfo_plugins._space import Array
from bfo_plugins.hookspecs import hookimpl
from bfo_plugins.mechanisms._shared import best_of, replace_worst


class Search:
    """A search from one point, as a state machine.

    ``begin`` and ``advance`` return positions to evaluate, or None when the search is over.
    ``found`` is then the best point that it saw. On its own, it runs from the colony's best at the
    start and every ``search_every`` chemotactic steps.
    """

    found: Points
    running = False

    def __init__(self, *, search_every: int = 50) -> None:
        self.period = whole("search_every", search_every)

    def begin(self, run: Run, start: Points) -> Array | None:
        self.found = start
        batch = self._begin(run)
        self.running = batch is not None
        return batch

    def advance(self, run: Run, results: Points) -> Array | None:
        self.found = best_of(run, self.found, results)
        batch = self._advance(run, results)
        self.running = batch is not None
        return batch

    def _begin(self, run: Run) -> Array | None:
        raise NotImplementedError

    def _advance(self, run: Run, results: Points) -> Array | None:
        raise NotImplementedError

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        if results is None:
            return None if run.n_steps % self.period else self.begin(run, best_of(run, run.colony))
        batch = self.advance(run, results)
        if batch is None and self.found.tickets[0] not in run.colony.tickets:
            replace_worst(run, self.found)
        return batch
