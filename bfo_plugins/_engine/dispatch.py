"""Who gives the next points: the colony or one of the searches, as ``bfo_share`` decides.

An *owner* is an index into the accounts: 0 for the colony, and then one for each search.
"""

import numpy as np

from bfo_plugins._assembly.hooks import Hooks
from bfo_plugins._engine.cycle import Cycle
from bfo_plugins._engine.ledger import COLONY, Ledger, LoosePoint, OpenBatch
from bfo_plugins._engine.scouts import Scouts
from bfo_plugins._engine.searches import Searches
from bfo_plugins._engine.untried import freshened, steers_past_repeats
from bfo_plugins._problem.space import Array
from bfo_plugins._state.points import Points


class Dispatcher:
    """Opens a batch for whoever the ``sharing`` mechanism names, and passes its results back.

    Attributes:
        x0: the user's starting points, until the colony's first batch has taken them.
    """

    def __init__(self, cycle: Cycle, hooks: Hooks, ledger: Ledger, x0: Array) -> None:
        self._run = cycle.run
        self._cycle = cycle
        self._hooks = hooks
        self._ledger = ledger
        self._accounts = ledger.accounts
        self.x0 = x0
        self.scouts = Scouts(cycle)
        self.searches = Searches(cycle.run, hooks, ledger)

    def next_source(self) -> OpenBatch | LoosePoint:
        """A batch with points still to hand out, or else one spare point.

        The loop ends, since each round without points takes the colony a stage further, ends a
        search, or puts a search among those that have ``declined``, until the next result.
        """
        source: OpenBatch | LoosePoint | None = self._batch_to_finish()
        while source is None:
            self.searches.raise_error()
            source = self._offer(self._order())
        return source

    def finish(self, owner: int, results: Points) -> None:
        """Take the results of a batch that has been closed."""
        self.scouts.discard_stock()
        self.scouts.note_change_of_batches()
        if owner == COLONY:
            self._cycle.absorb(results)
        else:
            self.searches.keep_results(owner, results)
        self._plan_to_the_end_of_the_generation()

    def _batch_to_finish(self) -> OpenBatch | None:
        """The batch that nobody may cut in on, if there is one."""
        batches = self._ledger.batches
        if COLONY in batches and batches[COLONY].n_issued < len(self._cycle.warm_start):
            return batches[COLONY]  # the user's starting points come first
        if len(self.x0) and not batches and self._plan(COLONY):  # also after adopted results
            return batches[COLONY]
        if not self._run.staggered:  # a lone worker gains nothing from a change
            for batch in batches.values():
                if batch.n_issued and batch.n_unissued:
                    return batch
        return None

    def _order(self) -> list[int]:
        """The owners that have something to do, in the order that ``bfo_share`` prefers."""
        if not self.searches.callers:
            return [COLONY]
        if self._cycle.step_ended:
            self._cycle.step_ended = False
            self.searches.note_end_of_step()
        self.searches.update_weights()
        accounts = self._accounts
        answer = self._hooks.share(run=self._run, accounts=accounts)
        try:
            return [owner for owner in answer if accounts[owner].weight and owner >= 0]
        except (TypeError, IndexError):
            problem = f"{answer!r}, not a list of indices from 0 to {len(accounts) - 1}"
            raise self._hooks.share.fault(problem) from None

    def _offer(self, order: list[int]) -> OpenBatch | LoosePoint | None:
        """The points of the first owner that has any. None means that the order is out of date."""
        batches = self._ledger.batches
        for owner in order:
            if owner not in batches:
                return batches[owner] if self._plan(owner) else None
            if batches[owner].n_unissued:
                return batches[owner]
            # All of its batch is out. It may go on without the rest, or offer a spare point.
            if owner != COLONY and self.searches.stops_waiting(owner):
                self.finish(owner, self._ledger.close(batches[owner], self._run))
                return None
            spare = self._spare_point(owner)
            if spare is not None:
                return spare
        return self._last_resort()

    def _last_resort(self) -> OpenBatch | LoosePoint | None:
        """An ask never blocks, so something goes out even if nobody in the order has a point."""
        batches = self._ledger.batches
        for batch in batches.values():
            if batch.n_unissued:
                return batch
        if batches:
            return self._spare_point(COLONY)
        self._plan(COLONY)
        return None

    def _plan_to_the_end_of_the_generation(self) -> None:
        """Take the colony as far as it goes without a new step, so that drivers see it at once.

        This runs within a tell. A generation may end with searches, so it may open their batches.
        """
        cycle = self._cycle
        batches = self._ledger.batches
        while COLONY not in batches and cycle.stage != "tumble":
            if cycle.stage != "local":
                self._plan(COLONY)
                continue
            order = self._order()
            if COLONY in order:
                cycle.go_on()
                continue
            # The colony waits for the searches, which may turn out to have nothing more to do.
            without_a_batch = [owner for owner in order if owner not in batches]
            if not without_a_batch or self._plan(without_a_batch[0]):
                return

    def _plan(self, owner: int) -> bool:
        """Open the owner's next batch, and say whether it had one."""
        planned = self._plan_for_the_colony() if owner == COLONY else self._plan_for_a_search(owner)
        if planned is None:
            return False
        position, x = planned
        self._ledger.open(owner, position, x)
        self._accounts[owner].batch_size = len(x)
        self.scouts.note_change_of_batches()
        return True

    def _plan_for_the_colony(self) -> tuple[Array, Array] | None:
        run = self._run
        self._cycle.go_on()
        position = self._cycle.plan()
        if position is None:
            return None
        n_given = len(self.x0)
        if steers_past_repeats(run):
            fresh = freshened(run, position[n_given:], self.x0)
            position = np.vstack([position[:n_given], fresh])
        x = run.space.decode(position)
        if n_given:
            x[:n_given] = self.x0  # exactly, with no rounding from the way through the cube
            self.x0 = self.x0[:0]
        return position, x

    def _plan_for_a_search(self, owner: int) -> tuple[Array, Array] | None:
        """Unlike the colony, a search gets exactly the points that it asks for."""
        position = self.searches.next_batch(owner)
        if position is None:
            return None
        x = self._run.space.decode(position)
        if owner in self.searches.repeating:
            self._repeat_to_the_bit(position, x)
        return position, x

    def _repeat_to_the_bit(self, position: Array, x: Array) -> None:
        """An answer that was not decoded from its position, such as x0, gets its recorded point."""
        run = self._run
        answer = run.front if run.n_obj > 1 else run.best
        for row, one in enumerate(position):
            tickets = answer.tickets[(answer.position == one).all(axis=1)]
            if len(tickets):
                x[row] = run.evaluations._table["x"][run.evaluations._rows_of(tickets[:1])[0]]

    def _spare_point(self, owner: int) -> LoosePoint | None:
        """From the plugins that scout for anyone, else the owner's own, else a further tumble."""
        scouts = self.scouts
        if scouts.has_stock(owner):
            return scouts.send(owner)
        if not scouts.has_stock(COLONY) and self._cycle.stage != "start":
            shape = (None, self._run.space.dim)
            scouts.stock(COLONY, self._hooks.scout.optional(shape, run=self._run))
            if scouts.has_stock(COLONY):
                return scouts.send(COLONY)
        if owner == COLONY:
            scouts.stock(COLONY, *self._cycle.tumbles(self._accounts[COLONY].n_evals))
        else:
            scouts.stock(owner, self.searches.spare_positions(owner))
        return scouts.send(owner) if scouts.has_stock(owner) else None
