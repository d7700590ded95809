"""Hooke and Jeeves' pattern search, as in Mezura-Montes Fig. 2 and 3."""

import math

import numpy as np

from bfo_plugins import Points, Run, hookimpl
from bfo_plugins.toolkit import Array, is_due, number, replace_worst, whole

MAX_EXPLORATIONS = 500  # along a curved constraint it can creep for ever
MIN_TRAVEL = 1e-3  # of the step; a shorter move is rounding, which a pattern move would repeat
ROUNDING = 1e-9  # so that 0.07 of 100 bacteria is 7, and not 8
PATTERN_MOVE = -1  # in place of the variable being explored, while a pattern move is out


class HookeJeeves:
    """Pattern search from the best share of the colony; the results replace the worst.

    Args:
        n_chemotactic: the chemotactic steps in one cycle.
        search_cycles: the cycles between two searches.
        search_share: the share of the colony, best first, that a search starts from.
        search_step: the first step, as a share of the range.
        search_shrink: divides the step when no move is better.
        search_tolerance: the step at which it ends, in the problem's units.
    """

    state_version = 1  # a paper's run goes on exactly, in any later release

    def __init__(
        self,
        *,
        n_chemotactic: int = 50,
        search_cycles: int = 1,
        search_share: float = 0.1,
        search_step: float = 0.5,
        search_shrink: float = 2.0,
        search_tolerance: float = 1e-8,
    ) -> None:
        self.period = whole("n_chemotactic", n_chemotactic) * whole("search_cycles", search_cycles)
        self.share = number("search_share", search_share, 0, 1, above=True)
        self.first_step = number("search_step", search_step, 0, 1, above=True)
        self.shrink = number("search_shrink", search_shrink, 1, above=True)
        self.tolerance = number("search_tolerance", search_tolerance, above=True)

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        if results is None:
            return self._begin(run) if is_due(run, self.period) else None
        if self.variable == PATTERN_MOVE:
            self.trial[self.jumping] = results
        else:
            self._keep_best_of_three(run, results)
        self.variable += 1
        if self.variable < run.space.dim:
            return self._explore()
        return self._after_exploring(run)

    def _begin(self, run: Run) -> Array:
        n = math.ceil(self.share * len(run.colony) - ROUNDING)
        self.base = run.colony[run.rank(run.colony)[:n]]  # the searches move in lockstep
        self.trial = self.base[:]
        self.step = np.full(n, self.first_step)
        self.active = np.arange(n)
        self.jumping = np.arange(0)  # those that explore around a pattern move
        self.variable = 0
        self.n_explorations = 0
        return self._explore()

    def _explore(self) -> Array:
        """For each active search, a step up and a step down in the present variable."""
        position = self.trial.position[self.active]
        step = self.step[self.active]
        both = np.concatenate([position, position])
        both[:, self.variable] += np.concatenate([step, -step])
        return np.clip(both, 0.0, 1.0)  # reflected, a move would not be along its own way

    def _keep_best_of_three(self, run: Run, results: Points) -> None:
        n = len(self.active)
        for side in (results[:n], results[n:]):
            better = run.is_better(side, self.trial[self.active])
            self.trial[self.active[better]] = side[better]

    def _after_exploring(self, run: Run) -> Array | None:
        """Make a pattern move where exploring has paid, and shrink the step elsewhere."""
        active = self.active
        better = run.is_better(self.trial[active], self.base[active])
        travel = self.trial.position[active] - self.base.position[active]
        self.base[active[better]] = self.trial[active[better]]
        moved = better & (np.abs(travel).max(axis=1) > MIN_TRAVEL * self.step[active])
        self._shrink_steps(run, active[~moved])
        self.jumping = active[moved]
        self.trial = self.base[:]
        self.n_explorations += 1
        if not len(self.active) or self.n_explorations == MAX_EXPLORATIONS:
            replace_worst(run, self.base)
            return None
        if len(self.jumping):
            self.variable = PATTERN_MOVE
            return np.clip(self.base.position[self.jumping] + travel[moved], 0.0, 1.0)
        self.variable = 0
        return self._explore()

    def _shrink_steps(self, run: Run, stuck: Array) -> None:
        """Of the searches that are ``stuck``. One whose step was within the tolerance ends."""
        finished = self.step[stuck] * np.linalg.norm(run.space.span) < self.tolerance
        self.step[stuck] /= self.shrink
        self.active = np.setdiff1d(self.active, stuck[finished])


MECHANISMS = {"hooke-jeeves": HookeJeeves}
