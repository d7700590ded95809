"""Keeps a colony in a wholly discrete space from paying twice for one configuration."""

import math
from typing import Any

import numpy as np

from bfo_plugins._state.space import Array, Space

MEMORY = 20_000
TRIES = 60
WIDENING = np.geomspace(1, 8, TRIES)[:, None]


class Visited:
    """The latest ``MEMORY`` configurations, and a way from one of them to a near new one."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._free = np.flatnonzero(space.upper > space.lower)
        counts = space.upper - space.lower + 1
        self._size = math.prod(int(count) for count in counts[self._free[:64]])
        if space.is_order:
            self._size = math.factorial(min(space.n_var, 20))
        self.seen: dict[int, None] = {}  # a set that remembers its order
        self._salt = np.random.default_rng(0).integers(2**63, size=space.n_var, dtype=np.uint64)

    def add(self, x: Array) -> None:
        self.seen.update(dict.fromkeys(self._keys(x)))
        if len(self.seen) > 1.25 * MEMORY:
            self.seen = dict.fromkeys(list(self.seen)[-MEMORY:])

    def are_new(self, x: Array) -> Array:
        """Which rows are neither remembered nor a repeat of an earlier row."""
        firsts = {key: row for row, key in reversed(list(enumerate(self._keys(x))))}
        new = np.zeros(len(x), dtype=bool)
        new[[row for key, row in firsts.items() if key not in self.seen]] = True
        return new

    def freshen(self, position: Array, rng: np.random.Generator) -> Array:
        """Move each position that repeats a configuration, and remember them all."""
        x = self._space.decode(position)
        for row in x:
            if self._keys(row) in self.seen and len(self.seen) < self._size:
                row[:] = self._neighbour(row, rng)
            self.add(row[None])
        return self._space.amend(position, x)

    def _neighbour(self, row: Array, rng: np.random.Generator) -> Array:
        space = self._space
        position = np.tile(space.encode(row[None]), (TRIES, 1))
        # Ever wider tries: more coordinates change, and by more.
        changes = rng.random(position.shape) < WIDENING / space.dim
        cell = 1 / np.maximum(space.levels, 1)
        position += changes * WIDENING * cell * rng.standard_normal(position.shape)
        tries = space.decode(np.clip(position, 0, 1))
        return next((x for x in tries if self._keys(x) not in self.seen), row)

    def _keys(self, x: Array) -> Any:
        # Python's own hash of bytes differs between processes, which would break checkpoints.
        return ((x - self._space.lower).astype(np.uint64) @ self._salt).tolist()
