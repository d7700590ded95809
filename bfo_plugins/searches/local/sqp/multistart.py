"""Descents from other places than the best."""

import numpy as np

from bfo_plugins import Points, Run, Space
from bfo_plugins.searches.local.sqp.search import Descending
from bfo_plugins.toolkit import Array, Steps

# The share of starts that lie near the best. The fewer the variables, the likelier a hop is to
# reach the next basin. A discrete change may pay only once the real variables have followed it.
MOST_HOPS = 0.5
DISCRETE_CHANGES = 0.8
HOP_DECADES = (1, 2)  # a hop is a tenth to a hundredth of the range
N_AVERAGED = 5  # uniform draws, for a guessed axis: its ends are absurdly far from the guess


class Multistart(Descending):
    """Descents from random points and from near the best, for a smooth problem with many minima."""

    def __init__(self) -> None:
        super().__init__()

    def suits(self, run: Run) -> bool:
        return super().suits(run) and run.difference_width is not None

    def choose_start(self, run: Run) -> Points:
        return run.best

    def search(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
        elsewhere = yield next_start(start.position, space, rng)
        end = yield from self.descend(elsewhere, space, rng)
        if not end.point.violation[0]:
            self.report(minimum=float(end.point.f[0]))

    def finish(self, run: Run, found: Points) -> None:
        """The colony gets nothing: it would be drawn to a minimum that is already known."""


def next_start(best: Array, space: Space, rng: np.random.Generator) -> Array:
    share_near_the_best = min(MOST_HOPS, 1 / space.dim) if space.all_real else DISCRETE_CHANGES
    if rng.random() > share_near_the_best:
        return _random_position(space, rng)
    if space.all_real:
        return best + 0.1 ** rng.uniform(*HOP_DECADES) * rng.standard_normal(space.dim)
    return with_a_discrete_change(best, space, rng)


def _random_position(space: Space, rng: np.random.Generator) -> Array:
    is_guessed = space.coordinates_of(space.guessed[None])
    draws = rng.random((N_AVERAGED, space.dim))
    return np.where(is_guessed, draws.mean(axis=0), draws[0])


def with_a_discrete_change(position: Array, space: Space, rng: np.random.Generator) -> Array:
    """A few integers go one up or down, or choices are drawn anew."""
    x = space.decode(position)
    free = np.flatnonzero(space.discrete & (space.upper > space.lower))
    for i in rng.permutation(free)[: rng.geometric(0.5)]:
        if space.categorical[i]:
            x[0, i] = rng.integers(space.lower[i], space.upper[i] + 1)
        else:
            x[0, i] += rng.choice([-1, 1])
    return space.amend(position, space.legal(x))
