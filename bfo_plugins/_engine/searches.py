"""Every call to a search. One that raises is ended, and no result is lost by that."""

import math
from typing import Any

import numpy as np

from bfo_plugins._assembly.caller import Caller, PluginError, label
from bfo_plugins._assembly.hooks import Hooks, SearchHooks
from bfo_plugins._assembly.parts import Part
from bfo_plugins._engine.ledger import Ledger
from bfo_plugins._problem.space import Array, reflect
from bfo_plugins._state.account import USUAL_WEIGHT, Account
from bfo_plugins._state.points import Points
from bfo_plugins._state.run import Run

NUMBERS = (float, int, np.number, np.bool_)


class Searches:
    """The run's searches, each known by its owner number.

    Attributes:
        callers: the hooks of those that can work with this number of objectives.
        repeating: those that evaluate points again on purpose.
        results: those of each search's last batch, until its next turn.
        declined: those that had nothing to give. They are not asked again until something is new.
    """

    def __init__(self, run: Run, hooks: Hooks, ledger: Ledger) -> None:
        self._run = run
        self._ledger = ledger
        self._accounts = ledger.accounts
        self.callers: dict[int, SearchHooks] = {}
        self.repeating: set[int] = set()
        self.results: dict[int, Points] = {}
        self.declined: set[int] = set()
        self._error: PluginError | None = None
        for owner, search in enumerate(hooks.searches, 1):
            if run.n_obj == 1 or not getattr(search.plugin, "single_objective", False):
                self.callers[owner] = search
            if getattr(search.plugin, "repeats_points", False):
                self.repeating.add(owner)

    def note_end_of_step(self) -> None:
        self.declined.clear()
        for account in self._accounts[1:]:
            account.due = True

    def update_weights(self) -> None:
        """Ask each search what share it wants now, and write that into its account."""
        run = self._run
        has_a_result = len(run.best) > 0
        for owner, search in self.callers.items():
            account = self._accounts[owner]
            if owner in self.declined or (search.any_time and not has_a_result):
                account.weight = 0.0
            elif not search.any_time:
                account.weight = USUAL_WEIGHT if self._is_ready(search, account) else 0.0
            else:
                try:
                    answer = search.ask_suitability(run)
                except Exception as error:
                    self._blame(owner, search.suitability, error)
                    answer = 0.0
                is_idle = answer is False or (type(answer) is float and answer == 0)  # most are
                account.weight = 0.0 if is_idle else _weight_in(answer, search)

    def keep_results(self, owner: int, results: Points) -> None:
        """The search gets them only at its next turn, since the run will know more by then."""
        self.results[owner] = results

    def next_batch(self, owner: int) -> Array | None:
        """Give a search the results of its last batch, and return the positions of its next."""
        results = self.results.pop(owner, None)
        self._note_pending()
        batch = self._positions(owner, self.callers[owner].local_search, results=results)
        account = self._accounts[owner]
        account.due = False
        account.searching = batch is not None
        if batch is not None:
            return reflect(batch).copy()
        if results is None:
            self.declined.add(owner)
        return None

    def spare_positions(self, owner: int) -> Array | None:
        hook = self.callers[owner].scout
        if not hook.plugins:
            return None
        self._note_pending()
        return self._positions(owner, hook)

    def stops_waiting(self, owner: int) -> bool:
        return bool(self._call(owner, self.callers[owner].stop_waiting))

    def abandon(self, owner: int) -> None:
        """End a search. Its points that are out still count when they come."""
        if owner in self._ledger.batches:
            self._ledger.close(self._ledger.batches[owner], self._run)
        self.results.pop(owner, None)
        self._accounts[owner].searching = False
        self.declined.add(owner)

    def raise_error(self) -> None:
        """A search's error waits for an ask, so that every result of a tell is taken first."""
        error = self._error
        self._error = None
        if error is not None:
            raise error

    def _is_ready(self, search: SearchHooks, account: Account) -> bool:
        """For a search without ``bfo_suitability``."""
        if account.due or account.searching:
            return True
        # With a role it need not wait for the next step, or it could never get a large share.
        return len(self._run.colony) > 0 and self._run.role_of(search.plugin) is not None

    def _note_pending(self) -> None:
        if self._run.staggered or len(self._run.pending):
            self._run.pending = self._ledger.pending()

    def _positions(self, owner: int, hook: Caller, **arguments: Any) -> Array | None:
        """Call a hook that returns positions, and check them. An empty answer counts as None."""
        answer = self._call(owner, hook, **arguments)
        if answer is None:
            return None
        try:
            positions = hook.numbers(answer, (None, self._run.space.dim))
        except PluginError as error:
            self._error = error
            self.abandon(owner)
            return None
        return positions if len(positions) else None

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


def _weight_in(answer: Any, search: SearchHooks) -> float:
    if answer is None:
        return USUAL_WEIGHT
    if not (isinstance(answer, NUMBERS) and 0 <= answer < math.inf):
        raise search.suitability.fault(f"{answer!r}, not a number of at least 0")
    return float(answer)


def new_accounts(hooks: Hooks, parts: list[Part], pop_size: int) -> list[Account]:
    """Return the colony's account, and one for each search."""
    colony = Account("colony", batch_size=pop_size, registered="colony")
    return [colony, *(_new_account(search, parts) for search in hooks.searches)]


def _new_account(search: SearchHooks, parts: list[Part]) -> Account:
    name = label(search.plugin)
    account = Account(name, search.any_time, weight=0.0, registered=name)
    for part in parts:
        if part.plugin is search.plugin:
            account.registered = part.name or name
            account.listed_in = part.listed_in
    return account
