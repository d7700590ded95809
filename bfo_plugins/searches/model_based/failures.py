"""The chance that an evaluation succeeds, learned from where others have failed."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from bfo_plugins import Space
from bfo_plugins.models.gaussian_process import GaussianProcess, negative_log_likelihoods
from bfo_plugins.toolkit import Array

WIDE = 0.5  # the lengthscales of regions, as shares of the cube's diagonal
NARROW = 0.1
LEAST_AMPLITUDE = 1e-6


class Cause(NamedTuple):
    """What failures depend on, as the variance that each thing explains."""

    wide_region: float
    narrow_region: float
    single_values: float  # of discrete variables
    combination: float  # of all the discrete values
    chance: float


CAUSES = (
    Cause(1.0, 0.0, 0.0, 0.0, chance=0.03),
    Cause(0.6, 0.4, 0.0, 0.0, chance=0.03),
    Cause(0.5, 0.0, 0.5, 0.1, chance=0.03),
    Cause(0.1, 0.0, 0.6, 0.4, chance=0.003),
    Cause(0.05, 0.0, 0.0, 0.0, chance=1.0),
)


class FailureModel:
    """A Gaussian process on 1 for a failure and 0 for a success, with the likeliest cause."""

    def __init__(self, space: Space, x: Array, failed: Array) -> None:
        self._failure_rate = float(failed.mean())
        y = failed - self._failure_rate
        kernels = [CauseKernel(cause, space) for cause in CAUSES]
        kernel = min(kernels, key=lambda one: negative_log_likelihoods(one, x, y[None])[0])
        self._noise = kernel.noise
        self._process = GaussianProcess(kernel, x, y)

    def chance_of_success(self, x: Array) -> Array:
        """That of a value below one half."""
        mean, deviation = self._process.predict(x)
        amplitude = max(self._process.amplitude, LEAST_AMPLITUDE)
        spread = np.sqrt(amplitude * (deviation**2 + self._noise))
        return ndtr((0.5 - self._failure_rate - mean) / spread)


class CauseKernel:
    def __init__(self, cause: Cause, space: Space) -> None:
        self._cause = cause
        self._space = space
        self.noise = cause.chance
        self.variance = sum(cause) - cause.chance

    def __call__(self, a: Array, b: Array) -> Array:
        cause = self._cause
        distance = cdist(a, b) / np.sqrt(self._space.dim)
        covariance = cause.wide_region * np.exp(-distance / WIDE)
        covariance += cause.narrow_region * np.exp(-distance / NARROW)
        if not self._space.all_real:
            discrete = ~self._space.real
            share_unlike = cdist(a[:, discrete], b[:, discrete], "hamming")
            covariance += cause.single_values * (1 - share_unlike)
            covariance += cause.combination * (share_unlike == 0)
        return covariance
