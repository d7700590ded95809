"""Fitting in a search that has no ``bfo_suitability``.

Such a search is written for the papers' cycle: it starts after one of the colony's steps, and
expects the colony to stand still until it ends. In ``forager`` the colony may seldom step, and must
not be held up for long.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from bfo_plugins import Account, Run
from bfo_plugins.forager.fair_queue import COLONY

LONGEST_HOLD = 20  # of the search's batches
MOST_WHILE_HOLDING = 0.15  # of all evaluations, up to which it takes the colony's turns meanwhile
# The colony is hurried while such a search has had less than this share, and a few points more.
WANTED_SHARE = 0.08
WANTED_POINTS = 4


@dataclass
class BetweenSteps:
    """By owner, what is known of these searches.

    Attributes:
        n_batches: those of its search that is under way.
        willing: those that gave points when they were last called. Many act only now and then.
    """

    n_batches: dict[int, int] = field(default_factory=dict)
    willing: set[int] = field(default_factory=set)

    def note_batches(self, accounts: Sequence[Account], served: list[int]) -> None:
        for owner in served:
            if owner != COLONY and not accounts[owner].any_time:
                self.n_batches[owner] = self.n_batches.get(owner, 0) + 1
                self.willing.add(owner)
        for owner in list(self.n_batches):
            if not accounts[owner].searching:
                del self.n_batches[owner]
        # One that is about to be called again has to show anew that it is willing.
        self.willing = {i for i in self.willing if accounts[i].searching or not accounts[i].due}

    def need_more_steps(self, run: Run, accounts: Sequence[Account]) -> bool:
        wanted = WANTED_SHARE * run.n_evals + WANTED_POINTS
        return any(accounts[owner].n_asked < wanted for owner in self.willing)

    def with_the_colony_held(
        self, run: Run, accounts: Sequence[Account], order: list[int]
    ) -> list[int]:
        """The order without the colony, for as long as one of these searches may hold it."""
        holders = [owner for owner, n in self.n_batches.items() if n <= LONGEST_HOLD]
        holders = [owner for owner in holders if owner in order]  # and so not at rest
        if not holders:
            return order
        most = MOST_WHILE_HOLDING * run.n_evals
        in_its_place = [owner for owner in holders if accounts[owner].n_asked < most]
        place = order.index(COLONY)
        return order[:place] + in_its_place + order[place + 1 :]
