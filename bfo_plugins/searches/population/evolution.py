"""A second population beside the colony, which moves by differences between its members."""

import numpy as np

from bfo_plugins import Points, Run, hookimpl
from bfo_plugins.toolkit import Array, crossover

MEMORY = 5
SIZE = 24


class DifferentialEvolution:
    """Differential evolution with a success history and an archive (SHADE), restarted larger."""

    single_objective = True

    def __init__(self) -> None:
        self.size = SIZE
        self._forget()

    def _forget(self) -> None:
        self.population: Points | None = None
        self.archive: Array | None = None  # positions that were replaced
        self.history = np.tile([0.5, 0.7], (MEMORY, 1))  # weights and crossover rates that worked
        self.settings = np.empty((0, 2))  # those of the batch that is out
        self.n_idle = 0  # generations since its best improved

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        return bool(run.space.real.any() or run.space.levels.max() > 2)

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        if results is not None:
            self._select(run, results)
            return None
        if self.population is None:
            return run.rng.random((self.size, run.space.dim))
        return self._trials(run, self.population)

    def _trials(self, run: Run, population: Points) -> Array:
        rng, n = run.rng, len(population)
        weight, rate = self.history[rng.integers(MEMORY, size=n)].T
        weight = np.clip(np.abs(weight + 0.1 * rng.standard_cauchy(n)), 0.05, 1.0)
        rate = np.clip(rng.normal(rate, 0.1), 0.0, 1.0)
        self.settings = np.column_stack([weight, rate])
        position = population.position
        leaders = run.rank(population)[rng.integers(max(2, n // 5), size=n)]
        pool = position if self.archive is None else np.vstack([position, self.archive])
        first = (np.arange(n) + rng.integers(1, n, size=n)) % n
        second = (first + rng.integers(1, len(pool), size=n)) % len(pool)
        pull = position[leaders] - position + position[first] - pool[second]
        trials = crossover(run, position, position + weight[:, None] * pull, rate[:, None])
        halfway_to_bound = (position + np.clip(trials, 0.0, 1.0)) / 2
        return np.where((trials < 0) | (trials > 1), halfway_to_bound, trials)

    def _select(self, run: Run, trials: Points) -> None:
        population = self.population
        if population is None:
            self.population = trials[:]
            return
        best = population[run.rank(population)[:1]]
        won, kept = run.is_better(trials, population), ~run.is_better(population, trials)
        if won.any():
            gains = np.where(
                population.violation > 0,
                population.violation - trials.violation,
                population.f - trials.f,
            )
            credit = np.nan_to_num(np.abs(gains[won]), posinf=0.0) + 1e-300
            credit, (weight, rate) = credit / credit.sum(), self.settings[won].T
            learned = credit @ weight**2 / (credit @ weight), credit @ rate
            self.history = np.vstack([self.history[1:], np.nan_to_num(learned, nan=0.5)])
            replaced = population.position[won]
            old = replaced[:0] if self.archive is None else self.archive
            self.archive = np.vstack([old, replaced])[-len(population) :]
        population[kept] = trials[kept]
        self.n_idle = 0 if run.is_better(trials, best).any() else self.n_idle + 1
        f = population.violation if population.violation.any() else population.f
        behind = f.min() - (run.best.violation if population.violation.any() else run.best.f)[0]
        if not np.ptp(f) > max(1e-13 * abs(f.min()), 0.003 * behind) or self.n_idle > 150:
            self.size = min(2 * self.size, 8 * SIZE)
            self._forget()
