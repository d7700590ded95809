"""Moves along and beyond the front, each used as much as it has lately gained."""

import numpy as np

from bfo_plugins import Points, Run, hookimpl
from bfo_plugins.searches.multiobjective.selection import (
    contributions,
    neighbours,
    proper,
    scaled,
    survivors,
)
from bfo_plugins.toolkit import Array, crossover

N_MOVES = 7
DIFFERENTIAL, GAUSSIAN = 4, 6  # their places among the moves
POPULATION = 60
BATCH = 50
FROM_THE_ENDS = 0.1  # the share of parents that are best in one objective
BY_LOT = 0.2  # the share of moves that are chosen whatever they have gained
DECAY = 0.9  # of the record of gains, for each batch


class FrontMoves:
    """With several objectives: seven kinds of move from the front and from a ranked population.

    A point of the front is moved the more often, the more hypervolume it alone covers. It goes
    along the line to a neighbour, by a difference of neighbours, by a small or a wholly new value
    for one variable, or by a Gaussian step. The population makes differential moves and crossovers.
    """

    def __init__(self) -> None:
        self.population: Points | None = None
        self.gains, self.tries = np.zeros(N_MOVES), np.ones(N_MOVES)
        self.moves = np.arange(0)  # those of the batch that is out
        self.widths = np.empty(0)  # the logarithms of its Gaussian steps
        self.width = -3.0

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        return run.n_obj > 1 and not run.space.is_order

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        if results is not None:
            self._learn(run, results)
            return None
        size = min(max(run.n_evals // 12, 8), BATCH)
        if self.population is None:
            self.population = Points.join(run.front, run.colony) if len(run.colony) else run.front
        chances = self.gains / self.tries + 1e-300
        chances = BY_LOT / N_MOVES + (1 - BY_LOT) * chances / chances.sum()
        moves = run.rng.choice(N_MOVES, size * (1 if run.space.real.any() else 3), p=chances)
        widths = np.minimum(self.width + run.rng.standard_normal(len(moves)), -1.0)
        parents, children = _moved(run, self.population, moves, np.exp(widths))
        changed = (run.space.snap(children) != run.space.snap(parents)).any(axis=1)
        rows = np.flatnonzero(changed & run.is_new(children))[:size]
        self.moves, self.widths = moves[rows], widths[rows]
        return children[rows]

    def _learn(self, run: Run, results: Points) -> None:
        assert self.population is not None
        if run.front.violation[0]:
            gains = 1.0 * run.is_better(results, self.population[len(self.population) // 4])
        else:
            gains = np.clip(-results.f, 0, 1) * (results.violation == 0)
        gains /= gains.max() or 1.0
        self.gains = DECAY * self.gains + np.bincount(self.moves, gains, N_MOVES)
        self.tries = DECAY * self.tries + np.bincount(self.moves, minlength=N_MOVES) + 1e-3
        if (won := gains * (self.moves == GAUSSIAN)).any():
            self.width += 0.5 * (won @ self.widths / won.sum() + 0.3 - self.width)
        elif (self.moves == GAUSSIAN).any():
            self.width = self.width - 0.1 if self.width > -12 else -2.0
        everyone = Points.join(self.population, results)
        self.population = survivors(run, everyone, POPULATION)


def _moved(run: Run, population: Points, moves: Array, widths: Array) -> tuple[Array, Array]:
    """A parent and a child for each move."""
    space, rng, n = run.space, run.rng, len(moves)
    front = proper(run.front)
    y = scaled(front.objectives)
    worth = contributions(y) + 1e-300
    rows = rng.choice(len(y), n, p=worth / worth.sum())
    ends = y.argmin(axis=0)[rng.integers(run.n_obj, size=n)]
    rows = np.where(rng.random(n) < FROM_THE_ENDS, ends, rows)
    x = front.position[rows]
    near = neighbours(y, rows, 4 * run.n_obj)
    picks = (rng.random((3, n)) * [[0.5], [1], [1]] * near.shape[1]).astype(int)
    mate, a, b = front.position[near[np.arange(n), picks]]
    picks = (rng.random((4, n)) ** [[2], [1], [1], [1]] * len(population)).astype(int)
    good, other, c, d = population.position[picks]
    if len(front) <= run.n_obj:
        mate, a, b = other, c, d

    column = rng.integers(space.dim, size=(n, 1))
    one = np.arange(space.dim) == column
    for block in space.choices:
        one[:, block] = one[:, block].any(axis=1, keepdims=True)
    cell = np.where(space.levels > 0, 1 / np.maximum(space.levels, 1), ~space.real)
    signs, weight = rng.choice([-1.0, 1.0], x.shape), rng.uniform(0.3, 1.0, (n, 1))
    anew = np.where(space.levels == 2, 1 - x, rng.random(x.shape))
    rate = rng.choice([0.2, 0.9], (n, 1))
    children = np.array(
        [
            x + rng.uniform(-0.7, 1.0, (n, 1)) * (mate - x),
            x + weight * (a - b),
            x + one * signs * np.maximum(0.3 * 1e-4 ** (rng.random((n, 1)) ** 1.5), cell),
            np.where(one, anew, x),
            crossover(run, other, good + weight * (c - d), rate),
            crossover(run, x, other, rng.uniform(0.1, 0.6, (n, 1))),
            x + np.maximum(widths[:, None], cell / 4) * rng.standard_normal(x.shape),
        ]
    )[moves, np.arange(n)]
    return np.where(moves[:, None] == DIFFERENTIAL, other, x), np.clip(children, 0.0, 1.0)
