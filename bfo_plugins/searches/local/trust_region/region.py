"""The trust region's size and shape."""

from dataclasses import dataclass, field

import numpy as np

from bfo_plugins.toolkit import Array, lengths

SHAPE_RATE = 0.15  # the share of the way to an even curvature that one step goes
MOST_UNEVEN = 4.0  # the logarithm of a curvature over their mean counts only up to this
MOST_ELONGATED = 1e7  # the longest axis over the shortest


def _nothing() -> Array:
    return np.empty(0)


@dataclass
class Region:
    """An ellipsoid, which is the unit ball of the offsets z: a point is ``centre + axes @ z``.

    Attributes:
        free: flags the coordinates of the unit cube that it extends along.
        hessians: those of the latest models, for z. They follow each change of the axes.
    """

    free: Array = field(default_factory=_nothing)
    axes: Array = field(default_factory=_nothing)
    hessians: Array = field(default_factory=_nothing)

    @staticmethod
    def ball(free: Array, radius: float, n_hessians: int) -> "Region":
        dim = int(free.sum())
        return Region(free, radius * np.eye(dim), np.zeros((n_hessians, dim, dim)))

    @property
    def dim(self) -> int:
        return len(self.axes)

    @property
    def extents(self) -> Array:
        """How far it reaches from the centre along each free coordinate."""
        return lengths(self.axes)

    def scale(self, factor: float) -> None:
        self.axes = factor * self.axes
        self.hessians = factor**2 * self.hessians

    def even_out(self, directions: Array, variations: Array) -> None:
        """Lengthen it where the model varies little and shorten it elsewhere, keeping its volume.

        The ``directions`` are orthonormal columns, with one of the ``variations`` for each.
        """
        if len(variations) < 2 or not variations.min() > 0:
            return
        logarithms = np.log(variations)
        logarithms = np.clip(logarithms - logarithms.mean(), -MOST_UNEVEN, MOST_UNEVEN)
        factors = np.exp(-SHAPE_RATE * (logarithms - logarithms.mean()) / 2)
        change = np.eye(self.dim) + (directions * (factors - 1)) @ directions.T
        if np.linalg.cond(self.axes @ change) < MOST_ELONGATED:
            self.axes = self.axes @ change
            self.hessians = change @ self.hessians @ change

    def hold(self, held: Array) -> None:
        """Cut it down to the section in which the flagged ones of its coordinates stay put."""
        to_offsets = np.linalg.inv(self.axes)[:, ~held]
        basis, triangle = np.linalg.qr(to_offsets)
        self.axes = np.linalg.inv(triangle)
        self.hessians = basis.T @ self.hessians @ basis
        self.free = self.free.copy()
        self.free[self.free] = ~held
