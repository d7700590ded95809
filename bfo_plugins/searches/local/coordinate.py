"""Moves of single variables, each with a step of its own."""

import numpy as np

from bfo_plugins import Points, Run, hookimpl
from bfo_plugins.toolkit import Array

BATCH = 12
JUMP_SHARE = 0.2
FIRST_STEP = 0.05  # a share of the range


class Coordinate:
    """Moves one variable of the best at a time, and then makes the good moves together.

    Each variable's step grows when it pays, and turns back and shrinks when it does not. Some moves
    jump instead, far or onto a bound. It needs no smoothness, so kinks do not stop it.
    """

    single_objective = True

    def __init__(self) -> None:
        self.steps: Array | None = None  # signed
        self.queue = np.arange(0)
        self.base: Points | None = None  # of the single moves that are out
        self.moved: Array = np.arange(0)
        self.stepped: Array = np.zeros(0, dtype=bool)  # the others jumped

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        ordered = run.space.real.any() or run.space.levels.max() > 2
        return bool(ordered) and not run.noisy

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        if results is None:
            return self._single_moves(run)
        base, self.base = self.base, None
        if base is None or self.steps is None:
            return None
        better = run.is_better(results, base)
        self.steps[self.moved[self.stepped]] *= np.where(better[self.stepped], 2.0, -0.6)
        combined = run.best.position.copy()
        combined[0, self.moved[better]] = results.position[better, self.moved[better]]
        return combined if better.sum() > 1 else None

    def _single_moves(self, run: Run) -> Array:
        space, rng = run.space, run.rng
        if self.steps is None:
            self.steps = FIRST_STEP * rng.choice([-1.0, 1.0], space.dim)
        if not len(self.queue):
            self.queue = rng.permutation(np.flatnonzero(space.real | (space.levels > 0)))
        moved, self.queue = self.queue[:BATCH], self.queue[BATCH:]
        cell = np.where(space.levels[moved] > 0, 1 / np.maximum(space.levels[moved], 1), 1e-9)
        size = np.abs(self.steps[moved])
        size = np.where(size < cell, np.where(cell > 1e-9, cell, FIRST_STEP), np.minimum(size, 0.5))
        self.steps[moved] = np.copysign(size, self.steps[moved])
        self.base, self.moved, self.stepped = run.best, moved, rng.random(len(moved)) > JUMP_SHARE
        x = run.best.position[0, moved]
        jumps = rng.choice([-1.0, 1.0], len(moved)) * 0.01 ** rng.random(len(moved))
        change = np.where(self.stepped, self.steps[moved], jumps)
        change = np.where(np.clip(x + change, 0, 1) == x, -change, change)
        batch = np.tile(run.best.position, (len(moved), 1))
        batch[np.arange(len(moved)), moved] = np.clip(x + change, 0.0, 1.0)
        return batch
