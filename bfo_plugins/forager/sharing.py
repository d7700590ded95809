"""``forager``'s way to share evaluations."""

from collections.abc import Sequence

from bfo_plugins import Account, Run, hookimpl
from bfo_plugins.forager import added, promise
from bfo_plugins.forager.policy import Opens, opening_length, roles_for

COLONY = 0
FLOOR = 0.055  # of all evaluations, below which an added search goes first
LEASE = 20  # batches for which a search without `bfo_suitability` can hold the colony still
MOST_ON_LEASE = 0.15  # of all evaluations, up to which it then takes the colony's turns too


class Progress:
    """Each gets the share of its role, and more while its progress points past the best.

    The colony and the searches of "portfolio" have roles, by the kind of problem. A search that you
    add gets the share that it asks for, and up to 80% while it gains faster than the rest.

    Evaluations are saved up at those rates, and whoever is first to afford a batch goes next
    (weighted fair queueing).
    """

    state_version = 2

    def __init__(self) -> None:
        self.shares: dict[int, float] = {}  # of all evaluations; like the rest, by account
        self.savings: dict[int, float] = {}
        self.n_asked: list[int] = []
        self.reviewed_at, self.reviewed_with = 0, list[int]()
        self.begun: set[int] = set()
        self.opened: set[int] = set()  # those whose opening is over
        self.promising_at: dict[int, int] = {}
        self.form = added.new_form()
        self.leases: dict[int, int] = {}  # the batches of a search that holds the colony
        self.gave_points: dict[int, bool] = {}  # when such a search was last called

    @hookimpl
    def bfo_share(self, run: Run, accounts: Sequence[Account]) -> list[int]:
        self._settle(accounts)
        ready = [i for i, account in enumerate(accounts) if account.weight]
        ended = {i for i in self.begun - self.opened if not accounts[i].searching}
        self.opened |= ended
        has_added = not all(account.listed_in == "portfolio" for account in accounts[1:])
        is_stale = run.n_evals > 1.02 * self.reviewed_at or ready != self.reviewed_with
        if is_stale or has_added or ended:
            self.shares = self._review(run, accounts)
            self.reviewed_at, self.reviewed_with = run.n_evals, ready

        def wait(i: int) -> float:
            return (accounts[i].batch_size - self.savings.get(i, 0.0)) / self.shares[i]

        order = sorted(self.shares, key=wait)
        if run.noisy:  # no long batch may swallow the last evaluations, which measure the answer
            order.sort(key=lambda i: max(accounts[i].batch_size, run.n_left / 3, 4))
        order += [COLONY] * (COLONY not in order)  # if nobody else can go
        if not has_added:
            return order
        # Workers that the leader cannot use must not all fall to an added search.
        overdrawn = [i for i in _added(accounts) if self.savings.get(i, 0.0) < -1]
        order = [i for i in order if i not in overdrawn] + overdrawn
        # Saving up is too slow where the next batch is large beside all that has been spent.
        soon = sum(self.n_asked) + accounts[order[0]].batch_size
        starved = [
            i for i in _added(accounts) if self.n_asked[i] < min(FLOOR, accounts[i].weight) * soon
        ]
        return self._with_leases(run, accounts, list(dict.fromkeys(starved + order)))

    def _settle(self, accounts: Sequence[Account]) -> None:
        """Charge each for what it has spent since the last call, and pay each its share of that."""
        before, self.n_asked = self.n_asked, [account.n_asked for account in accounts]
        if not before or before == self.n_asked:
            return
        total = sum(self.n_asked) - sum(before)
        longest = max(accounts[i].batch_size for i in [COLONY, *self.shares])
        for i, share in self.shares.items():
            saved = self.savings.get(i, 0.0) + total * share - (self.n_asked[i] - before[i])
            # An added search with small batches keeps what it earned during another's long one.
            extra = share * max(longest, total) if i and accounts[i].listed_in != "portfolio" else 0
            self.savings[i] = min(saved, accounts[i].batch_size + extra)
            if i != COLONY and self.n_asked[i] > before[i]:
                self.begun.add(i)
                if not accounts[i].any_time:
                    self.leases[i], self.gave_points[i] = self.leases.get(i, 0) + 1, True

    def _review(self, run: Run, accounts: Sequence[Account]) -> dict[int, float]:
        roles, weights = roles_for(run), {}
        for i, account in enumerate(accounts):
            if account.n_asked > opening_length(run):
                self.opened.add(i)
            role = roles.get(account.registered, 0.0)
            if isinstance(role, Opens):
                role = role.later if i in self.opened else role.first
            if role and account.weight:
                weights[i] = role
        weights = weights or {COLONY: 1.0}
        factors = promise.factors(run, accounts, list(weights), self.promising_at)
        whole = sum(weights[i] * factors[i] for i in weights)
        shares = {i: weights[i] * factors[i] / whole for i in weights}
        ours = _added(accounts)
        if not ours and all(account.any_time for account in accounts[1:]):
            return shares
        asked = added.shares(run, accounts, ours, self.form)
        if self._one_waits_for_a_step(run, accounts):
            asked[COLONY] = (1 - sum(asked.values())) / 2
        rest = 1 - sum(asked.values())
        return {i: rest * shares.get(i, 0.0) + asked.get(i, 0.0) for i in shares | asked}

    def _one_waits_for_a_step(self, run: Run, accounts: Sequence[Account]) -> bool:
        """Whether a search that goes only after the colony's steps is short of its share."""
        for i, account in enumerate(accounts[1:], 1):
            if account.due and not account.any_time and i not in self.leases:
                self.gave_points[i] = False  # until it does
            elif self.gave_points.get(i) and account.n_asked < 0.08 * run.n_evals + 4:
                return True
        return False

    def _with_leases(self, run: Run, accounts: Sequence[Account], order: list[int]) -> list[int]:
        """A search without ``bfo_suitability`` expects the colony to stand still."""
        self.leases = {i: n for i, n in self.leases.items() if accounts[i].searching}
        holders = [i for i, n in self.leases.items() if n <= LEASE]
        if not holders:
            return order
        place = order.index(COLONY)
        hurried = [i for i in holders if accounts[i].n_asked < MOST_ON_LEASE * run.n_evals]
        return order[:place] + hurried + order[place + 1 :]


def _added(accounts: Sequence[Account]) -> list[int]:
    """The searches that the user has added, and that are ready."""
    return [
        i for i, one in enumerate(accounts) if i and one.weight and one.listed_in != "portfolio"
    ]
