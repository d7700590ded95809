"""The six composition functions of Liang, Suganthan and Deb (2005), with seeded optima."""

import numpy as np

from bfo_lab.problems.functions import ackley, griewank, rastrigin, sphere, weierstrass
from bfo_plugins.toolkit import Array

N_COMPONENTS = 10
HEIGHT = 2000  # the paper's C: a component's value at 5 from its optimum in every variable
BIAS_STEP = 100  # between the lowest values of successive components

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
    """A random orthogonal matrix."""
    from scipy.stats import ortho_group

    if dim == 1:
        return np.ones((1, 1))
    return ortho_group.rvs(dim, random_state=rng)


class Composition:
    """Ten basins with floors at 0, 100, ..., 900. The highest lies at the origin."""

    def __init__(self, number: int, dim: int) -> None:
        rng = np.random.default_rng([number, dim])
        random_optima = rng.uniform(-4.5, 4.5, (N_COMPONENTS - 1, dim))
        self.optima = np.vstack([random_optima, np.zeros(dim)])
        self.widths = np.ones(N_COMPONENTS)  # the paper's σ
        if number == 6:
            self.widths = np.arange(1, N_COMPONENTS + 1) / N_COMPONENTS
        corner = np.full((1, dim), 5)
        self.parts = []
        for i, width in enumerate(self.widths):
            function, stretch = PAIRS[number][i // 2]
            matrix = rotation(dim, rng) / (stretch * width)
            scale = HEIGHT / function(corner @ matrix)[0]
            self.parts.append((function, matrix, scale))

    def __call__(self, x: Array) -> Array:
        offsets = x - self.optima[:, None]  # by component, point and variable
        weights = self._weights(offsets)
        values = []
        for i, (function, matrix, scale) in enumerate(self.parts):
            values.append(scale * function(offsets[i] @ matrix) + BIAS_STEP * i)
        return (weights * values).sum(axis=0) / weights.sum(axis=0)

    def _weights(self, offsets: Array) -> Array:
        """Gaussian weights, relative to the largest, w. The others are damped by 1 - w ** 10."""
        dim = offsets.shape[2]
        exponents = -(offsets**2).sum(axis=2) / (2 * dim * self.widths[:, None] ** 2)
        largest = exponents.max(axis=0)
        damping = np.where(exponents < largest, -np.expm1(10 * largest), 1.0)
        return np.exp(exponents - largest) * damping
