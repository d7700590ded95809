"""``forager``'s scheduler: it turns roles into shares, and shares into the order of who goes next.

An *owner* is the colony or a search, known by the index of its account. Its *share* is the part of
all evaluations that it should get, from 0 to 1. It is *ready* if it has something to do, which a
positive ``weight`` in its account says.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from bfo_plugins import Account, Run, hookimpl
from bfo_plugins.forager import policy
from bfo_plugins.forager.added import AddedSearches
from bfo_plugins.forager.between_steps import BetweenSteps
from bfo_plugins.forager.fair_queue import COLONY, FairQueue
from bfo_plugins.forager.prospects import Prospects
from bfo_plugins.hookspecs import Role

PARTS_OF_ROLES = {
    "opens": 256,
    "leads": 32,
    "follows": 4,
    "beside": 1,
    "background": 0.25,
    "rests": 0,
}
REVIEW_GROWTH = 1.02  # of the evaluations, after which the shares are worked out again
# An opening also ends after some hundred steps of a descent.
OPENING_PER_VARIABLE = 150
BASE_OPENING = 200
# Under noise, a batch waits if it would take over a third of what is left, and is not tiny.
MOST_OF_THE_REST = 1 / 3
TINY_BATCH = 4


@dataclass
class Review:
    """How things stood when the shares were last worked out.

    Attributes:
        ready: the owners that had something to do.
        without_role: the searches to which no plugin had given a role.
    """

    n_evals: int = 0
    ready: list[int] = field(default_factory=list)
    without_role: list[int] = field(default_factory=list)


@dataclass
class Openings:
    """Those owners whose first search has ``begun``, and those for which it has ``ended``."""

    begun: set[int] = field(default_factory=set)
    ended: set[int] = field(default_factory=set)

    def update(self, run: Run, accounts: Sequence[Account], served: list[int]) -> bool:
        """Returns whether one has just ended."""
        self.begun.update(served)
        longest = OPENING_PER_VARIABLE * run.space.dim + BASE_OPENING
        over = set()
        for owner in self.begun - self.ended:
            has_finished = owner != COLONY and not accounts[owner].searching
            if has_finished or accounts[owner].n_asked > longest:
                over.add(owner)
        self.ended |= over
        return bool(over)


class Progress:
    """Each gets the share of its role, and more while its progress points past the best.

    It also gives ``forager``'s searches their roles, by the kind of problem. A search with no role
    gets the share that it asks for, and up to 80% while it gains faster than the rest.
    """

    def __init__(self) -> None:
        self.review = Review()
        self.queue = FairQueue()
        self.openings = Openings()
        self.prospects = Prospects()
        self.added = AddedSearches()
        self.between_steps = BetweenSteps()

    @hookimpl(trylast=True)  # so that any other plugin amends it
    def bfo_roles(self, run: Run) -> dict[str, Role]:
        return policy.roles_for(run)

    @hookimpl
    def bfo_share(self, run: Run, accounts: Sequence[Account]) -> list[int]:
        sizes = self._batch_sizes(run, accounts)
        served = self.queue.settle(accounts, sizes, guaranteed=self.review.without_role)
        self.between_steps.note_batches(accounts, served)
        ready = [owner for owner, account in enumerate(accounts) if account.weight]
        an_opening_has_ended = self.openings.update(run, accounts, served)
        if an_opening_has_ended or self._is_review_due(run, ready):
            self._review(run, accounts, ready)
            sizes = self._batch_sizes(run, accounts)

        order = self.queue.order(sizes)
        if run.noisy:  # the last evaluations measure the answer, and no batch may swallow them
            harmless = max(MOST_OF_THE_REST * run.n_left, TINY_BATCH)
            order.sort(key=lambda owner: max(sizes[owner], harmless))  # ties keep their order
        if COLONY not in order:
            order.append(COLONY)  # it goes if nobody else can
        if self.review.without_role:
            order = self._within_their_shares(run, accounts, order, sizes)
        return self.between_steps.with_the_colony_held(run, accounts, order)

    def _batch_sizes(self, run: Run, accounts: Sequence[Account]) -> list[int]:
        """What each owner's next batch is expected to cost: as much as its last.

        Before its first, that of a search with a role is taken for a gradient's, while one without
        counts as a single point, so that it is tried early.
        """
        sizes = [account.batch_size for account in accounts]
        for owner in self.queue.shares:
            if (
                owner != COLONY
                and not accounts[owner].n_asked
                and owner not in self.review.without_role
            ):
                sizes[owner] = run.space.dim + 1
        return sizes

    def _is_review_due(self, run: Run, ready: list[int]) -> bool:
        """A review takes time, so it waits for a change. A search with no role changes quickly."""
        last = self.review
        is_old = run.n_evals > REVIEW_GROWTH * last.n_evals
        return is_old or ready != last.ready or bool(last.without_role)

    def _review(self, run: Run, accounts: Sequence[Account], ready: list[int]) -> None:
        """Read the roles, and work the shares out again."""
        roles = run.roles()
        searches = range(COLONY + 1, len(accounts))
        without_role = [owner for owner in searches if accounts[owner].registered not in roles]
        self.review = Review(run.n_evals, ready, without_role)
        self.queue.shares = self._shares(run, accounts, roles)

    def _shares(
        self, run: Run, accounts: Sequence[Account], roles: dict[str, Role]
    ) -> dict[int, float]:
        """The searches without a role get theirs first, and the roles divide the rest."""
        shares = self.added.shares(accounts, self._ready_without_role(accounts))
        if self.between_steps.need_more_steps(run, accounts):
            shares[COLONY] = (1 - sum(shares.values())) / 2
        rest = 1 - sum(shares.values())

        weights = self._weights_of_roles(accounts, roles) or {COLONY: 1.0}
        factors = self.prospects.factors(run, accounts, list(weights))
        weights = {owner: weight * factors[owner] for owner, weight in weights.items()}
        total = sum(weights.values())
        by_role = {
            owner: shares.pop(owner, 0.0) + rest * weights[owner] / total for owner in weights
        }
        return by_role | shares

    def _ready_without_role(self, accounts: Sequence[Account]) -> list[int]:
        return [owner for owner in self.review.without_role if accounts[owner].weight]

    def _weights_of_roles(
        self, accounts: Sequence[Account], roles: dict[str, Role]
    ) -> dict[int, float]:
        """Those of the owners that have something to do, and do not rest."""
        weights = {}
        for owner in self.review.ready:
            role = roles.get(accounts[owner].registered)
            if isinstance(role, tuple):
                first, later = role
                role = later if owner in self.openings.ended else first
            if role is not None and PARTS_OF_ROLES[role]:
                weights[owner] = PARTS_OF_ROLES[role]
        return weights

    def _within_their_shares(
        self, run: Run, accounts: Sequence[Account], order: list[int], sizes: list[int]
    ) -> list[int]:
        """The order, with the searches without a role first if starved, and last if overdrawn."""
        added = self._ready_without_role(accounts)
        # The workers that the leader cannot use must not all fall to such a search.
        overdrawn = [owner for owner in added if self.queue.is_overdrawn(owner)]
        order = [owner for owner in order if owner not in overdrawn] + overdrawn
        starved = self.added.starved(
            accounts, added, next_batch=max(sizes[order[0]], run.space.dim)
        )
        return starved + [owner for owner in order if owner not in starved]
