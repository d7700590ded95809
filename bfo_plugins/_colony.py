"""The colony: evaluated points, and arrays that follow each bacterium through its life."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bfo_plugins._points import Points
from bfo_plugins._space import Array


class Colony(Points):
    """The living bacteria, a row each. ``colony[rows] = points`` moves some of them."""

    def __init__(self, points: Points) -> None:
        super().__init__(points._table, points._dim)
        self._arrays: dict[str, Array] = {}
        self._fills: dict[str, Any] = {}

    def attach(self, name: str, fill: Any = 0.0, *, per_variable: bool = False) -> Array:
        """Return the array of this name, with a row for each bacterium; create it if need be.

        Write into it freely, but ask for it again in each hook. A bacterium's row is copied when
        it splits, dropped when it dies, and set back to ``fill`` when it is dispersed.
        """
        if name not in self._arrays:
            self._arrays[name] = np.full(self.position.shape if per_variable else len(self), fill)
            self._fills[name] = fill
        return self._arrays[name]

    @property
    def heading(self) -> Array:
        """The direction of each bacterium's latest tumble."""
        return self.attach("heading", per_variable=True)

    @property
    def swimming(self) -> Array:
        """Set for those that keep their heading in the next chemotactic step."""
        return self.attach("swimming", False)

    @property
    def signal(self) -> Array:
        """The cell-to-cell signal that each one feels. It steers moves and is never reported."""
        return self.attach("signal")

    def _descendants(self, parents: Array) -> Colony:
        colony = Colony(self[parents])
        colony._arrays = {name: array[parents] for name, array in self._arrays.items()}
        colony._fills = dict(self._fills)
        return colony

    def _renew(self, rows: Array, points: Points) -> None:
        self[rows] = points
        for name, array in self._arrays.items():
            array[rows] = self._fills[name]


@dataclass
class Moves:
    """One batch of evaluated moves.

    Attributes:
        kind: "tumble", "swim", "swarm", "retry" or "drift".
        rows: the bacteria that moved.
        before: where they were.
        after: where they went.
        improved: whether ``after`` is the better, by the constraint handling, signal included.
        n_swims: the swims made since the tumble, this one included.
    """

    kind: str
    rows: Array
    before: Points
    after: Points
    improved: Array
    n_swims: int

    @property
    def level(self) -> Array:
        """The moves that changed neither the objective nor the violation."""
        return (self.after.f == self.before.f) & (self.after.violation == self.before.violation)


@dataclass(frozen=True)
class Restart:
    """An answer to ``bfo_disperse``: replace the whole colony by a new one of this size."""

    size: int
