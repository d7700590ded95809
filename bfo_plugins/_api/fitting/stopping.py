"""When a fit ends by itself."""

import sys

import numpy as np

from bfo_plugins._engine.engine import Engine
from bfo_plugins._running.stopping import Limits
from bfo_plugins._state.run import Run

EXACT = "The fit is exact."
AGREED = "Independent starts agree."
SETTLED = "The cost has stopped falling."

# So many descents, of at least so many, must end within this share of the best cost.
N_AGREEING = 3
N_STARTS = 8
AGREEMENT = 1e-5

# An inexact fit has settled if the last two thirds of its run have gained nothing that matters.
LEAST_PER_VARIABLE = 60  # evaluations, for each variable and one more
EARLIER_SHARE = 1 / 3
CHECK_GROWTH = 1.1  # of the evaluations, between two checks
NEGLIGIBLE = 0.5  # of chi-square, where 1 is a move by one standard error
LUCK = 2.0  # deviations of the noise
N_LAST_REPEATS = 10  # under noise, they measure the answer


class UntilSettled(Limits):
    """Limits that are also met once a fit is exact, its starts agree, or its cost has settled."""

    def __init__(self, target: float | None, max_time: float | None) -> None:
        super().__init__(target, max_time, maxiter=None)
        self._checked_at = 0
        self._ends_at = np.inf

    def met(self, engine: Engine) -> str:
        run = engine.run
        reason = super().met(engine)
        if reason or not len(run.best) or run.best.violation[0]:
            return reason
        if 0.0 in run.minima and not run.noisy:
            return EXACT
        if run.traits.inexact or run.traits.rough:  # with no probe, only the second is found
            return SETTLED if self._wind_down(engine) else ""
        n_agreeing = sum(minimum <= run.best.f[0] * (1 + AGREEMENT) for minimum in run.minima)
        return AGREED if n_agreeing >= N_AGREEING and len(run.minima) >= N_STARTS else ""

    def _wind_down(self, engine: Engine) -> bool:
        """Returns whether it is over, once the cost has settled.

        Under noise it first lowers the engine's budget, at whose end the searches measure the
        answer. ``least_squares`` restores that afterwards.
        """
        run = engine.run
        least = max(LEAST_PER_VARIABLE * (run.space.dim + 1), CHECK_GROWTH * self._checked_at)
        if self._ends_at == np.inf and engine.n_evals >= least:
            self._checked_at = engine.n_evals
            if _has_settled(run):
                self._ends_at = engine.n_evals
                if run.noisy:
                    n_asked = engine.n_evals + len(run.evaluations._out)
                    engine.max_evals = min(
                        n_asked + N_LAST_REPEATS, engine.max_evals or sys.maxsize
                    )
                    self._ends_at = engine.max_evals
        return engine.n_evals >= self._ends_at


def _has_settled(run: Run) -> bool:
    table = run.evaluations._table
    f = table["f"][:, 0]
    costs = np.where((table["violation"] == 0) & np.isfinite(f), f, np.inf)[table["search"] != ""]
    earlier = costs[: int(EARLIER_SHARE * len(costs))].min(initial=np.inf)
    lowest = run.best.f[0]
    n_spare = max(run.best.residuals.size - run.space.dim, 1)  # the degrees of freedom
    return bool(earlier - lowest <= NEGLIGIBLE * lowest / n_spare + LUCK * run.traits.noise)
