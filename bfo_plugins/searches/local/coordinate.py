"""Moves of single variables, each with a step of its own."""

import numpy as np

from bfo_plugins import Points, Run, hookimpl
from bfo_plugins.toolkit import Array

BATCH = 12  # variables
# Steps and jumps are shares of the range.
FIRST_STEP = 0.05
SHORTEST_STEP = 1e-9  # of a real variable, which then starts over
LONGEST_STEP = 0.5
AFTER_A_GAIN = 2.0  # the factors on a step
AFTER_A_LOSS = -0.6
JUMP_SHARE = 0.2  # of the moves
SHORTEST_JUMP = 0.01


class Coordinate:
    """Moves one variable of the best at a time, and then makes the good moves together.

    Each variable's step grows when it pays, and turns back and shrinks when it does not. Some moves
    jump instead, far or onto a bound. It needs no smoothness, so kinks do not stop it.
    """

    single_objective = True

    def __init__(self) -> None:
        self.steps: Array | None = None  # signed, for each coordinate
        self.queue = np.arange(0)  # the coordinates that have yet to move in this pass
        # Of the single moves that are out: their origin, their coordinates, and which are no jumps.
        self.base: Points | None = None
        self.moved: Array = np.arange(0)
        self.stepped: Array = np.zeros(0, dtype=bool)

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        return run.space.has_ranges and not run.noisy

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        if results is None:
            return self._single_moves(run)
        if self.base is None or self.steps is None:  # those of the combined move
            return None
        better = run.is_better(results, self.base)
        self.base = None
        factors = np.where(better[self.stepped], AFTER_A_GAIN, AFTER_A_LOSS)
        self.steps[self.moved[self.stepped]] *= factors
        if better.sum() <= 1:
            return None
        combined = run.best.position.copy()
        combined[0, self.moved[better]] = results.position[better, self.moved[better]]
        return combined

    def _single_moves(self, run: Run) -> Array:
        space = run.space
        rng = run.rng
        if self.steps is None:
            self.steps = FIRST_STEP * rng.choice([-1.0, 1.0], space.dim)
        if not len(self.queue):
            self.queue = rng.permutation(np.flatnonzero(space.real | (space.levels > 0)))
        self.base = run.best
        self.moved = moved = self.queue[:BATCH]
        self.queue = self.queue[BATCH:]
        self.steps[moved] = _within_limits(self.steps[moved], space.levels[moved])
        self.stepped = rng.random(len(moved)) > JUMP_SHARE
        jumps = rng.choice([-1.0, 1.0], len(moved)) * SHORTEST_JUMP ** rng.random(len(moved))
        changes = np.where(self.stepped, self.steps[moved], jumps)

        x = run.best.position[0, moved]
        is_blocked = np.clip(x + changes, 0, 1) == x
        changes = np.where(is_blocked, -changes, changes)
        batch = np.tile(run.best.position, (len(moved), 1))
        batch[np.arange(len(moved)), moved] = np.clip(x + changes, 0.0, 1.0)
        return batch


def _within_limits(steps: Array, levels: Array) -> Array:
    """An integer's step is at least one value, and a real's starts over once it is too short."""
    shortest = np.where(levels > 0, 1 / np.maximum(levels, 1), SHORTEST_STEP)
    renewed = np.where(shortest > SHORTEST_STEP, shortest, FIRST_STEP)
    lengths = np.abs(steps)
    lengths = np.where(lengths < shortest, renewed, np.minimum(lengths, LONGEST_STEP))
    return np.copysign(lengths, steps)
