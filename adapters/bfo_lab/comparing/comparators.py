"""The algorithms that the papers compare against, as far as their texts specify them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from bfo_plugins.toolkit import Array, number, whole

Evaluate = Callable[[Array], Array]


class Comparator:
    """A population of real vectors within bounds, for one objective and no constraints."""

    sampling: Any = None

    def __init__(self, pop_size: int) -> None:
        self.pop_size = whole("pop_size", pop_size, 2, 100_000)

    def run(self, problem: Problem, budget: int, seed: int) -> None:
        rng, self.low, self.high = np.random.default_rng(seed), problem.xl, problem.xu

        def evaluate(x: Array) -> Array:
            f = problem.evaluate(x, return_values_of=["F"])[:, 0]
            return np.where(np.isnan(f), np.inf, f)

        x = rng.uniform(self.low, self.high, (self.pop_size, problem.n_var))
        if self.sampling is not None:
            x = self.sampling(problem, self.pop_size, random_state=rng).get("X")
        self.evolve(x, evaluate, (budget - 1) // self.pop_size, rng)

    def evolve(self, x: Array, evaluate: Evaluate, n_steps: int, rng: np.random.Generator) -> None:
        raise NotImplementedError


class Swarm(Comparator):
    """Particle swarm optimization, with weights that go linearly from a first to a last value.

    ``max_speed`` is a share of half the range. With ``restart_velocity``, a velocity of zero is
    drawn anew.
    """

    def __init__(
        self,
        *,
        pop_size: int = 50,
        inertia: Any = 0.729,
        own_pull: Any = 1.8,
        best_pull: Any = 1.8,
        max_speed: float = 1.0,
        restart_velocity: bool = False,
    ) -> None:
        super().__init__(pop_size)
        given = {"inertia": inertia, "own_pull": own_pull, "best_pull": best_pull}
        self.weights = [
            [number(k, end) for end in np.resize(v, 2).tolist()] for k, v in given.items()
        ]
        self.max_speed, self.restarts = number("max_speed", max_speed, above=True), restart_velocity

    def evolve(self, x: Array, evaluate: Evaluate, n_steps: int, rng: np.random.Generator) -> None:
        limit = self.max_speed * (self.high - self.low) / 2
        velocity = rng.uniform(-limit, limit, x.shape)
        bests, values = x.copy(), evaluate(x)
        first, last = np.transpose(self.weights)
        for inertia, own_pull, best_pull in np.linspace(first, last, n_steps):
            velocity *= inertia  # Dasgupta Eq. 29
            velocity += own_pull * rng.random(x.shape) * (bests - x)
            velocity += best_pull * rng.random(x.shape) * (bests[values.argmin()] - x)
            if self.restarts and not velocity.all():
                velocity = np.where(velocity, velocity, rng.uniform(-limit, limit, x.shape))
            velocity = np.clip(velocity, -limit, limit)
            # It bounces: stopped at a bound, the whole swarm can stick there.
            inside = np.clip(x := x + velocity, self.low, self.high)
            velocity = np.where(inside == x, velocity, -velocity)
            x = np.clip(2 * inside - x, self.low, self.high)
            better = (f := evaluate(x)) < values
            bests[better], values[better] = x[better], f[better]


class Evolution(Comparator):
    """Dasgupta's EA: arithmetic crossover, annealed Cauchy mutation, and tournaments of two."""

    def __init__(
        self, *, pop_size: int = 100, crossover_rate: float = 0.7, mutation_rate: float = 0.9
    ) -> None:
        super().__init__(pop_size)
        self.crossover_rate = number("crossover_rate", crossover_rate, 0, 1)
        self.mutation_rate = number("mutation_rate", mutation_rate, 0, 1)

    def evolve(self, x: Array, evaluate: Evaluate, n_steps: int, rng: np.random.Generator) -> None:
        f, n = evaluate(x), len(x)
        for generation in range(n_steps):
            one, other = rng.integers(n, size=(2, n))
            x = x[np.where(f[one] < f[other], one, other)]
            crossed = rng.random((n, 1)) < self.crossover_rate
            x = np.where(crossed, self.cross(x, x[rng.permutation(n)], rng), x)
            x = np.clip(self.mutate(x, generation, rng), self.low, self.high)
            f = evaluate(x)

    def cross(self, x: Array, mates: Array, rng: np.random.Generator) -> Array:
        return mates + rng.random(x.shape) * (x - mates)  # Eq. 32

    def mutate(self, x: Array, generation: int, rng: np.random.Generator) -> Array:
        mutated = rng.random((len(x), 1)) < self.mutation_rate
        return x + mutated * rng.standard_cauchy(x.shape) / (1 + generation)  # Eq. 30, 31


class Genetic(Evolution):
    """Yan's GA: single-point crossover, and a mutation that draws one variable anew."""

    def cross(self, x: Array, mates: Array, rng: np.random.Generator) -> Array:
        cuts = rng.integers(1, max(x.shape[1], 2), size=(len(x), 1))
        return np.where(np.arange(x.shape[1]) < cuts, x, mates)

    def mutate(self, x: Array, generation: int, rng: np.random.Generator) -> Array:
        column = np.arange(x.shape[1]) == rng.integers(x.shape[1], size=(len(x), 1))
        mutated = column & (rng.random((len(x), 1)) < self.mutation_rate)
        return np.where(mutated, rng.uniform(self.low, self.high, x.shape), x)


HPSO_TVAC = {"inertia": 0.794, "own_pull": (0.35, 2.4), "best_pull": (2.4, 0.35)}
YANS_PSO = {"inertia": (0.9, 0.7), "own_pull": 2.0, "best_pull": 2.0, "max_speed": 0.1}
COMPARATORS: dict[str, tuple[type[Comparator], dict[str, Any]]] = {
    "dasgupta:hpso-tvac": (Swarm, HPSO_TVAC | {"pop_size": 40, "restart_velocity": True}),
    "dasgupta:ea": (Evolution, {}),
    "yan:pso": (Swarm, YANS_PSO),
    "yan:ga": (Genetic, {"pop_size": 50, "crossover_rate": 0.95, "mutation_rate": 0.1}),
    "zhao:pso": (Swarm, {}),
}
