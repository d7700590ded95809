"""A response surface: a quadratic plus smooth bumps, fitted by Bayesian linear regression."""

import itertools

import numpy as np
from scipy.spatial.distance import cdist

from bfo_plugins.models.regression import Regression, quadratic_pairs
from bfo_plugins.toolkit import Array

FULL_QUADRATIC_UP_TO = 15  # variables; with more, there are no terms for pairs
MAX_BUMPS = 60
# The variances that each group of terms may have, where that of the values is 1.
LINEAR_SIZE = 3.0
QUADRATIC_SIZES = (0.1, 3.0)
BUMP_SIZES = (1e-6, 0.1, 3.0)
NOISES = np.geomspace(1e-8, 10, 19)


class Terms:
    """The regressors, of coordinates in which the data spread about 1 each way."""

    def __init__(self, z: Array, rng: np.random.Generator) -> None:
        n, self.dim = z.shape
        self.pairs = quadratic_pairs(self.dim, cross_terms=self.dim <= FULL_QUADRATIC_UP_TO)
        self.centres = z[rng.permutation(n)[: min(n // 2, MAX_BUMPS)]]
        self.groups = np.repeat([0, 1, 2], [1 + self.dim, len(self.pairs[0]), len(self.centres)])

    def of(self, z: Array) -> Array:
        squares = z[:, self.pairs[0]] * z[:, self.pairs[1]] / np.sqrt(len(self.pairs[0]))
        bumps = np.exp(-cdist(z, self.centres) / np.sqrt(self.dim))
        return np.hstack([np.ones((len(z), 1)), z / np.sqrt(self.dim), squares, bumps])


class Surface:
    """The mean of one noisy quantity.

    Attributes:
        noise: its standard deviation where the mean is low.
    """

    def __init__(self, design: Array, groups: Array, values: Array, weights: Array) -> None:
        self.noise, trust = 0.0, weights
        self._fit(design, groups, values, trust)
        if self.noise:
            # Noise and misfit both grow with the value, as a rule: trust high points less.
            fitted = self.at(design)
            order = np.argsort(fitted)
            parts = np.array_split(order, max(min(len(order) // 15, 5), 1))
            misfits = [np.mean((values - fitted)[rows] ** 2) + 1e-300 for rows in parts]
            levels = [fitted[rows].mean() for rows in parts]
            variance = np.interp(fitted, levels, np.maximum.accumulate(misfits))
            self._fit(design, groups, values, weights * variance.min() / variance)

    def at(self, design: Array) -> Array:
        return self._mean + self._unit * (design @ self._coefficients)

    def _fit(self, design: Array, groups: Array, values: Array, weights: Array) -> None:
        """At the sizes of the terms that make the values likeliest."""
        self._mean = np.average(values, weights=weights)
        self._unit = np.sqrt(np.average((values - self._mean) ** 2, weights=weights))
        self._coefficients = np.zeros(design.shape[1])
        if not 0 < self._unit < np.inf:
            self._unit = 0.0
            return
        regression = Regression(design, (values - self._mean) / self._unit, weights)
        posteriors = [
            regression.posterior(np.array([LINEAR_SIZE, quadratic, bump])[groups], NOISES)
            for quadratic, bump in itertools.product(QUADRATIC_SIZES, BUMP_SIZES)
        ]
        best = min(posteriors, key=lambda posterior: posterior.deviance)
        if best.deviance < np.inf:
            self.noise = self._unit * best.noise_deviation
            self._coefficients = best.mean
