"""Who gets the next evaluations: the colony, or one of the searches."""

import math
from collections.abc import Sequence

from bfo_plugins import Account, Run, hookimpl

BOOST = 6.0  # the most promising gets this many times more than it asks for
HORIZON = 0.3  # progress is projected over this share of all the evaluations so far
PATIENCE_PER_VARIABLE = 30  # after so many evaluations with no promise, a search gets half
LEAST = 0.2  # of what it asks for, however long it has shown none
TRIFLE = 0.1  # a promise counts for less below this share of the colony's gap to the best


class Turns:
    """After each chemotactic step every search runs to its end, and the colony waits."""

    @hookimpl
    def bfo_share(self, accounts: Sequence[Account]) -> list[int]:
        def has_a_turn(account: Account) -> bool:
            # One that is always ready to start must not leave the colony far behind.
            greedy = account.n_asked > max(account.weight, 1) * accounts[0].n_asked
            return account.searching or (account.due and not (account.any_time and greedy))

        ready = [i for i, account in enumerate(accounts) if account.weight and has_a_turn(account)]
        return sorted(ready, key=lambda i: accounts[i].n_asked / accounts[i].weight) or [0]


class Progress:
    """Each gets the share that it asks for, and more while its progress points past the best.

    Its *promise* is how far past the best its recent rate of gain would carry it.

    Evaluations are saved up at those rates, and whoever is first to afford a batch goes next
    (weighted fair queueing).
    """

    def __init__(self) -> None:
        self.savings: list[float] = []
        self.shares: list[float] = []
        self.n_asked: list[int] = []
        self.promising_at: list[int] = []
        self.trends: list[tuple[int, float, float]] = []  # as of so many results: value and rate

    @hookimpl
    def bfo_share(self, run: Run, accounts: Sequence[Account]) -> list[int]:
        if len(self.savings) != len(accounts):
            self.savings, self.shares = [0.0] * len(accounts), [0.0] * len(accounts)
            self.n_asked = [account.n_asked for account in accounts]
            self.promising_at = [account.n_evals for account in accounts]
            self.trends = [(0, math.inf, 0.0)] * len(accounts)
        spent = [account.n_asked - n for account, n in zip(accounts, self.n_asked, strict=True)]
        if total := sum(spent):
            for i, (account, share, cost) in enumerate(
                zip(accounts, self.shares, spent, strict=True)
            ):
                if share or cost:
                    saved = self.savings[i] + total * share - cost
                    self.savings[i], self.n_asked[i] = (
                        min(saved, account.batch_size),
                        account.n_asked,
                    )
        weights = self._weights(run, {i: one for i, one in enumerate(accounts) if one.weight})
        whole = sum(weights.values())
        self.shares = [weights.get(i, 0.0) / whole for i in range(len(accounts))]
        return sorted(
            weights, key=lambda i: (accounts[i].batch_size - self.savings[i]) / weights[i]
        )

    def _weights(self, run: Run, accounts: dict[int, Account]) -> dict[int, float]:
        if not len(run.best):
            return {i: account.weight for i, account in accounts.items()}
        feasible = not run.best.violation[0]
        best = float(run.best.f[0] if feasible else run.best.violation[0])
        promises = {}
        for i, account in accounts.items():
            if self.trends[i][0] != account.n_evals:
                self.trends[i] = (account.n_evals, *_trend(account, feasible, run.n_obj))
            _, value, rate = self.trends[i]
            promise = best - value + rate * HORIZON * run.n_evals
            promises[i] = promise if promise > 1e-12 * abs(best) else 0.0
            if promises[i] or not i:  # the colony's share never wanes
                self.promising_at[i] = account.n_evals
        patience, behind = PATIENCE_PER_VARIABLE * run.space.dim + 100, self.trends[0][1] - best
        most = min(max(*promises.values(), TRIFLE * behind if behind < math.inf else 0), 1e300) or 1
        weights = {}
        for i, account in accounts.items():
            waned = max(LEAST, 1 / (1 + (account.n_evals - self.promising_at[i]) / patience))
            weights[i] = account.weight * (waned + BOOST * min(promises[i] / most, 1.0))
        return weights


def _trend(account: Account, feasible: bool, n_obj: int) -> tuple[float, float]:
    """Its best value of late, and how much that has fallen for each evaluation."""
    history = account.history
    length = max(len(history) // 3, 1)
    recent, earlier = history[-length:], history[-2 * length : -length]
    n_evals, gain = sum(one.n_evals for one in recent), sum(one.gain for one in recent)
    if n_obj > 1 and feasible:
        return 0.0, gain / n_evals
    now, before = (
        min(
            (
                one.violation if not feasible else math.inf if one.violation else one.f
                for one in part
            ),
            default=math.inf,
        )
        for part in (recent, earlier)
    )
    return now, max(before - now if before < math.inf else 0.0, gain) / n_evals


MECHANISMS = {"turns": Turns, "progress": Progress}
