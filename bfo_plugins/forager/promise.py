"""More for a search whose progress points past the best, and less for one that shows none."""

import math
from collections.abc import Sequence

from bfo_plugins import Account, Run

# Tuned on BBOB and on CEC 2011.
BOOST = 6.0  # the most promising gets this many times its role more
HORIZON = 0.3  # progress is projected over this share of all the evaluations so far
PATIENCE_PER_VARIABLE = 30  # after so many evaluations with no promise, a search gets half
LEAST = 0.2  # of its role, however long it has shown none
LUCK = 10.0  # deviations of the noise, within which a promise counts for nothing
TRIFLE = 0.1  # a promise counts for less below this share of the colony's gap to the best


def factors(
    run: Run, accounts: Sequence[Account], ready: list[int], promising_at: dict[int, int]
) -> dict[int, float]:
    """By what to multiply each role. ``promising_at`` keeps each one's count when it last was."""
    if not len(run.best):
        return dict.fromkeys(ready, 1.0)
    feasible = not run.best.violation[0]
    best = float(run.best.f[0] if feasible else run.best.violation[0])
    promises, most, negligible = {}, 0.0, 1e-12 * abs(best) + LUCK * run.traits.noise
    for i in ready:
        value, rate = _trend(accounts[i], feasible, run.n_obj, 3 if i else 2)
        promise = best - value + rate * HORIZON * run.n_evals
        promises[i] = promise if promise > negligible else 0.0
        most = max(most, promises[i], TRIFLE * (value - best) if not i and value < math.inf else 0)
        if promises[i] or not i or run.noisy:  # the colony's share never wanes
            promising_at[i] = accounts[i].n_evals
    patience, most = PATIENCE_PER_VARIABLE * run.space.dim + 100, min(most, 1e300) or 1.0
    result = {}
    for i in ready:
        waned = max(LEAST, 1 / (1 + (accounts[i].n_evals - promising_at.get(i, 0)) / patience))
        result[i] = waned + BOOST * min(promises[i] / most, 1.0)
    return result


def _trend(account: Account, feasible: bool, n_obj: int, n_periods: int) -> tuple[float, float]:
    """Its best value of late, and how much that or the run's best has fallen for each evaluation.

    Its own fall counts only if it has lasted for ``n_periods``. That of one descent after another
    from afar is steep, and leads nowhere.
    """
    history = account.history
    if not history:
        return math.inf, 0.0
    length = max(len(history) // 3, 1)
    periods = [history[-(k + 1) * length : len(history) - k * length] for k in range(n_periods)]
    n_evals, gain = sum(one.n_evals for one in periods[0]), sum(one.gain for one in periods[0])
    if n_obj > 1 and feasible:
        return 0.0, gain / n_evals
    if feasible:
        lows = [min([s.f for s in part if not s.violation] or [math.inf]) for part in periods]
    else:
        lows = [min([s.violation for s in part] or [math.inf]) for part in periods]
    is_lasting = lows == sorted(lows) and lows[1] < math.inf
    return lows[0], max(lows[1] - lows[0] if is_lasting else 0.0, gain) / n_evals
