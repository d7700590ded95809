"""The choice among several kinds of move, by what each has lately gained.

This is probability matching, as in Thierens, "An Adaptive Pursuit Strategy for Allocating Operator
Probabilities".
"""

from dataclasses import dataclass

import numpy as np

from bfo_plugins.models import Array

PRIOR_TRIES = 0.3  # each move counts as tried so often at the mean rate, so a rare one has a rate


@dataclass
class MoveStatistics:
    """For each kind of move, its gains and its tries, both fading with age."""

    gains: Array
    tries: Array

    @staticmethod
    def of(n_moves: int) -> "MoveStatistics":
        return MoveStatistics(np.zeros(n_moves), np.zeros(n_moves))

    def record(self, moves: Array, gains: Array, decay: float) -> None:
        """Multiply all that is known by ``decay``, and add a gain for each of the ``moves``."""
        self.gains = decay * self.gains + np.bincount(moves, gains, len(self.gains))
        self.tries = decay * self.tries + np.bincount(moves, minlength=len(self.tries))

    def probabilities(self, by_lot: float, power: float = 1.0) -> Array:
        """In proportion to each rate of gain to a ``power``, but for a share that is ``by_lot``."""
        mean_rate = (self.gains.sum() + 1e-9) / (self.tries.sum() + 1e-9)
        rates = (self.gains + PRIOR_TRIES * mean_rate) / (self.tries + PRIOR_TRIES)
        weights = rates**power
        return by_lot / len(rates) + (1 - by_lot) * weights / weights.sum()
