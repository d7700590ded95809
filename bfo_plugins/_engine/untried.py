"""Finding points that have not been tried, in place of those that have."""

import math
from collections.abc import Container

import numpy as np

from bfo_plugins._problem.space import Array, Space
from bfo_plugins._problem.values import keys_of
from bfo_plugins._state.run import Run

N_NEIGHBOURS = 60  # that are drawn in search of a new one
WIDENING = np.geomspace(1, 8, N_NEIGHBOURS)[:, None]  # each changes more coordinates, and by more
N_MOVES = 8  # onto linear rules, in search of a point that is new
N_AT_ONCE = 10_000  # numbers, in one draw of random points
N_MOVED = 20  # of those points are moved onto any rules, which takes longer
DRAWS_PER_TRIED = 20  # with so many, the last point of a small space is as good as sure to turn up
# A space with this many free variables, or items to order, is too large to be used up.
COUNTED_VARIABLES = 64
COUNTED_ITEMS = 20


def steers_past_repeats(run: Run) -> bool:
    """In a wholly discrete space, a move to a known point goes to a new one nearby instead."""
    return not run.space.has_reals and not run.traits.noisy


def freshened(run: Run, position: Array, others: Array | None = None) -> Array:
    """Move each position that repeats a tried point, an earlier row or one of the ``others``."""
    record = run.evaluations
    x = run.space.decode(position)
    planned = set() if others is None else set(keys_of(others))
    n_untried = n_points(run.space) - record._n_tried() - len(planned)
    for row, key in enumerate(keys_of(x)):
        if n_untried > 0 and (key in planned or record._is_taken(key)):
            x[row] = _new_neighbour(run, x[row], planned)
            (key,) = keys_of(x[[row]])
        n_untried -= not (key in planned or record._is_taken(key))
        planned.add(key)
    return run.space.amend(position, x)


def moved_to_a_new_point(run: Run, x: Array) -> Array:
    """Return ``x``, which keeps the linear rules, or if it has been tried a neighbour that does."""
    for _ in range(N_MOVES):
        if run.evaluations.is_new(x[None])[0]:
            break
        x = run.space._onto_the_rules(_new_neighbour(run, x, ())[None])[0]
    return x


def is_used_up(run: Run) -> bool:
    return not run.space.has_reals and run.evaluations._n_tried() >= n_points(run.space)


def any_untried_point(run: Run) -> Array | None:
    """Return a random point that is new and keeps the linear rules, or None if none turns up."""
    if is_used_up(run):
        return None
    space = run.space
    n_rows = max(N_AT_ONCE // space.dim, 2)
    for _ in range(1 + DRAWS_PER_TRIED * run.evaluations._n_tried() // n_rows):
        positions = run.rng.random((n_rows, space.dim))
        positions[: n_rows // 2] = space.near_the_guess(positions[: n_rows // 2])
        x = space.decode(positions)
        if space._rules is not None:
            x[:N_MOVED] = space._rules.moved(x[:N_MOVED])
            x = x[space._rules.are_kept(x, strictly=True)]
        is_new = run.evaluations.is_new(x)
        if is_new.any():
            return x[is_new.argmax()]
    return None


def n_points(space: Space) -> int:
    """How many points a wholly discrete space has; in a vast one, a lower bound."""
    if space.is_order:
        return math.factorial(min(space.n_var, COUNTED_ITEMS))
    counts = (space.upper - space.lower + 1)[(space.upper > space.lower) & ~space._dependent]
    return math.prod(map(int, counts[:COUNTED_VARIABLES].tolist()))


def _new_neighbour(run: Run, x: Array, planned: Container[int]) -> Array:
    """Return a new point near ``x``; or ``x`` itself, if none turns up."""
    space = run.space
    position = np.tile(space.encode(x[None]), (N_NEIGHBOURS, 1))
    changes = run.rng.random(position.shape) < WIDENING / space.dim
    cell = 1 / np.maximum(space.levels, 1)
    position += changes * WIDENING * cell * run.rng.standard_normal(position.shape)
    neighbours = space.decode(np.clip(position, 0, 1))
    for neighbour, key in zip(neighbours, keys_of(neighbours), strict=True):
        if key not in planned and not run.evaluations._is_taken(key):
            return neighbour
    return x
