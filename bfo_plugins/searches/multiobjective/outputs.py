"""Models of one *output*, which is an objective or a constraint, for the surrogate of a front."""

import numpy as np
from scipy.special import log_ndtr

from bfo_plugins.models.gaussian_process import GaussianProcess
from bfo_plugins.models.regression import least_squares
from bfo_plugins.models.transform import Warping
from bfo_plugins.toolkit import Array

# Shares of the values' standard deviation.
EXACT = 1e-9
FORMULA_MARGIN = 1e-5  # so that rounding leaves a point on the constraint feasible
LEAST_SURPLUS = 2  # of values over terms, or any values would fit


class ProcessModel:
    """A Gaussian process on warped values."""

    def __init__(self, process: GaussianProcess, warping: Warping) -> None:
        self._process = process
        self._warping = warping

    def predict(self, x: Array, z: Array | float) -> Array:
        """The values at ``z`` standard deviations above the mean."""
        mean, deviation = self._process.predict(x)
        return self._warping.inverse(mean + z * deviation)

    def log_chance_below_zero(self, x: Array) -> Array:
        mean, deviation = self._process.predict(x)
        return log_ndtr((self._warping(0.0) - mean) / deviation)


class Formula:
    """Values that are exactly a sum of a line or a parabola in each variable, as many are."""

    def __init__(self, degree: int, coefficients: Array, deviation: float) -> None:
        self._degree = degree
        self._coefficients = coefficients
        self._margin = FORMULA_MARGIN * deviation

    def predict(self, x: Array, z: Array | float) -> Array:
        """The same values for each ``z``, since there is no doubt."""
        return _powers(x, self._degree) @ self._coefficients + np.zeros_like(z)

    def log_chance_below_zero(self, x: Array) -> Array:
        return log_ndtr(-1 - self.predict(x, 0.0) / self._margin)


OutputModel = ProcessModel | Formula


def exact_formula(x: Array, values: Array) -> Formula | None:
    deviation = values.std()
    if not 0 < deviation < 1e100:
        return None
    for degree in (1, 2):
        terms = _powers(x, degree)
        n_terms = terms.shape[1]
        if len(x) < n_terms + LEAST_SURPLUS:
            return None
        try:
            coefficients = least_squares(terms, values, ridge=0.0)
        except np.linalg.LinAlgError:
            return None
        is_exact = np.abs(terms @ coefficients - values).max() < EXACT * deviation
        if is_exact and np.linalg.matrix_rank(terms) == n_terms:
            return Formula(degree, coefficients, deviation)
    return None


def _powers(x: Array, degree: int) -> Array:
    return np.hstack([np.ones((len(x), 1)), *(x**power for power in range(1, degree + 1))])
