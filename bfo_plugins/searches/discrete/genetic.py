"""A genetic algorithm with moves made for yes-or-no and categorical variables."""

import numpy as np

from bfo_plugins import Points, Run, hookimpl
from bfo_plugins.toolkit import Array

N_PARENTS, N_CHILDREN = 16, 12
N_MOVES = 4
PATIENCE = 25  # evaluations for each variable without a new best, before a restart


class Genetic:
    """Changes, swaps, crosses and resamples the discrete variables of a few parents.

    Each of the four moves is used as often as it has lately made a parent.
    """

    single_objective = True

    def __init__(self) -> None:
        self.parents: Points | None = None
        self.successes, self.tries = np.ones(N_MOVES), np.ones(N_MOVES)
        self.moves = np.arange(0)  # those of the batch that is out
        self.n_idle = self.n_restarts = 0

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        space = run.space
        few_values = space.categorical | (space.discrete & (space.upper - space.lower < 4))
        return bool(few_values.any()) and not space.is_order

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        if results is not None:
            self._select(run, results)
            return None
        if self.parents is None:
            self.moves = np.arange(0)
            return run.rng.random((N_PARENTS, run.space.dim))
        chances = self.successes / self.tries + 1e-9
        chances = 0.25 / N_MOVES + 0.75 * chances / chances.sum()
        moves = run.rng.choice(N_MOVES, 3 * N_CHILDREN, p=chances)
        children = run.space.encode(_breed(run, run.space.decode(self.parents.position), moves))
        rows = np.flatnonzero(run.is_new(children))[:N_CHILDREN]
        self.moves = moves[rows]
        if not len(rows):
            self.parents = None
        return children[rows]

    def _select(self, run: Run, children: Points) -> None:
        old = self.parents or children[:0]
        # Children come first, so that they win ties and the parents drift across plateaus.
        everyone = Points.join(children, old)
        if len(old) and not self.n_restarts and run.is_better(run.best, old[:1])[0]:
            everyone = Points.join(everyone, run.best[~np.isin(run.best.tickets, everyone.tickets)])
        self.parents = everyone[run.rank(everyone)[:N_PARENTS]]
        if not len(old):
            return
        won = run.is_better(children, old[len(old) // 4])
        self.successes = 0.95 * self.successes + np.bincount(self.moves, won, N_MOVES)
        self.tries = 0.95 * self.tries + np.bincount(self.moves, minlength=N_MOVES)
        improved = run.is_better(self.parents[:1], old[:1])[0]
        self.n_idle = 0 if improved else self.n_idle + len(children)
        if self.n_idle > PATIENCE * run.space.n_var:
            self.parents, self.n_idle, self.n_restarts = None, 0, self.n_restarts + 1


def _breed(run: Run, parents: Array, moves: Array) -> Array:
    """A child for each move, from ranked parents, in the problem's variables."""
    space, rng, n, n_var = run.space, run.rng, len(moves), run.space.n_var
    rows, columns = np.arange(n), np.arange(n_var)
    children, mates = parents[(len(parents) * rng.random((2, n)) ** [[2], [1]]).astype(int)]
    change, swap, cross, resample = (moves == move for move in range(N_MOVES))

    children = np.where(cross[:, None] & (rng.random((n, n_var)) < 0.5), mates, children)
    drawn = parents[rng.integers(len(parents), size=(n, n_var)), columns]
    children[resample] = drawn[resample]

    # Two variables of different values trade them, which keeps a sum or a count.
    i = rng.integers(n_var, size=n)
    alike = (space.lower == space.lower[i, None]) & (space.upper == space.upper[i, None])
    j = (rng.random((n, n_var)) * (alike & (children != children[rows, i, None]))).argmax(axis=1)
    children[swap, i[swap]], children[swap, j[swap]] = (
        children[swap, j[swap]],
        children[swap, i[swap]],
    )

    # A heavy-tailed number of variables change (Doerr and others 2017).
    counts = np.where(change, np.minimum(rng.zipf(2.0, n), n_var), ~swap & (rng.random(n) < 0.5))
    draws = rng.random((n, n_var)) + ~space.discrete
    changed = draws <= np.sort(draws, axis=1)[rows, counts - 1, None] * (counts > 0)[:, None]
    n_values = space.upper - space.lower + 1
    shift = 1 + np.floor(rng.random((n, n_var)) * (n_values - 1))
    others = space.lower + (children - space.lower + shift) % n_values
    return np.where(changed & space.discrete, others, children)
