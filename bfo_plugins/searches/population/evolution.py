"""A second population beside the colony, which moves by differences between its members."""

import numpy as np

from bfo_plugins import Points, Run, hookimpl
from bfo_plugins.models import shade
from bfo_plugins.toolkit import Array, crossover

FIRST_SIZE = 24  # it doubles at each restart
LARGEST_SIZE = 8 * FIRST_SIZE
PATIENCE = 150  # generations without a gain
# It has converged once its values spread less than this share of their size, or of their distance
# from the run's best.
ROUNDING = 1e-13
HOPELESS = 0.003


class DifferentialEvolution:
    """Differential evolution with a success history and an archive (SHADE), restarted larger."""

    single_objective = True

    def __init__(self) -> None:
        self.size = FIRST_SIZE
        self._forget()

    def _forget(self) -> None:
        self.population: Points | None = None
        self.archive: Array | None = None  # positions that were replaced
        self.history = shade.first_history()
        self.settings = np.empty((0, 2))  # the weight and the rate of each trial that is out
        self.n_idle = 0  # generations since its best improved

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        # After adopted results there is a best before there is a colony, which the descents await.
        return run.space.has_ranges and (len(run.colony) > 0 or run.staggered)

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        if results is None and self.population is None:
            return run.rng.random((self.size, run.space.dim))
        if results is None:
            return self._trials(run)
        if self.population is None:
            self.population = results[:]
        else:
            self._select(run, self.population, results)
        return None

    def _trials(self, run: Run) -> Array:
        assert self.population is not None
        position = self.population.position
        weights, rates = shade.draw_rates(self.history, len(position), run.rng)
        self.settings = np.column_stack([weights, rates])
        archive = position[:0] if self.archive is None else self.archive
        mutants = shade.mutants(position, run.rank(self.population), archive, weights, run.rng)
        return crossover(run, position, mutants, rates[:, None])

    def _select(self, run: Run, population: Points, trials: Points) -> None:
        best = population[run.rank(population)[:1]]
        won = run.is_better(trials, population)
        kept = ~run.is_better(population, trials)  # a tie too, so that it drifts across plateaus
        if won.any():
            self._learn(population[won], trials[won], self.settings[won])
        population[kept] = trials[kept]
        self.n_idle = 0 if run.is_better(trials, best).any() else self.n_idle + 1
        if _has_converged(run, population) or self.n_idle > PATIENCE:
            self.size = min(2 * self.size, LARGEST_SIZE)
            self._forget()

    def _learn(self, losers: Points, winners: Points, settings: Array) -> None:
        gains = np.where(
            losers.violation > 0, losers.violation - winners.violation, losers.f - winners.f
        )
        gains = np.nan_to_num(np.abs(gains), posinf=0.0) + 1e-300
        self.history = shade.after_successes(self.history, settings[:, 0], settings[:, 1], gains)
        archive = losers.position[:0] if self.archive is None else self.archive
        self.archive = np.vstack([archive, losers.position])[-self.size :]


def _has_converged(run: Run, population: Points) -> bool:
    if population.violation.any():
        values = population.violation
        best = run.best.violation[0]
    else:
        values = population.f
        best = run.best.f[0]
    least = values.min()
    return not np.ptp(values) > max(ROUNDING * abs(least), HOPELESS * (least - best))
