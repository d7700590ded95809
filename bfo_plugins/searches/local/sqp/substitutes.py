"""Points that idle workers evaluate while a descent waits for a slow one.

A finite difference can be a little wider, and a step longer or shorter, and serve just as well. So
a *substitute* lies on the same ray from the descent's point as an awaited one. The descent goes on
as soon as each awaited point, or a substitute for it, has a result.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bfo_plugins import Points, Run
from bfo_plugins.toolkit import Array, best_of

# How far along the ray the substitutes lie, where the awaited point is at 1.
WIDER = (1.1, 1.2, 1.3)  # for a finite difference
LONGER_OR_SHORTER = (0.5, 2.0, 0.2, 0.75, 1.4, 4.0, 0.05)  # for a step


class Rays(NamedTuple):
    origin: Array
    factors: tuple[float, ...]


@dataclass
class Substitutes:
    """Those of one batch. By default there are none.

    Attributes:
        n_awaited: the size of the batch.
        rows: by its bytes, the row of the batch that a position stands for.
        unsent: the row and the position of each substitute that no worker has taken.
        results: by row, those that have come.
    """

    n_awaited: int = 0
    rows: dict[bytes, int] = field(default_factory=dict)
    unsent: list[tuple[int, Array]] = field(default_factory=list)
    results: dict[int, list[Points]] = field(default_factory=dict)

    @staticmethod
    def along(rays: Rays, batch: Array) -> "Substitutes":
        unsent: list[tuple[int, Array]] = []
        for factor in rays.factors:
            unsent += enumerate(np.clip(rays.origin + factor * (batch - rays.origin), 0, 1))
        rows = {position.tobytes(): row for row, position in [*unsent, *enumerate(batch)]}
        return Substitutes(len(batch), rows, unsent)

    @property
    def is_complete(self) -> bool:
        return len(self.results) == self.n_awaited

    def next_position(self) -> Array | None:
        while self.unsent:
            row, position = self.unsent.pop(0)
            # A difference needs one result. For a lone step, another length may yet be better.
            if self.n_awaited == 1 or row not in self.results:
                return position[None]
        return None

    def take(self, points: Points) -> None:
        for i, position in enumerate(points.position):
            row = self.rows.get(position.tobytes())
            if row is not None:
                self.results.setdefault(row, []).append(points[i])

    def fill_in(self, run: Run, results: Points) -> None:
        """Put substitutes in the places of missing results, and the best in that of a lone step."""
        for row, found in self.results.items():
            if len(results) == 1 or results.f[row] == np.inf:
                results[[row]] = best_of(run, *found)
