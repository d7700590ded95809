"""The share of a search that the user has added: what it asks for, and more while it wins."""

from collections.abc import Sequence
from typing import Any

from bfo_plugins import Account, Run

MOST = 0.8  # of all evaluations, for the added searches together
RISE, FALL = 2.0, 0.6  # of its share, after a verdict
VERDICT_AFTER = 3  # of its evaluations, at the least


def new_form() -> dict[str, Any]:
    """What is kept of the added searches' recent form, as plain data for a checkpoint."""
    return {"best": None, "seen": {}, "log": [], "judged": {}, "boost": {}}


def shares(
    run: Run, accounts: Sequence[Account], added: list[int], form: dict[str, Any]
) -> dict[int, float]:
    """For each of the ``added``, its share of all evaluations."""
    _note_gains(run, accounts, form)
    result = {}
    for i in added:
        account = accounts[i]
        asked, boost = account.weight / (1 + account.weight), form["boost"].get(i, 1.0)
        n_evals, n_improved, has_won = form["judged"].get(i, (0, 0, False))
        if account.n_evals >= n_evals + VERDICT_AFTER:
            wins = account.n_improved > n_improved and _outdoes_the_rest(run, i, form["log"])
            boost *= FALL if not wins else RISE if has_won else 1.0  # one win may be luck
            form["boost"][i] = boost = max(min(boost, MOST / asked), 1.0)
            form["judged"][i] = account.n_evals, account.n_improved, wins
        result[i] = asked * boost
    excess = max(sum(result.values()) / MOST, 1.0)
    return {i: share / excess for i, share in result.items()}


def _note_gains(run: Run, accounts: Sequence[Account], form: dict[str, Any]) -> None:
    """Log who has spent what since the last call, and what that gained."""
    best = (run.best.violation[0], run.best.f[0]) if len(run.best) else None
    fall = 0.0
    if best and (before := form["best"]):
        fall = float(before[0] - best[0] or before[1] - best[1])
    form["best"] = best
    for i, account in enumerate(accounts):
        n_evals, n_improved = form["seen"].get(i, (0, 0))
        if account.n_evals > n_evals:
            n_new = account.n_improved - n_improved
            gain = n_new if run.n_obj > 1 else fall if n_new else 0.0
            form["log"].append((i, account.n_evals - n_evals, gain))
            form["seen"][i] = account.n_evals, account.n_improved
    del form["log"][:-500]


def _outdoes_the_rest(run: Run, owner: int, log: list[tuple[int, int, float]]) -> bool:
    """Whether it has gained more for each evaluation, while a descent could have made two steps."""
    n_own = n_others = 0
    own_gain = others_gain = 0.0
    for i, n_evals, gain in reversed(log):
        if i == owner:
            n_own, own_gain = n_own + n_evals, own_gain + gain
        else:
            n_others, others_gain = n_others + n_evals, others_gain + gain
        if n_own and n_others > 2 * run.space.dim + 10:
            break
    return own_gain * n_others > others_gain * n_own
