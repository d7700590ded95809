"""The papers' direction rules, and Lévy flights."""

import math

import numpy as np

from bfo_plugins import Moves, Run, hookimpl
from bfo_plugins.toolkit import Array, flag, number, personal_best, random_headings, remember, unit

MIN_DIVISOR = 1e-12  # keeps a Lévy flight finite


class Random:
    """A random unit vector (Dasgupta Eq. 1)."""

    @hookimpl
    def bfo_direction(self, run: Run) -> Array:
        return random_headings(run)


class Levy:
    """A random heading with a heavy-tailed length, by Mantegna's method.

    Args:
        levy_exponent: the lower it is, the more often a flight is long.
    """

    def __init__(self, *, levy_exponent: float = 1.5) -> None:
        beta = number("levy_exponent", levy_exponent, 0.3, 1.99)
        self.beta = beta
        numerator = math.gamma(1 + beta) * math.sin(math.pi * beta / 2)
        denominator = math.gamma((1 + beta) / 2) * beta * 2 ** ((beta - 1) / 2)
        self.sigma = (numerator / denominator) ** (1 / beta)

    @hookimpl
    def bfo_direction(self, run: Run) -> Array:
        u, v = np.abs(run.rng.standard_normal((2, len(run.colony), 1)))
        divisor = np.maximum(v, MIN_DIVISOR) ** (1 / self.beta)
        return random_headings(run) * self.sigma * u / divisor


class Social:
    """Toward the global and the personal best (Yan Eq. 3.5); at random where that is zero.

    A bacterium that migrates or is dispersed still knows its own best.

    Args:
        random_weights: multiply both pulls by uniform numbers in each variable, as PSO does.
    """

    def __init__(self, *, random_weights: bool = False) -> None:
        self.random_weights = flag("random_weights", random_weights)

    @hookimpl
    def bfo_evaluated(self, run: Run, kind: str) -> None:
        if kind == "dispersal":  # the place that it leaves may be its best
            personal_best(run)

    @hookimpl
    def bfo_direction(self, run: Run) -> Array:
        position = run.colony.position
        social = run.leader.position - position
        own = personal_best(run, lasting=True) - position
        if self.random_weights:
            social *= run.rng.random(position.shape)
            own *= run.rng.random(position.shape)
        heading = unit(social + own)
        idle = ~heading.any(axis=1)
        if idle.any():
            heading[idle] = random_headings(run, idle.sum())
        return heading

    @hookimpl
    def bfo_moved(self, run: Run, moves: Moves) -> None:
        remember(run, moves)


class BestGuided:
    """A random unit vector plus the unit vector toward the best (Muñoz Eq. 9, 10)."""

    @hookimpl
    def bfo_direction(self, run: Run) -> Array:
        colony = run.colony
        delta = colony.attach("random_heading", per_variable=True)
        np.copyto(delta, random_headings(run), where=~colony.swimming[:, None])
        colony.swimming[:] = False  # a swimmer keeps Δ only: K follows the best
        return delta + unit(run.leader.position - colony.position)


class ParticleSwarm:
    """A PSO velocity as the heading, not normalised (Korani, in Muñoz Eq. 5, 6).

    Args:
        inertia: the share of its heading that a bacterium keeps.
        own_pull: the strength of the pull toward its own best.
        best_pull: the strength of the pull toward the best of all.
    """

    def __init__(self, *, inertia: float = 0.7, own_pull: float = 1.5, best_pull: float = 1.5):
        self.inertia = number("inertia", inertia, 0, 1)
        self.own_pull = number("own_pull", own_pull, 0, 10)
        self.best_pull = number("best_pull", best_pull, 0, 10)

    @hookimpl
    def bfo_direction(self, run: Run) -> Array:
        position = run.colony.position
        r1, r2 = run.rng.random((2, *position.shape))
        previous = run.colony.heading
        new = ~previous.any(axis=1, keepdims=True)
        pull = self.own_pull * r1 * (personal_best(run) - position)
        pull += self.best_pull * r2 * (run.leader.position - position)
        velocity = np.where(new, random_headings(run), previous)  # the first is a random tumble
        return self.inertia * velocity + pull * run.space.span  # Eq. 5, in the problem's units

    @hookimpl
    def bfo_moved(self, run: Run, moves: Moves) -> None:
        remember(run, moves)
