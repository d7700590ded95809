"""Weighted fair queueing: shares of the evaluations, kept although batches differ in size."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from bfo_plugins import Account

COLONY = 0  # its account; the searches' follow


@dataclass
class FairQueue:
    """Each owner earns its share of every evaluation that anybody spends, and pays for its own.

    Whoever will first have saved up for a batch goes next.

    Attributes:
        shares, savings: by owner; the second in evaluations.
        n_asked: what each account had spent at the last settlement.
    """

    shares: dict[int, float] = field(default_factory=dict)
    savings: dict[int, float] = field(default_factory=dict)
    n_asked: list[int] = field(default_factory=list)

    def settle(
        self, accounts: Sequence[Account], batch_sizes: list[int], guaranteed: Collection[int]
    ) -> list[int]:
        """Book what has been spent since the last call, and return who spent it.

        Nobody saves up for more than one batch, or it would later take many turns in a row. But the
        ``guaranteed`` owners, whose batches may be small, keep what they earn during a long one.
        """
        before = self.n_asked
        self.n_asked = [account.n_asked for account in accounts]
        if not before or before == self.n_asked:
            return []
        spent = [now - earlier for now, earlier in zip(self.n_asked, before, strict=True)]
        total = sum(spent)
        for owner, share in self.shares.items():
            limit: float = batch_sizes[owner]
            if owner in guaranteed:
                longest = max(batch_sizes[other] for other in [COLONY, *self.shares])
                limit += share * max(longest, total)
            balance = self.savings.get(owner, 0.0) + share * total - spent[owner]
            self.savings[owner] = min(balance, limit)
        return [owner for owner in self.shares if spent[owner]]

    def order(self, batch_sizes: list[int]) -> list[int]:
        def evaluations_to_wait(owner: int) -> float:
            return (batch_sizes[owner] - self.savings.get(owner, 0.0)) / self.shares[owner]

        return sorted(self.shares, key=evaluations_to_wait)

    def is_overdrawn(self, owner: int) -> bool:
        """By more than one evaluation."""
        return self.savings.get(owner, 0.0) < -1
