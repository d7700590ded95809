"""A genetic algorithm with moves made for yes-or-no and categorical variables."""

from collections.abc import Callable

import numpy as np

from bfo_plugins import Points, Run, hookimpl
from bfo_plugins.models.move_selection import MoveStatistics
from bfo_plugins.toolkit import Array

N_PARENTS = 16
N_CHILDREN = 12
OVERSUPPLY = 3  # times as many children are bred, since some have been tried before
BY_LOT = 0.25  # the share of moves that are chosen whatever they have gained
DECAY = 0.95  # of the moves' record, for each generation
MUTATED_SHARE = 0.5  # of the children of a crossover, which also change one variable
PATIENCE = 25  # evaluations for each variable without a new best, before a restart


class Genetic:
    """Changes, swaps, crosses and resamples the discrete variables of a few parents.

    Each of the four moves is used as often as it has lately made a parent.
    """

    single_objective = True

    def __init__(self) -> None:
        self.parents: Points | None = None  # best first
        self.statistics = MoveStatistics.of(len(MOVES))
        self.moves = np.arange(0)  # those of the batch that is out
        self.n_idle = 0  # evaluations since the best parent improved
        self.n_restarts = 0

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        return run.space.share_of_choices > 0

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        if results is not None:
            self._select(run, results)
            return None
        if self.parents is None:
            return run.rng.random((N_PARENTS, run.space.dim))
        return self._breed(run, run.space.decode(self.parents.position))

    def _breed(self, run: Run, parents: Array) -> Array:
        probabilities = self.statistics.probabilities(BY_LOT)
        moves = run.rng.choice(len(MOVES), OVERSUPPLY * N_CHILDREN, p=probabilities)
        children = np.empty((len(moves), run.space.n_var))
        for number in np.unique(moves):
            rows = np.flatnonzero(moves == number)
            children[rows] = MOVES[number](run, parents, len(rows))
        positions = run.space.encode(children)
        new = np.flatnonzero(run.is_new(positions))[:N_CHILDREN]
        self.moves = moves[new]
        if not len(new):  # all around these parents has been tried
            self.parents = None
        return positions[new]

    def _select(self, run: Run, children: Points) -> None:
        old = self.parents
        if old is None:
            self.parents = children[run.rank(children)[:N_PARENTS]]
            return
        # Children come first, so that they win ties and the parents drift across plateaus.
        everyone = Points.join(children, old)
        # Until its first restart, it builds on what the other searches find.
        if not self.n_restarts and run.is_better(run.best, old[:1])[0]:
            everyone = Points.join(everyone, run.best[~np.isin(run.best.tickets, everyone.tickets)])
        self.parents = everyone[run.rank(everyone)[:N_PARENTS]]
        is_in_the_best_quarter = run.is_better(children, old[len(old) // 4])
        self.statistics.record(self.moves, is_in_the_best_quarter, DECAY)

        has_improved = run.is_better(self.parents[:1], old[:1])[0]
        self.n_idle = 0 if has_improved else self.n_idle + len(children)
        if self.n_idle > PATIENCE * run.space.n_var:
            self.parents = None
            self.n_idle = 0
            self.n_restarts += 1


# Each move makes n children from the ranked parents, all in the problem's variables.


def _change(run: Run, parents: Array, n: int) -> Array:
    """A heavy-tailed number of variables change (Doerr and others, "Fast Genetic Algorithms")."""
    counts = run.rng.zipf(2.0, n)
    return _mutated(run, _good_ones(run, parents, n), counts)


def _swap(run: Run, parents: Array, n: int) -> Array:
    """Two variables of the same range and different values trade them, which keeps their sum."""
    space = run.space
    children = _good_ones(run, parents, n)
    rows = np.arange(n)
    first = run.rng.integers(space.n_var, size=n)
    is_alike = (space.lower == space.lower[first, None]) & (space.upper == space.upper[first, None])
    is_a_partner = is_alike & (children != children[rows, first, None])
    second = (run.rng.random(children.shape) * is_a_partner).argmax(axis=1)
    children[rows, first], children[rows, second] = children[rows, second], children[rows, first]
    return children


def _cross(run: Run, parents: Array, n: int) -> Array:
    """Each variable comes from one of two parents (uniform crossover)."""
    mates = parents[run.rng.integers(len(parents), size=n)]
    children = np.where(run.rng.random(mates.shape) < 0.5, mates, _good_ones(run, parents, n))
    return _mutated(run, children, run.rng.random(n) < MUTATED_SHARE)


def _resample(run: Run, parents: Array, n: int) -> Array:
    """Each variable comes from any parent."""
    n_var = run.space.n_var
    children = parents[run.rng.integers(len(parents), size=(n, n_var)), np.arange(n_var)]
    return _mutated(run, children, run.rng.random(n) < MUTATED_SHARE)


MOVES: list[Callable[[Run, Array, int], Array]] = [_change, _swap, _cross, _resample]


def _good_ones(run: Run, parents: Array, n: int) -> Array:
    """Copies of ``n`` parents. Squaring the draw favours the first."""
    return parents[(len(parents) * run.rng.random(n) ** 2).astype(int)]


def _mutated(run: Run, x: Array, counts: Array) -> Array:
    """In each row, its count of discrete variables take another value."""
    space = run.space
    keys = run.rng.random(x.shape) + ~space.discrete  # the real variables sort last
    is_changed = space.discrete & (keys.argsort(axis=1).argsort(axis=1) < counts[:, None])
    n_values = space.upper - space.lower + 1
    shifts = 1 + np.floor(run.rng.random(x.shape) * (n_values - 1))
    other_values = space.lower + (x - space.lower + shifts) % n_values
    return np.where(is_changed, other_values, x)
