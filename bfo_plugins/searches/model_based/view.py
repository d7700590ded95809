"""How a model should see positions in a discrete or conditional space."""

import numpy as np

from bfo_plugins import Run
from bfo_plugins.toolkit import Array


class View:
    """Positions as a model sees them: snapped to their values, and centred where unused.

    Whether a new point would use a coordinate is judged by the one threshold, on another
    coordinate, that best explains the data.
    """

    def __init__(self, run: Run, position: Array, unused: Array) -> None:
        self.space = run.space
        self.rules: list[tuple[Array, int, float, bool]] = []
        seen = self.of(position, unused)
        for pattern in np.unique(unused[:, unused.any(axis=0)], axis=1).T if unused.any() else ():
            columns = (unused == pattern[:, None]).all(axis=0)
            order = np.argsort(seen, axis=0, kind="stable")
            ranked = np.take_along_axis(seen, order, axis=0)
            signs = np.where(pattern, 1, -1)
            fit = (2 * np.cumsum(signs[order], axis=0) - signs.sum())[:-1]
            usable = (np.diff(ranked, axis=0) > 0) & ~columns
            score = np.where(usable, np.abs(fit) + 0.5 * ~self.space.real, -1)
            if usable.any():
                row, parent = np.unravel_index(score.argmax(), score.shape)
                threshold = ranked[row : row + 2, parent].mean()
                self.rules.append((columns, int(parent), threshold, bool(fit[row, parent] > 0)))

    def of(self, position: Array, unused: Array | None = None) -> Array:
        unused = self.unused(position) if unused is None else unused
        return np.where(unused, 0.5, self.space.snap(position))

    def unused(self, position: Array) -> Array:
        unused = np.zeros(position.shape, dtype=bool)
        for _ in range(2 if self.rules else 0):  # twice, for a branch within a branch
            seen = self.of(position, unused)
            for columns, parent, threshold, below in self.rules:
                unused[:, columns] = ((seen[:, parent] < threshold) == below)[:, None]
        return unused
