"""Who gives the next points: the colony or one of the searches, as ``bfo_share`` decides."""

from typing import Any

import numpy as np

from bfo_plugins._assembly.hooks import Caller, Hooks, PluginError, label
from bfo_plugins._assembly.parts import Part
from bfo_plugins._engine.cycle import Cycle
from bfo_plugins._engine.ledger import COLONY, Candidate, Ledger, Round
from bfo_plugins._engine.scouts import Scouts
from bfo_plugins._state.account import Account, Stretch
from bfo_plugins._state.points import Points
from bfo_plugins._state.space import Array, reflect

IDLE_AFTER, IDLE_PERIOD = 300, 16  # a search that has long asked for nothing is asked less often
NUMBERS = (float, int, np.number, np.bool_)


class Dispatcher:
    """Opens batches, gives each its results, and keeps the accounts.

    An *owner* is an index into ``accounts``: the colony, and then the searches.
    """

    def __init__(
        self, cycle: Cycle, hooks: Hooks, ledger: Ledger, parts: list[Part], x0: Array
    ) -> None:
        self._run, self._cycle, self._hooks, self._ledger = cycle.run, cycle, hooks, ledger
        self.scouts = Scouts(cycle, ledger)
        self.accounts = [Account("colony", batch_size=self._run.pop_size, registered="colony")]
        self._searches = {}
        self.repeating_owners = {
            owner
            for owner, search in enumerate(hooks.searches, 1)
            if getattr(search.plugin, "repeats_points", False)
        }
        for owner, search in enumerate(hooks.searches, 1):
            name = label(search.plugin)
            part = next((part for part in parts if part.plugin is search.plugin), Part(None, {}))
            account = Account(name, search.any_time, weight=0.0, listed_in=part.listed_in)
            account.registered = part.name or name
            if part.listed_in:  # until they show theirs; one that was added is tried early
                account.batch_size = self._run.space.dim + 1
            self.accounts.append(account)
            if self._run.n_obj == 1 or not getattr(search.plugin, "single_objective", False):
                self._searches[owner] = search
        self.x0 = x0
        self.results: dict[int, Points] = {}  # by search, until its next turn
        self.declined: set[int] = set()  # had nothing to give, and nothing has been learned since
        self._error: PluginError | None = None

    def next_source(self) -> Round | Candidate:
        """A batch with points still to hand out, or else one spare point."""
        rounds = self._ledger.rounds
        first = rounds.get(COLONY)
        if first and len(first.x) - first.n_unissued < len(self._cycle.warm_start):
            return first  # nobody cuts in before the user's starting points
        for batch in rounds.values():
            # One worker finishes the batch that it has begun. With several, others may cut in.
            if 0 < batch.n_unissued < len(batch.x) and not self._run.staggered:
                return batch
        while True:
            self.raise_error()
            for owner in self._order():
                if owner not in rounds:
                    # A batch that is much larger than its owner's last is put to `bfo_share` again.
                    leeway = 2 + min(self._run.n_evals, self._run.n_left) / 20
                    expected = self.accounts[owner].batch_size + leeway
                    if self._plan(owner) and rounds[owner].n_unissued <= expected:
                        return rounds[owner]
                    break
                if rounds[owner].n_unissued:
                    return rounds[owner]
                if owner != COLONY and self._call(owner, self._searches[owner].stop_waiting):
                    self.finish(owner, self._ledger.close(rounds[owner], self._run))
                    break
                if spare := self._spare(owner):
                    return spare
            else:
                if unissued := [batch for batch in rounds.values() if batch.n_unissued]:
                    return unissued[0]
                if not rounds:  # nobody else can go, so the colony must
                    self._plan(COLONY)
                elif spare := self._spare(COLONY):
                    return spare

    def finish(self, owner: int, results: Points) -> None:
        """Take the results of a batch that has been closed."""
        self.scouts.spare, self.scouts.taken = {}, set()
        if owner == COLONY:
            self._cycle.absorb(results)
        else:
            self.results[owner] = results  # it will know more by its next turn
        self._end_generation_if_due()

    def enter(self, owner: int, points: Points, best_before: Points) -> None:
        """Credit results to their owner's account."""
        self.declined.clear()
        self.accounts[owner].n_evals += len(points)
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
        self.results.pop(owner, None)
        self.accounts[owner].searching = False
        self.declined.add(owner)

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
                account.weight = 0.0 if owner in self.declined else self._weight(owner)
            account.n_idle = 0 if account.weight or not account.any_time else account.n_idle + 1
        answer = self._hooks.share(run=run, accounts=accounts)
        try:
            return [owner for owner in answer if accounts[owner].weight and owner >= 0]
        except (TypeError, IndexError):
            problem = f"{answer!r}, not a list of indices from 0 to {len(accounts) - 1}"
            raise self._hooks.share.fault(problem) from None

    def _weight(self, owner: int) -> float:
        search = self._searches[owner]
        try:
            weight = search.weight(self._run, self.accounts[owner])
        except Exception as error:
            self._blame(owner, search.suitability, error)
            return 0.0
        if not (isinstance(weight, NUMBERS) and 0 <= weight < np.inf):
            raise search.suitability.fault(f"{weight!r}, not a number of at least 0")
        return float(weight)

    def _end_generation_if_due(self) -> None:
        """Take the colony as far as it goes without a new step, so that drivers see it at once."""
        cycle, rounds = self._cycle, self._ledger.rounds
        while COLONY not in rounds and cycle.stage != "tumble":
            if cycle.stage != "local":
                self._plan(COLONY)
            elif COLONY in (order := self._order()):
                cycle.go_on()
            else:  # the colony waits, and the searches may turn out to have nothing more to do
                idle = [owner for owner in order if owner not in rounds]
                if not idle or self._plan(idle[0]):
                    return

    def _plan(self, owner: int) -> bool:
        """Open the owner's next batch, if it has one."""
        run = self._run
        if owner == COLONY:
            self._cycle.go_on()
            position = self._cycle.plan()
        else:
            position = self._search(owner, self.results.pop(owner, None))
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
        if batch is None and results is None:
            self.declined.add(owner)
        return None if batch is None else reflect(batch).copy()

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
        if not hook.plugins:
            return None
        self._note_pending()
        return scouts.send(owner) if scouts.stock(owner, self._positions(owner, hook)) else None

    def _note_pending(self) -> None:
        if self._run.staggered or len(self._run.pending):
            self._run.pending = self._ledger.pending()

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
            self._blame(owner, hook, error)
            return None
        except BaseException:  # Ctrl-C may have left it in any state
            self.abandon(owner)
            raise

    def _blame(self, owner: int, hook: Caller, error: Exception) -> None:
        self._error = hook.fault(repr(error), "raised")
        self._error.__cause__ = error
        self.abandon(owner)
