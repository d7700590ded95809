"""The papers' way to share evaluations."""

from collections.abc import Sequence

from bfo_plugins import Account, hookimpl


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


MECHANISMS = {"turns": Turns}
