"""Repeats of the favoured design, which say how good it is without the bias of its choice."""

import numpy as np
from scipy.special import ndtr, stdtrit

from bfo_plugins import Estimate, Points, Run, hookimpl
from bfo_plugins.toolkit import Array, best_of

LEAST = 8  # repeats of one design
SHARE, FINAL_SHARE = 0.02, 0.04  # of the evaluations so far, for the repeats of one design
# A new design is measured when the evaluations have grown so many times. With a known budget, the
# last one is what counts.
GROWTH, GROWTH_WITH_BUDGET = 1.3, 3.0
FIRST_LOOK = 3  # repeats, after which a design that is plainly no good is dropped
N_RACED = 4


class Repeats:
    """Under noise: evaluates the nominated design many times, and reports their mean as the result.

    It does so each time that the run has grown by a share, and with the last of a known budget.
    Where nothing has nominated a design, it first races a few of the best points.
    """

    single_objective = True

    def __init__(self) -> None:
        self.measured_at = 0
        self.settled: Points | None = None  # the repeats of the design that is reported
        self.fresh: Points | None = None  # those of the design that is being measured
        self.queue: list[Array] = []  # that design, and those to try if it is no good
        self.racing = False
        self.n_wanted = self.n_sent = 0

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        if not run.noisy:
            return 0.0
        growth = GROWTH if run.n_left == np.inf else GROWTH_WITH_BUDGET
        is_due = run.n_evals > growth * self.measured_at + 3 * LEAST and run.n_left > run.n_evals
        return bool(self.queue) or self.racing or is_due or _is_ending(run)

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        if not run.noisy:
            return None
        if results is None:
            return self._begin(run)
        if self.racing:
            means = [_mean(results[i::N_RACED]) for i in range(N_RACED)]
            self.racing, self.queue = False, [best_of(run, *means).position[0]]
            return self._repeat(run)
        self.queue[0] = results.position[0]  # a repair may have moved it
        self.fresh = self.fresh or results[:]
        if self._is_no_good():
            del self.queue[0]
            self.fresh, self.n_sent = None, 0
            if not self.queue and self.settled and _is_ending(run):
                self.queue, self.fresh = [self.settled.position[0]], self.settled
        elif self.n_sent >= self.n_wanted and not _is_ending(run):
            self.settled, self.fresh, self.queue = self._reported(), None, []
        self.measured_at = run.n_evals
        if repeats := self._reported():
            run.traits.noise = float(repeats.f[repeats.f < np.inf].std(ddof=1))
        return self._repeat(run) if self.queue else None

    @hookimpl
    def bfo_scout(self, run: Run) -> Array | None:
        if not self.queue or (self.n_sent >= self.n_wanted and not _is_ending(run)):
            return None
        self.n_sent += 1
        return self.queue[0][None]

    @hookimpl
    def bfo_evaluated(self, run: Run, points: Points, kind: str) -> None:
        """Each repeat counts as it comes, since the run may end in the middle of a batch."""
        if self.queue and kind in ("local", "late"):
            offsets = run.space.snap(points.position) - run.space.snap(self.queue[0][None])
            if len(own := points[np.abs(offsets).max(axis=1) < 1e-14]):
                self.fresh = Points.join(self.fresh, own) if self.fresh else own

    @hookimpl
    def bfo_estimate(self) -> Estimate | None:
        repeats = self._reported()
        return Estimate(_mean(repeats), _error(repeats)) if repeats else None

    def _begin(self, run: Run) -> Array:
        self.fresh, self.n_sent = None, 0
        self.n_wanted = max(LEAST, round(SHARE * run.n_evals))
        self.queue = list(run.nominees)
        if self.queue:
            return self._repeat(run)
        known = Points.join(run.best, run.colony) if len(run.colony) else run.best
        n_each = int(min(self.n_wanted, run.n_left / 2)) // N_RACED
        if not n_each:
            self.queue = [run.best.position[0]]
            return self._repeat(run)
        self.racing = True
        return np.tile(known.position[np.resize(run.rank(known), N_RACED)], (n_each, 1))

    def _repeat(self, run: Run) -> Array:
        size = max(
            min(self.n_wanted - self.n_sent, self.n_sent, int(min(run.n_left / 6, 1e9))), FIRST_LOOK
        )
        self.n_sent += size
        return np.tile(self.queue[0], (size, 1))

    def _is_no_good(self) -> bool:
        """Whether the fresh design surely fails, breaks a constraint, or is worse than the last."""
        assert self.fresh is not None
        fresh, settled = self.fresh[self.fresh.f < np.inf], self.settled
        if len(fresh) <= len(self.fresh) // 3:
            return True
        if len(fresh) < 2:
            return False
        doubt = fresh.constraints.std(axis=0, ddof=1) / np.sqrt(len(fresh))
        sureness = 0 if self.n_sent >= self.n_wanted and len(self.queue) > 1 else 2
        if (fresh.constraints.mean(axis=0) > sureness * doubt).any():
            return True
        if not settled or _mean(settled).violation[0]:
            return False
        error = np.hypot(_error(fresh), _error(settled))
        return _mean(fresh).f[0] - _mean(settled).f[0] > 3 * error

    def _reported(self) -> Points | None:
        """The fresh design, once it is measured well enough and unless it alone is infeasible."""
        n_good = int((self.fresh.f < np.inf).sum()) if self.fresh else 0
        if not self.fresh or n_good < (LEAST - 2 if self.settled else 2):
            return self.settled
        if self.settled and _mean(self.fresh).violation[0] > _mean(self.settled).violation[0]:
            return self.settled
        return self.fresh


def _is_ending(run: Run) -> bool:
    budget = run.n_evals + run.n_left
    return run.n_left <= min(max(LEAST + 2, FINAL_SHARE * budget), budget / 4) < np.inf


def _mean(repeats: Points) -> Points:
    good = repeats[repeats.f < np.inf]
    if not len(good):
        return repeats[:1]
    f, constraints = good.f.mean(keepdims=True), good.constraints.mean(axis=0, keepdims=True)
    return Points.of(good.position[-1:], f, constraints, good.tickets[-1:])


def _error(repeats: Points) -> float:
    """The standard error, widened for few repeats so that two errors still cover 95% (Student)."""
    f = repeats.f[repeats.f < np.inf]
    return float(f.std(ddof=1) / np.sqrt(len(f)) * stdtrit(len(f) - 1, ndtr(2)) / 2)
