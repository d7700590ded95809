"""Models of one objective or constraint, for the surrogate of a front."""

import numpy as np
from scipy.special import log_ndtr

from bfo_plugins.models.gaussian_process import Kriging, Posterior
from bfo_plugins.searches.model_based.base import KNEES
from bfo_plugins.toolkit import Array


class Model:
    """A process on values whose scale turns logarithmic some way from ``origin``."""

    def __init__(self, process: Kriging, x: Array, f: Array, origin: float, tune: bool) -> None:
        gaps = np.clip(f - origin, -1e100, 1e100)
        knees = np.array(KNEES)[:, None] * (np.median(np.abs(gaps[gaps != 0])) if gaps.any() else 1)
        warped = np.arcsinh(gaps / knees)
        means, spreads = warped.mean(axis=1), np.maximum(warped.std(axis=1), 1e-12)
        ys = (warped - means[:, None]) / spreads[:, None]
        jacobians = -np.log(np.hypot(gaps, knees) * spreads[:, None]).sum(axis=1)
        i = np.argmin(process.misfits(x, ys) - jacobians)
        if tune:
            process.tune(x, ys[i])
        self.belief = Posterior(process, x, ys[i])
        self.origin, self.knee, self.mean, self.spread = origin, knees[i, 0], means[i], spreads[i]

    def predict(self, x: Array, deviations: Array | float) -> Array:
        mean, spread = self.belief.at(x)
        warped = self.mean + self.spread * (mean + deviations * spread)
        return self.origin + self.knee * np.sinh(warped)

    def log_chance_below_zero(self, x: Array) -> Array:
        mean, spread = self.belief.at(x)
        return log_ndtr((-self.mean / self.spread - mean) / spread)


class Formula:
    """Values that are exactly a sum of a line or a parabola in each variable, as many are."""

    def __init__(self, degree: int, coefficients: Array, spread: float) -> None:
        self._degree, self._coefficients, self._spread = degree, coefficients, spread

    @staticmethod
    def of(x: Array, values: Array) -> "Formula | None":
        for degree in (1, 2):
            terms = _terms(x, degree)
            if len(x) >= terms.shape[1] + 2 and 0 < (spread := values.std()) < 1e100:
                coefficients, _, rank, _ = np.linalg.lstsq(terms, values, rcond=None)
                is_exact = np.abs(terms @ coefficients - values).max() < 1e-9 * spread
                if is_exact and rank == terms.shape[1]:
                    return Formula(degree, coefficients, spread)
        return None

    def predict(self, x: Array, deviations: Array | float) -> Array:
        return _terms(x, self._degree) @ self._coefficients + 0 * deviations

    def log_chance_below_zero(self, x: Array) -> Array:
        return log_ndtr(-1 - self.predict(x, 0.0) / (1e-5 * self._spread))


def _terms(x: Array, degree: int) -> Array:
    return np.hstack([np.ones((len(x), 1)), *(x**power for power in range(1, degree + 1))])
