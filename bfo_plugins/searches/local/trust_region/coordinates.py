"""The coordinates in which the models are fitted."""

from functools import lru_cache

import numpy as np

from bfo_plugins import Space
from bfo_plugins.toolkit import Array

MAX_VARIABLES = 100  # that are movable; a step costs the cube of their number


def movable(space: Space) -> Array:
    """Flags the coordinates along which a slope means something: not those of choices."""
    return space.real | (space.levels > 2)


@lru_cache(maxsize=1)  # it is asked before every batch, and a space never changes
def can_be_modelled(space: Space) -> bool:
    return 0 < movable(space).sum() <= MAX_VARIABLES


class Coordinates:
    """Those of the unit cube that are flagged as ``free``, with the open axes straightened.

    In the cube an open axis is bent, so as to reach far from the guess. That would make a plain
    bowl hard to model. Here such a coordinate is the variable itself, over its ``span``.

    Attributes:
        lower, upper: the bounds of each coordinate.
    """

    def __init__(self, space: Space, free: Array) -> None:
        self._space = space
        self._free = free
        is_straightened = space.guessed & ~space.log
        self._variables = np.flatnonzero(is_straightened)
        self._columns = np.flatnonzero(space.coordinates_of(is_straightened[None])[0])
        self._spans = space.span[self._columns]
        lower = np.zeros(space.dim)
        upper = np.ones(space.dim)
        lower[self._columns] = space.lower[self._variables] / self._spans
        upper[self._columns] = space.upper[self._variables] / self._spans
        self.lower = lower[free]
        self.upper = upper[free]

    def of(self, positions: Array) -> Array:
        return self._straightened(positions)[:, self._free]

    def positions(self, coordinates: Array, others: Array) -> Array:
        """Within the bounds. What is not free is as in the position ``others``."""
        space = self._space
        positions = np.tile(others, (len(coordinates), 1))
        positions[:, self._free] = np.clip(coordinates, self.lower, self.upper)
        if len(self._columns):
            x = np.tile(space.lower, (len(positions), 1))
            x[:, self._variables] = positions[:, self._columns] * self._spans
            positions[:, self._columns] = space.encode(x)[:, self._columns]
        return space.snap(np.where(self._free, positions, others))

    def _straightened(self, positions: Array) -> Array:
        if not len(self._columns):
            return positions
        straightened = positions.copy()
        x = self._space.decode(positions)
        straightened[:, self._columns] = x[:, self._variables] / self._spans
        return straightened
