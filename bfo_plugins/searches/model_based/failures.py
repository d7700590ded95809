"""The chance that an evaluation succeeds, learned from where others have failed."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from bfo_plugins import Space
from bfo_plugins.toolkit import Array

# What failures may depend on, as the weights of four kernels and of pure chance: a wide region, a
# narrow one, single discrete values, and the whole combination of discrete values.
CAUSES = np.array(
    [
        [1.0, 0.0, 0.0, 0.0, 0.03],
        [0.6, 0.4, 0.0, 0.0, 0.03],
        [0.5, 0.0, 0.5, 0.1, 0.03],
        [0.1, 0.0, 0.6, 0.4, 0.003],
        [0.05, 0.0, 0.0, 0.0, 1.0],
    ]
)


class Failures:
    """A Gaussian process on failed or not, with the likeliest of a few causes."""

    def __init__(self, space: Space, x: Array, failed: Array) -> None:
        self._space, self._x, self._usual = space, x, float(failed.mean())
        kernels, y, least = self._kernels(x), failed - self._usual, np.inf
        for cause in CAUSES:
            covariance = np.tensordot(cause[:-1], kernels, 1) + cause[-1] * np.eye(len(x))
            inverse = np.linalg.inv(covariance)
            amplitude = max(float(y @ inverse @ y) / len(x), 1e-6)
            misfit = len(x) * np.log(amplitude) + np.linalg.slogdet(covariance)[1]
            if misfit < least:
                least, self._cause, self._inverse, self._amplitude = (
                    misfit,
                    cause,
                    inverse,
                    amplitude,
                )
        self._weights = self._inverse @ y

    def chance_of_success(self, x: Array) -> Array:
        cross = np.tensordot(self._cause[:-1], self._kernels(x), 1)
        variance = self._cause.sum() - ((cross @ self._inverse) * cross).sum(axis=1)
        spread = np.sqrt(self._amplitude * np.maximum(variance, 1e-9))
        return ndtr((0.5 - self._usual - cross @ self._weights) / spread)

    def _kernels(self, x: Array) -> Array:
        discrete, distance = ~self._space.real, cdist(x, self._x) / np.sqrt(self._space.dim)
        unlike = np.ones_like(distance)
        if discrete.any():
            unlike = cdist(x[:, discrete], self._x[:, discrete], "hamming")
        return np.array([np.exp(-distance / 0.5), np.exp(-distance / 0.1), 1 - unlike, unlike == 0])
