"""A Gaussian process with a Matérn 5/2 kernel and a length scale for each variable."""

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from bfo_plugins.models import Array


class Kriging:
    """``groups`` says which coordinates share a length scale: those of one categorical."""

    def __init__(self, groups: Array, logs: Array | None = None) -> None:
        self.groups = groups
        n = groups.max() + 1
        # Normal priors on the logarithms of the length scales, the signal and the noise variance.
        self.centre = np.append(np.full(n, np.log(0.5 * np.sqrt(n / 4))), [0.0, -5.0])
        self.width = np.append(np.full(n, 1.0), [1.0, 2.5])
        self.logs = self.centre.copy() if logs is None else logs

    def tune(self, x: Array, y: Array) -> None:
        """Move the scales toward their most probable values."""
        bounds = [(-4.5, 4.0)] * (len(self.logs) - 1) + [(-12.0, 1.0)]
        options = {"maxfun": 12, "maxiter": 12, "ftol": 1e-3}
        self.logs = minimize(
            self._loss, self.logs, (x, y), "L-BFGS-B", jac=True, bounds=bounds, options=options
        ).x

    def _loss(self, logs: Array, x: Array, y: Array) -> tuple[float, Array]:
        z, signal, noise = x / np.exp(logs[self.groups]), np.exp(logs[-2]), np.exp(logs[-1])
        r = np.sqrt(5) * cdist(z, z)
        fading = signal * np.exp(-r)
        kernel = (1 + r + r**2 / 3) * fading
        lower = cholesky(kernel + noise * np.eye(len(x)), lower=True, check_finite=False)
        inverse = cho_solve((lower, True), np.eye(len(x)), check_finite=False)
        alpha = inverse @ y
        misfit = inverse - np.outer(alpha, alpha)
        pull = misfit * (5 / 3) * (1 + r) * fading
        by_coordinate = 2 * (pull.sum(axis=1) @ z**2 - ((pull @ z) * z).sum(axis=0))
        by_group = np.bincount(self.groups, by_coordinate)
        gradient = np.append(by_group, [(misfit * kernel).sum(), noise * np.trace(misfit)]) / 2
        surprise = (logs - self.centre) / self.width
        loss = (y @ alpha + surprise @ surprise) / 2 + np.log(np.diag(lower)).sum()
        return float(loss), gradient + surprise / self.width

    def factor(self, x: Array) -> Array:
        noise = np.exp(self.logs[-1]) * np.eye(len(x))
        return cholesky(self.kernel(x, x) + noise, lower=True, check_finite=False)

    def misfits(self, x: Array, ys: Array) -> Array:
        """Minus the log likelihood of each row, at its best amplitude, up to a constant."""
        white = solve_triangular(self.factor(x), ys.T, lower=True, check_finite=False)
        return len(x) / 2 * np.log((white**2).sum(axis=0))

    def kernel(self, a: Array, b: Array) -> Array:
        scales = np.exp(self.logs[self.groups])
        r = np.sqrt(5) * cdist(a / scales, b / scales)
        return (1 + r + r**2 / 3) * np.exp(self.logs[-2] - r)


class Posterior:
    """What the process believes after seeing ``y`` at ``x``."""

    def __init__(self, process: Kriging, x: Array, y: Array) -> None:
        self.process, self.x, self.y = process, x, y
        self.lower = process.factor(x)
        self.alpha = cho_solve((self.lower, True), y, check_finite=False)
        self.smoothed = y - np.exp(process.logs[-1]) * self.alpha

    def assuming(self, pending: Array) -> "Posterior":
        """As if the pending points had come back, as predicted but no better than the best."""
        guesses = np.maximum(self.process.kernel(pending, self.x) @ self.alpha, self.smoothed.min())
        return Posterior(self.process, np.vstack([self.x, pending]), np.append(self.y, guesses))

    def at(self, x: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation."""
        cross = self.process.kernel(self.x, x)
        explained = solve_triangular(self.lower, cross, lower=True, check_finite=False)
        variance = np.exp(self.process.logs[-2]) - (explained**2).sum(axis=0)
        return self.alpha @ cross, np.sqrt(np.maximum(variance, 1e-14))

    def expected_improvement(self, x: Array, over: float) -> Array:
        mean, spread = self.at(x)
        z = (over - mean) / spread
        return spread * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
