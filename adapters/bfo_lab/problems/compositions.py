"""The six composition functions of Liang, Suganthan and Deb (2005), with seeded optima."""

import numpy as np

from bfo_lab.problems.functions import ackley, griewank, rastrigin, sphere, weierstrass
from bfo_plugins.toolkit import Array

# Five pairs of components, each with its stretch λ.
_HYBRID = [(rastrigin, 0.2), (weierstrass, 10), (griewank, 0.05), (ackley, 5 / 32), (sphere, 0.05)]
PAIRS = {
    1: [(sphere, 0.05)] * 5,
    2: [(griewank, 0.05)] * 5,
    3: [(griewank, 1.0)] * 5,
    4: [(ackley, 5 / 32), (rastrigin, 1), (weierstrass, 10), (griewank, 0.05), (sphere, 0.05)],
    5: _HYBRID,
    6: _HYBRID,
}


def rotation(dim: int, rng: np.random.Generator) -> Array:
    from scipy.stats import ortho_group

    return ortho_group.rvs(dim, random_state=rng) if dim > 1 else np.ones((1, 1))


class Composition:
    """Ten basins with floors at 0, 100, ..., 900. The highest lies at the origin."""

    def __init__(self, number: int, dim: int) -> None:
        rng = np.random.default_rng([number, dim])
        self.optima = np.vstack([rng.uniform(-4.5, 4.5, (9, dim)), np.zeros(dim)])
        self.widths = np.arange(1, 11) / 10 if number == 6 else np.ones(10)
        self.parts = []
        for i, width in enumerate(self.widths):
            function, stretch = PAIRS[number][i // 2]
            matrix = rotation(dim, rng) / (stretch * width)
            self.parts.append((function, matrix, 2000 / function(np.full((1, dim), 5) @ matrix)[0]))

    def __call__(self, x: Array) -> Array:
        offsets = x - self.optima[:, None]
        exponents = -(offsets**2).sum(axis=2) / (2 * x.shape[1] * self.widths[:, None] ** 2)
        top = exponents.max(axis=0)
        weights = np.exp(exponents - top) * np.where(exponents < top, -np.expm1(10 * top), 1.0)
        values = [
            scale * function(offset @ matrix) + 100 * i
            for i, (offset, (function, matrix, scale)) in enumerate(
                zip(offsets, self.parts, strict=True)
            )
        ]
        return (weights * values).sum(axis=0) / weights.sum(axis=0)
