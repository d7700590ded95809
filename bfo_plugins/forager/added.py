"""The share of a search that has no role: what it asks for, and more while it outdoes the rest.

Such a search has usually been added by the user, who wants to see what it can do.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from bfo_plugins import Account
from bfo_plugins.forager.prospects import rate_of_gain

MOST = 0.8  # of all evaluations, for these searches together
LEAST = 0.055  # of all evaluations; below that, one goes before anybody else
JUDGED_AFTER = 3  # of its evaluations, at the least
AFTER_WINS = 2.0  # the factor on its share after two wins in a row, since one may be luck
AFTER_A_LOSS = 0.6
N_LATEST = 2  # stretches over which rates are compared; each is about one step of a descent


@dataclass
class AddedSearches:
    """By owner, how each of these searches has been doing.

    Attributes:
        boosts: the factor on the share that it asks for.
        judged_at: every account's evaluations, and its own improvements, when it was last judged.
        rates_to_beat: the rate of gain of those others that were at work most recently.
        winners: those that won when they were last judged.
    """

    boosts: dict[int, float] = field(default_factory=dict)
    judged_at: dict[int, tuple[list[int], int]] = field(default_factory=dict)
    rates_to_beat: dict[int, float] = field(default_factory=dict)
    winners: set[int] = field(default_factory=set)

    def shares(self, accounts: Sequence[Account], owners: list[int]) -> dict[int, float]:
        shares = {}
        for owner in owners:
            weight = accounts[owner].weight
            asked = weight / (1 + weight)
            boost = self.boosts.get(owner, 1.0) * self._judge(accounts, owner)
            self.boosts[owner] = max(min(boost, MOST / asked), 1.0)
            shares[owner] = asked * self.boosts[owner]
        excess = max(sum(shares.values()) / MOST, 1.0)
        return {owner: share / excess for owner, share in shares.items()}

    def starved(self, accounts: Sequence[Account], owners: list[int], next_batch: int) -> list[int]:
        """Those that would have had too little, once a batch of this size had gone before them.

        Saving up is too slow for that early in a run, when one batch is much of all that is spent.
        """
        n_asked = sum(account.n_asked for account in accounts) + next_batch
        return [
            owner
            for owner in owners
            if accounts[owner].n_asked < min(LEAST, accounts[owner].weight) * n_asked
        ]

    def _judge(self, accounts: Sequence[Account], owner: int) -> float:
        """The factor on its boost: 1, unless it has done enough since it was last judged."""
        own = accounts[owner]
        n_evals_then, n_improved_then = self.judged_at.get(owner, ([0] * len(accounts), 0))
        if own.n_evals < n_evals_then[owner] + JUDGED_AFTER:
            return 1.0
        self.judged_at[owner] = [account.n_evals for account in accounts], own.n_improved
        others_stretches = []
        for account, n_evals in zip(accounts, n_evals_then, strict=True):
            if account is not own and account.n_evals > n_evals:
                others_stretches += account.history[-N_LATEST:]
        if others_stretches:
            self.rates_to_beat[owner] = rate_of_gain(others_stretches)

        has_improved = own.n_improved > n_improved_then
        is_faster = rate_of_gain(own.history[-N_LATEST:]) > self.rates_to_beat.get(owner, 0.0)
        if not (has_improved and is_faster):
            self.winners.discard(owner)
            return AFTER_A_LOSS
        if owner in self.winners:
            return AFTER_WINS
        self.winners.add(owner)
        return 1.0
