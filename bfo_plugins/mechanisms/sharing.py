"""The papers' way to share evaluations."""

from collections.abc import Sequence

from bfo_plugins import Account, Run, hookimpl

COLONY = 0


class Turns:
    """After each chemotactic step every search runs to its end, and the colony waits.

    Of the roles, it knows only "rests".
    """

    @hookimpl
    def bfo_share(self, run: Run, accounts: Sequence[Account]) -> list[int]:
        waiting = [
            i for i, account in enumerate(accounts) if _has_a_turn(account, accounts[COLONY])
        ]
        if waiting:
            roles = run.roles()
            waiting = [i for i in waiting if roles.get(accounts[i].registered) != "rests"]
        return sorted(waiting, key=lambda i: accounts[i].n_asked / accounts[i].weight) or [COLONY]


def _has_a_turn(account: Account, colony: Account) -> bool:
    if not account.weight:
        return False
    # One that is always ready to start must not leave the colony far behind.
    is_far_ahead = account.any_time and account.n_asked > max(account.weight, 1) * colony.n_asked
    return account.searching or (account.due and not is_far_ahead)


MECHANISMS = {"turns": Turns}
