"""Weighted linear regression: by least squares, or as a Bayesian model that finds its own noise.

For the second, see Bishop, "Pattern Recognition and Machine Learning", sections 3.3 and 3.5.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from bfo_plugins.models import Array

RIDGE = 1e-10  # relative; it keeps nearly dependent terms solvable
NEGLIGIBLE = 1e-14  # a share of the largest eigenvalue or of the values' sum of squares


def quadratic_pairs(dim: int, *, cross_terms: bool) -> tuple[Array, Array]:
    """The indices i and j of the products x[i] x[j] in a quadratic."""
    first, second = np.triu_indices(dim) if cross_terms else np.diag_indices(dim)
    return first, second


def n_quadratic_terms(dim: int) -> int:
    """Those of a full quadratic, with its constant."""
    return (dim + 1) * (dim + 2) // 2


class Regression:
    """Explains ``values`` as ``terms @ coefficients``, with a row of terms for each value.

    The ``weights`` are inverse variances, up to a common factor.
    """

    def __init__(self, terms: Array, values: Array, weights: Array | None = None) -> None:
        root = np.ones(len(values)) if weights is None else np.sqrt(weights)
        self._terms = terms * root[:, None]
        self._values = values * root
        self._moments = self._terms.T @ self._values

    @cached_property
    def _gram(self) -> Array:
        return self._terms.T @ self._terms

    def least_squares(self, ridge: float = RIDGE) -> Array:
        """The coefficients. It raises ``LinAlgError`` if the terms do not determine them."""
        gram = self._gram + ridge * np.diag(np.diag(self._gram))
        return cho_solve(cho_factor(gram, check_finite=False), self._moments, check_finite=False)

    def posterior(self, prior_variances: Array | float, noises: Array) -> "Posterior":
        """The coefficients' distribution, at that of the ``noises`` which explains the values best.

        The coefficients' ``prior_variances`` and the ``noises``, which are variances too, need
        only be right up to a common factor. That factor is estimated.
        """
        prior_deviations = np.broadcast_to(np.sqrt(prior_variances), self._moments.shape)
        eigenvalues, axes = self._principal_axes(prior_deviations)
        moments = (prior_deviations * self._moments) @ axes
        n = len(self._values)
        total = self._values @ self._values
        explained = (moments**2 / (eigenvalues + noises[:, None])).sum(axis=1)
        unexplained = np.maximum(total - explained, NEGLIGIBLE * total)
        # Minus twice the logarithm of the evidence, up to a constant.
        deviances = n * np.log(unexplained) + np.log1p(eigenvalues / noises[:, None]).sum(axis=1)
        best = deviances.argmin()
        noise = noises[best]
        return Posterior(
            mean=prior_deviations * (axes @ (moments / (eigenvalues + noise))),
            prior_deviations=prior_deviations * np.sqrt(unexplained[best] / n / noise),
            axes=axes,
            shrinkage=np.sqrt(noise / (eigenvalues + noise)),
        )

    def _principal_axes(self, scales: Array) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of the scaled terms' Gram matrix."""
        n_values, n_terms = self._terms.shape
        if n_terms <= n_values:
            eigenvalues, axes = np.linalg.eigh(self._gram * np.outer(scales, scales))
            return np.maximum(eigenvalues, 0), axes
        # With more terms than values, the smaller matrix has the same nonzero eigenvalues.
        terms = self._terms * scales
        eigenvalues, vectors = np.linalg.eigh(terms @ terms.T)
        kept = eigenvalues > NEGLIGIBLE * eigenvalues[-1]
        return eigenvalues[kept], terms.T @ vectors[:, kept] / np.sqrt(eigenvalues[kept])


class Posterior(NamedTuple):
    """A normal distribution of coefficients.

    Attributes:
        mean: the likeliest coefficients.
        shrinkage: that of the prior's deviation along each of the ``axes``, by the data.
    """

    mean: Array
    prior_deviations: Array
    axes: Array
    shrinkage: Array

    def sample(self, rng: np.random.Generator, spread: float = 1.0) -> Array:
        """A draw, whose distance from the mean is multiplied by ``spread``."""
        z = rng.standard_normal(len(self.mean))
        z -= self.axes @ ((1 - self.shrinkage) * (z @ self.axes))
        return self.mean + spread * self.prior_deviations * z
