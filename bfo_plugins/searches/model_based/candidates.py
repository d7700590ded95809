"""Candidates for a surrogate's next point: where they are drawn, and which are passed over."""

import numpy as np

from bfo_plugins import Run
from bfo_plugins.searches.model_based.failures import FailureModel
from bfo_plugins.toolkit import Array

RULED_OUT = -1.0  # below any acquisition
MOST_REDRAWN = 0.2  # the chance that a categorical is drawn anew; less if there are over ten
N_REDRAWN = 2
BEYOND_THE_TRIED = 0.1  # of a guessed axis, whose ends are absurdly far from the guess


def near(run: Run, parents: Array, n: int, width: float, ratio: float = 30.0) -> Array:
    """``n`` positions around the ranked ``parents``, each changed in a few variables or in all.

    The steps range from ``width`` down to ``ratio`` times less, evenly on a logarithmic scale.
    """
    space = run.space
    rng = run.rng
    origins = parents[(len(parents) * rng.random(n) ** 2).astype(int)]  # mostly the first
    steps = width * ratio ** -rng.random((n, 1))
    is_changed = rng.random(origins.shape) < rng.uniform(1 / space.dim, 1, (n, 1))
    half_a_value = np.where(space.levels > 0, 0.5 / np.maximum(space.levels, 1), 0.0)
    steps = is_changed * np.maximum(steps, half_a_value)
    positions = origins + steps * rng.standard_normal(origins.shape)
    for block in space.choices:
        is_redrawn = rng.random(n) < min(MOST_REDRAWN, N_REDRAWN / len(space.choices))
        positions[is_redrawn, block] = rng.random((is_redrawn.sum(), block.stop - block.start))
    return np.clip(positions, 0.0, 1.0)


class Discount:
    """Weighs an acquisition by the chance of success, and rules out what has been tried.

    It also rules out a leap along a guessed axis, where a model has nothing to go by.

    ``x`` and ``pending`` are the model's inputs for the points that are evaluated and that are out.
    """

    def __init__(self, run: Run, x: Array, failed: Array, pending: Array) -> None:
        self._failures = FailureModel(run.space, x, failed) if failed.any() else None
        self._tried = set() if run.noisy else {row.tobytes() for row in np.vstack([x, pending])}
        self._is_guessed = run.space.coordinates_of(run.space.guessed[None])[0]
        tried = x[:, self._is_guessed]
        self._lowest = tried.min(axis=0) - BEYOND_THE_TRIED
        self._highest = tried.max(axis=0) + BEYOND_THE_TRIED

    def __call__(self, x: Array, acquisition: Array | float = 1.0) -> Array:
        if self._failures is not None:
            acquisition = acquisition * self._failures.chance_of_success(x)
        was_tried = [row.tobytes() in self._tried for row in x]
        guessed = x[:, self._is_guessed]
        is_a_leap = ((guessed < self._lowest) | (guessed > self._highest)).any(axis=1)
        return np.where(was_tried | is_a_leap, RULED_OUT, acquisition)
