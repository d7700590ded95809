"""Gaussian process regression, and the Matérn kernel with a lengthscale for each variable.

Equation numbers are those of Rasmussen and Williams, "Gaussian Processes for Machine Learning".
"""

from typing import Protocol

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from bfo_plugins.models import Array

LEAST_VARIANCE = 1e-14  # of a prediction, which rounding could make negative
JITTER = 1e-6  # of the variance, in place of no noise, so that two points may coincide

# The hyperparameters are logarithms with normal priors, for inputs from 0 to 1 and values of
# variance 1. Each pair is a mean and a standard deviation, or a lower and an upper limit.
LENGTHSCALE_PRIOR_DEVIATION = 1.0
SIGNAL_PRIOR = (0.0, 1.0)
NOISE_PRIOR = (-5.0, 2.5)
LIMITS = (-4.5, 4.0)
NOISE_LIMITS = (-12.0, 1.0)
# A few steps are enough, since each fit starts from the last.
FIT_OPTIONS = {"maxfun": 12, "maxiter": 12, "ftol": 1e-3}


class Kernel(Protocol):
    """The covariances between two sets of rows, with the variances of the signal and the noise."""

    @property
    def variance(self) -> float: ...

    @property
    def noise(self) -> float: ...

    def __call__(self, a: Array, b: Array) -> Array: ...


class GaussianProcess:
    """The posterior after seeing ``y`` at the rows of ``x``, from a prior mean of 0.

    The last ``n_exact`` values have no noise. ``y`` may have a row for each of several outputs.

    Attributes:
        smoothed: the mean at ``x``, which is ``y`` without its noise.
        amplitude: the likeliest factor on all of the kernel's variances.
    """

    def __init__(self, kernel: Kernel, x: Array, y: Array, n_exact: int = 0) -> None:
        self._kernel = kernel
        self._x = x
        self._y = y
        noises = np.full(len(x), kernel.noise)
        noises[len(x) - n_exact :] = min(kernel.noise, JITTER * kernel.variance)
        self._factor = _cholesky_factor(kernel, x, noises)
        self._alpha = cho_solve((self._factor, True), y.T, check_finite=False).T
        self.smoothed = y - noises * self._alpha
        self.amplitude = float(np.vdot(y, self._alpha)) / y.size

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation, without the noise (Eq. 2.25 and 2.26)."""
        cross = self._kernel(self._x, x)
        explained = solve_triangular(self._factor, cross, lower=True, check_finite=False)
        variance = self._kernel.variance - (explained**2).sum(axis=0)
        return self._alpha @ cross, np.sqrt(np.maximum(variance, LEAST_VARIANCE))

    def with_pending(self, pending: Array) -> "GaussianProcess":
        """As if the pending points had come back as predicted, and without noise.

        That is the "kriging believer" of Ginsbourger and others, which spreads a batch out. A noisy
        result would leave nearly as much to be learned at the same place.
        """
        if not len(pending):
            return self
        predicted = self._kernel(pending, self._x) @ self._alpha
        x = np.vstack([self._x, pending])
        return GaussianProcess(self._kernel, x, np.append(self._y, predicted), len(pending))


def negative_log_likelihoods(kernel: Kernel, x: Array, ys: Array) -> Array:
    """Of each row of ``ys`` at its likeliest amplitude, up to a constant (from Eq. 2.30)."""
    factor = _cholesky_factor(kernel, x, np.full(len(x), kernel.noise))
    whitened = solve_triangular(factor, ys.T, lower=True, check_finite=False)
    return len(x) / 2 * np.log((whitened**2).sum(axis=0)) + np.log(np.diag(factor)).sum()


def _cholesky_factor(kernel: Kernel, x: Array, noises: Array) -> Array:
    covariance = kernel(x, x) + np.diag(noises)
    return cholesky(covariance, lower=True, check_finite=False)


class Matern:
    """The Matérn 5/2 kernel (Eq. 4.17).

    Args:
        groups: for each coordinate, the number of its lengthscale.
        log_parameters: the logarithms of the lengthscales, the signal's variance and the noise's.
            By default, the means of their priors.
    """

    def __init__(self, groups: Array, log_parameters: Array | None = None) -> None:
        self._groups = groups
        n = groups.max() + 1
        # Distances grow with the root of the dimension, and so should lengthscales.
        usual_lengthscale = 0.5 * np.sqrt(n / 4)
        priors = [(np.log(usual_lengthscale), LENGTHSCALE_PRIOR_DEVIATION)] * n
        self._prior_mean, self._prior_deviation = np.array([*priors, SIGNAL_PRIOR, NOISE_PRIOR]).T
        self.log_parameters = self._prior_mean.copy() if log_parameters is None else log_parameters

    @property
    def variance(self) -> float:
        return np.exp(self.log_parameters[-2])

    @property
    def noise(self) -> float:
        return np.exp(self.log_parameters[-1])

    def __call__(self, a: Array, b: Array) -> Array:
        lengthscales = np.exp(self.log_parameters[self._groups])
        r = np.sqrt(5) * cdist(a / lengthscales, b / lengthscales)
        return (1 + r + r**2 / 3) * np.exp(self.log_parameters[-2] - r)

    def fit(self, x: Array, y: Array) -> None:
        """Move the hyperparameters toward their most probable values."""
        self.log_parameters = minimize(
            self.negative_log_posterior,
            self.log_parameters,
            args=(x, y),
            method="L-BFGS-B",
            jac=True,
            bounds=[LIMITS] * (len(self.log_parameters) - 1) + [NOISE_LIMITS],
            options=FIT_OPTIONS,
        ).x

    def negative_log_posterior(
        self, log_parameters: Array, x: Array, y: Array
    ) -> tuple[float, Array]:
        """Its value up to a constant (Eq. 5.8, with the priors), and its gradient (Eq. 5.9)."""
        z = x / np.exp(log_parameters[self._groups])
        variance, noise = np.exp(log_parameters[-2:])
        r = np.sqrt(5) * cdist(z, z)
        decay = variance * np.exp(-r)
        signal = (1 + r + r**2 / 3) * decay
        factor = cholesky(signal + noise * np.eye(len(x)), lower=True, check_finite=False)
        inverse = cho_solve((factor, True), np.eye(len(x)), check_finite=False)
        alpha = inverse @ y
        from_prior = (log_parameters - self._prior_mean) / self._prior_deviation
        value = (y @ alpha + from_prior @ from_prior) / 2 + np.log(np.diag(factor)).sum()

        # Twice the derivative by each covariance, and from that by each hyperparameter.
        by_covariance = inverse - np.outer(alpha, alpha)
        by_distance = by_covariance * (5 / 3) * (1 + r) * decay
        by_coordinate = 2 * (by_distance.sum(axis=1) @ z**2 - ((by_distance @ z) * z).sum(axis=0))
        by_lengthscale = np.bincount(self._groups, by_coordinate)
        by_variance = (by_covariance * signal).sum()
        by_noise = noise * np.trace(by_covariance)
        gradient = np.append(by_lengthscale, [by_variance, by_noise]) / 2
        return float(value), gradient + from_prior / self._prior_deviation
