"""A population that keeps apart from the front, so that it is not drawn to an early, false one."""

from statistics import median  # on a few dozen values, much quicker than numpy's

import numpy as np

from bfo_plugins import Points, Run, hookimpl
from bfo_plugins.searches.multiobjective.selection import survivors
from bfo_plugins.toolkit import Array, crossover

SIZE = 40
DIFFERENTIAL_SHARE = 0.3
PATIENCE = 25  # generations without getting closer to the front, before a restart


class FrontEvolution:
    """With several objectives: a genetic algorithm on its own population, restarted when idle.

    It breeds by simulated binary crossover or by differences, and mutates about one variable.
    """

    def __init__(self) -> None:
        self.population: Points | None = None
        self.closest, self.n_idle = np.inf, 0  # to the front, and generations since it got closer

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        return run.n_obj > 1 and not run.space.is_order

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        if results is not None:
            self._select(run, results)
            return None
        if not self.population:
            return run.rng.random((SIZE, run.space.dim))
        children = _breed(run, self.population.position)
        return children[run.is_new(children)]

    def _select(self, run: Run, children: Points) -> None:
        everyone = Points.join(self.population, children) if self.population else children
        self.population = survivors(run, everyone, SIZE)
        level = median(children.violation.tolist()) or median(children.f.tolist())
        self.n_idle = 0 if level < self.closest or children.f.min() < 0 else self.n_idle + 1
        self.closest = min(self.closest, level) if self.n_idle else level
        if self.n_idle > PATIENCE:
            self.population, self.closest, self.n_idle = None, np.inf, 0


def _breed(run: Run, ranked: Array) -> Array:
    rng, shape = run.rng, (SIZE, run.space.dim)
    one, other = ranked[rng.integers(len(ranked), size=(2, 2, SIZE)).min(axis=0)]  # tournaments
    a, b = ranked[rng.integers(len(ranked), size=(2, SIZE))]
    # Simulated binary crossover and polynomial mutation (Deb and Agrawal).
    spread = rng.random(shape) ** (rng.choice([-1, 1], shape) / 16)
    blend = (one + other + rng.choice([-1, 1], shape) * spread * (one - other)) / 2
    differential = crossover(run, one, one + 0.5 * (a - b), rng.choice([0.2, 1.0], (SIZE, 1)))
    children = np.where(
        rng.random((SIZE, 1)) < DIFFERENTIAL_SHARE, differential, crossover(run, one, blend, 0.5)
    )
    change = rng.choice([-1, 1], shape) * (1 - rng.random(shape) ** (1 / 21))
    mutated = np.where(run.space.real, children + change, rng.random(shape))
    children = np.where(rng.random(shape) < min(1 / run.space.dim, 0.3), mutated, children)
    return np.where((children < 0) | (children > 1), (one + children.clip(0, 1)) / 2, children)
