"""Who gives the next points: the colony or one of the searches, as ``bfo_share`` decides."""

from typing import Any

import numpy as np

from bfo_plugins._assembly.hooks import Caller, Hooks, PluginError, label
from bfo_plugins._engine.cycle import Cycle
from bfo_plugins._engine.ledger import COLONY, Candidate, Ledger, Round
from bfo_plugins._engine.scouts import Scouts
from bfo_plugins._state.account import Account, Stretch
from bfo_plugins._state.points import Points
from bfo_plugins._state.space import Array, reflect

PLAIN_WEIGHT = 0.1  # of a search without `bfo_suitability`
LEASE = 20  # batches for which such a search can hold the colony still
IDLE_AFTER, IDLE_PERIOD = 300, 16  # a search that has long asked for nothing is asked less often


class Dispatcher:
    """Opens batches, gives each its results, and keeps the accounts.

    An *owner* is an index into ``accounts``: the colony, and then the searches.
    """

    def __init__(self, cycle: Cycle, hooks: Hooks, ledger: Ledger, x0: Array) -> None:
        self._run, self._cycle, self._hooks, self._ledger = cycle.run, cycle, hooks, ledger
        self._searches = dict(enumerate(hooks.searches, 1))
        self.scouts = Scouts(cycle, ledger)
        self.accounts = [Account("colony", batch_size=self._run.pop_size)] + [
            Account(label(search.plugin), search.any_time, batch_size=self._run.space.dim + 1)
            for search in hooks.searches
        ]
        for owner, search in enumerate(hooks.searches, 1):
            if self._run.n_obj > 1 and getattr(search.plugin, "single_objective", False):
                del self._searches[owner]  # it came in a named list, and sits this run out
                self.accounts[owner].weight = 0.0
        self.x0 = x0
        self.results: dict[int, Points] = {}  # by search, until its next turn
        self.batches: dict[int, Array] = {}  # the same
        self.n_batches: dict[int, int] = {}  # of each search that is under way
        self.declined: set[int] = set()  # had nothing to give, and nothing has been learned since
        self.colony_waits = False
        self._error: PluginError | None = None

    def next_source(self) -> Round | Candidate:
        """A batch with points still to hand out, or else one spare point."""
        rounds = self._ledger.rounds
        if rounds and self.results and self._run.staggered:
            self._let_a_search_cut_in()
        while True:
            self.raise_error()
            for batch in reversed(rounds.values()):
                if batch.n_unissued:
                    return batch
            for owner in self._order():
                if owner not in rounds:
                    self._plan(owner)
                    break
                if owner != COLONY and self._call(owner, self._searches[owner].stop_waiting):
                    self.finish(owner, self._ledger.close(rounds[owner], self._run))
                    break
                if spare := self._spare(owner):
                    return spare
            else:
                if not rounds:  # nobody else can go, so the colony must
                    self._plan(COLONY)
                elif spare := self._spare(COLONY):
                    return spare

    def finish(self, owner: int, results: Points) -> None:
        """Take the results of a batch that has been closed."""
        self.scouts.spare, self.scouts.taken = {}, set()
        if owner == COLONY:
            self._cycle.absorb(results)
        elif self.accounts[owner].any_time:
            self.results[owner] = results  # it will know more by its next turn
        elif (batch := self._search(owner, results)) is not None:
            self.batches[owner] = batch
        self._end_generation_if_due()

    def enter(self, owner: int, points: Points, best_before: Points) -> None:
        """Credit results to their owner's account."""
        self.declined.clear()
        if not self._searches:
            return
        run, f, violation = self._run, points.f, points.violation
        row = np.lexsort((f, violation))[0] if len(run.slack) else f.argmin()
        gain = 0.0
        if len(best_before) and best_before.violation[0]:
            gain = best_before.violation[0] - violation[row] if f[row] < np.inf else 0.0
        elif run.n_obj > 1:
            gain = -f[(f < 0) & (violation == 0)].sum()
        elif len(best_before) and not violation[row]:
            gain = best_before.f[0] - f[row]
        stretch = Stretch(len(f), float(violation[row]), float(f[row]), max(float(gain), 0.0))
        self.accounts[owner]._enter(stretch, run.space.dim + 3)

    def raise_error(self) -> None:
        """A search's error waits for an ask, so that every result of a tell is taken first."""
        error, self._error = self._error, None
        if error is not None:
            raise error

    def abandon(self, owner: int) -> None:
        """End a search. Its points that are out still count when they come."""
        if batch := self._ledger.rounds.get(owner):
            self._ledger.close(batch, self._run)
        for waiting in (self.results, self.batches, self.n_batches):
            waiting.pop(owner, None)
        self.accounts[owner].searching = False
        self.declined.add(owner)

    def _let_a_search_cut_in(self) -> None:
        """With several workers, one that is under way need not wait for another's long batch."""
        rounds = self._ledger.rounds
        if any(batch.n_unissued for batch in rounds.values()):
            for owner in self._order():
                if owner in rounds and rounds[owner].n_unissued:
                    return
                if owner in self.results and self._plan(owner):
                    return

    def _order(self) -> list[int]:
        run, accounts = self._run, self.accounts
        if not self._searches:
            return [COLONY]
        if self._cycle.step_ended:
            self._cycle.step_ended = False
            self.declined.clear()
            for account in accounts[1:]:
                account.due = True
        for owner in self._searches:
            account = accounts[owner]
            if account.n_idle < IDLE_AFTER or not account.n_idle % IDLE_PERIOD:
                account.weight = self._weight(owner)
            account.n_idle = 0 if account.weight or not account.any_time else account.n_idle + 1
        answer = self._hooks.share(run=run, accounts=accounts)
        try:
            order = [owner for owner in answer if accounts[owner].weight and owner >= 0]
        except (TypeError, IndexError):
            problem = f"{answer!r}, not a list of indices from 0 to {len(accounts) - 1}"
            raise self._hooks.share.fault(problem) from None
        self.colony_waits = COLONY not in order
        holders = [o for o, n in self.n_batches.items() if n <= LEASE and not accounts[o].any_time]
        if holders and not self.colony_waits:  # they take its turn, so that it can soon go on
            place = order.index(COLONY)
            order[place : place + 1] = holders
        return order

    def _weight(self, owner: int) -> float:
        account, hook = self.accounts[owner], self._searches[owner].suitability
        if owner in self.declined:
            return 0.0
        if not account.any_time:
            return PLAIN_WEIGHT if account.due or account.searching else 0.0
        weight = self._call(owner, hook) if len(self._run.best) else 0.0
        if weight is None:
            return 0.0 if owner in self.declined else PLAIN_WEIGHT
        if not (isinstance(weight, float | int | np.number | np.bool_) and 0 <= weight < np.inf):
            raise hook.fault(f"{weight!r}, not a number of at least 0")
        return float(weight)

    def _end_generation_if_due(self) -> None:
        """Take the colony as far as it goes without a new step, so that drivers see it at once."""
        cycle, rounds = self._cycle, self._ledger.rounds
        while COLONY not in rounds and cycle.stage != "tumble":
            if cycle.stage == "local" and COLONY not in (order := self._order()):
                idle = [owner for owner in order if owner not in rounds]
                if idle and self.colony_waits and not self._plan(idle[0]):
                    continue
            elif cycle.stage != "local" or self._run.n_steps:
                self._plan(COLONY)
                if cycle.is_paused and self._run.n_steps:
                    continue
            return

    def _plan(self, owner: int) -> bool:
        """Open the owner's next batch, if it has one."""
        run = self._run
        if owner == COLONY:
            position = self._cycle.plan()
        elif (position := self.batches.pop(owner, None)) is None:
            results = self.results.pop(owner, None)
            position = self._search(owner, results)
            if position is None and results is not None and not self.colony_waits:
                # It has ended, and its turn has not: it may begin again.
                position = self._search(owner, None) if self._weight(owner) else None
        if position is None:
            return False
        # A search needs exactly the points that it asks for.
        if run._visited and owner == COLONY:
            kept = len(self.x0)
            run._visited.add(self.x0)
            position = np.vstack([position[:kept], run._visited.freshen(position[kept:], run.rng)])
        x = run.space.decode(position)
        if run._visited and owner != COLONY:
            run._visited.add(x)
        if len(self.x0) and owner == COLONY:
            x[: len(self.x0)], self.x0 = self.x0, self.x0[:0]  # exact, not through the cube
        self._ledger.open(owner, position, x)
        self.accounts[owner].batch_size, self.scouts.taken = len(x), set()
        return True

    def _search(self, owner: int, results: Points | None) -> Array | None:
        account, hook = self.accounts[owner], self._searches[owner].go_on
        self._note_pending()
        batch = self._positions(owner, hook, results=results)
        # Where the colony waits, a search has one turn for each step.
        account.due, account.searching = False, batch is not None
        if batch is None:
            self.n_batches.pop(owner, None)
            if results is None:
                self.declined.add(owner)
            return None
        self.n_batches[owner] = self.n_batches.get(owner, 0) + 1
        return reflect(batch).copy()

    def _spare(self, owner: int) -> Candidate | None:
        """From the plugins that scout for anyone, else the owner's own, else a further tumble."""
        scouts, cycle = self.scouts, self._cycle
        shape = (None, self._run.space.dim)
        if scouts.spare.get(owner):
            return scouts.send(owner)
        unstocked = not scouts.spare.get(COLONY) and cycle.stage != "start"
        if unstocked and scouts.stock(COLONY, self._hooks.scout.optional(shape, run=self._run)):
            return scouts.send(COLONY)
        if owner == COLONY:
            scouts.stock(COLONY, *cycle.tumbles())
            return scouts.send(COLONY)
        hook = self._searches[owner].scout
        if not (self.accounts[owner].any_time and hook.plugins):
            return None
        self._note_pending()
        return scouts.send(owner) if scouts.stock(owner, self._positions(owner, hook)) else None

    def _note_pending(self) -> None:
        ledger = self._ledger
        if ledger.rounds or ledger.loose or len(self._run.pending):
            self._run.pending = ledger.pending()

    def _positions(self, owner: int, hook: Caller, **arguments: Any) -> Array | None:
        answer = self._call(owner, hook, **arguments)
        try:
            batch = None if answer is None else hook.numbers(answer, (None, self._run.space.dim))
        except PluginError as error:
            self._error, batch = error, None
            self.abandon(owner)
        return batch if batch is not None and len(batch) else None

    def _call(self, owner: int, hook: Caller, **arguments: Any) -> Any:
        try:
            return hook(run=self._run, **arguments)
        except Exception as error:
            self._error = hook.fault(repr(error), "raised")
            self._error.__cause__ = error
            self.abandon(owner)
            return None
