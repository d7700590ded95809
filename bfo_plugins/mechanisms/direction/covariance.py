"""Tumbles drawn from a learned Gaussian: CMA-ES as a direction rule.

Equation numbers are those of Hansen, "The CMA Evolution Strategy: A Tutorial" (arXiv:1604.00772).
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from bfo_plugins import Points, Run, hookimpl
from bfo_plugins.toolkit import Array, head_for, lengths, number, reflect

FULL_MATRIX_LIMIT = 100  # beyond this many coordinates, only the diagonal is learned
MARGIN = 0.05  # the share of the range, at each bound, in which draws are bent


class Rates(NamedTuple):
    weights: Array
    mu: int
    mu_eff: float
    c_sigma: float
    d_sigma: float
    c_c: float
    c_1: float
    c_mu: float


@functools.lru_cache(maxsize=64)
def rates(size: int, dim: int) -> Rates:
    """The weights and learning rates for a ranked batch of this size (Eq. 49 to 58)."""
    raw = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
    mu = size // 2
    good, bad = raw[:mu], raw[mu:]
    mu_eff, mu_eff_bad = good.sum() ** 2 / (good @ good), bad.sum() ** 2 / (bad @ bad)
    faster = 1.0 if dim <= FULL_MATRIX_LIMIT else (dim + 2) / 3  # Ros and Hansen 2008
    c_1 = faster * 2 / ((dim + 1.3) ** 2 + mu_eff)
    c_mu = faster * 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((dim + 2) ** 2 + mu_eff)
    c_mu = min(1 - c_1 - 1e-8, c_mu)
    unlearning = min(
        1 + c_1 / c_mu, 1 + 2 * mu_eff_bad / (mu_eff + 2), (1 - c_1 - c_mu) / (dim * c_mu)
    )
    weights = np.concatenate([good / good.sum(), unlearning * bad / -bad.sum()])
    c_sigma = (mu_eff + 2) / (dim + mu_eff + 3)
    d_sigma = 1 + 2 * max(0, math.sqrt((mu_eff - 1) / (dim + 1)) - 1) + c_sigma
    c_c = (4 + mu_eff / dim) / (dim + 4 + 2 * mu_eff / dim)
    return Rates(weights, mu, mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu)


class Gaussian:
    """A search distribution. ``shape``, ``root`` and ``inverse_root`` are matrices or diagonals."""

    def __init__(self, mean: Array, sigma: float) -> None:
        dim = len(mean)
        self.mean, self.sigma = mean.copy(), sigma
        self.shape = np.eye(dim) if dim <= FULL_MATRIX_LIMIT else np.ones(dim)
        self.root, self.inverse_root = self.shape.copy(), self.shape.copy()
        self.sigma_path, self.shape_path = np.zeros(dim), np.zeros(dim)
        self.scales = np.ones(dim)
        self.condition = 1.0
        self.n_updates = 0
        self.drift = 0.0  # how much of `shape` is newer than `root`

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        z = rng.standard_normal((n, len(self.mean)))
        return self.mean + self.sigma * self.scales * _times(z, self.root)

    def learn(self, ranked: Array) -> None:
        """Move toward the first of these positions and away from the last."""
        size, dim = ranked.shape
        weights, mu, mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu = rates(size, dim)
        y = (ranked - self.mean) / (self.sigma * self.scales)
        z = _times(y, self.inverse_root)
        length = np.maximum(lengths(z), 1e-100)
        # Points from elsewhere are pulled in to a plausible distance (Hansen 2011, on injection).
        pull = np.minimum(1.0, (math.sqrt(dim) + 2 * dim / (dim + 2)) / length)
        good = weights[:mu] * pull[:mu]
        y_mean = good @ y[:mu]  # Eq. 41
        self.mean = self.mean + self.sigma * self.scales * y_mean  # Eq. 42
        self.n_updates += 1

        self.sigma_path *= 1 - c_sigma
        self.sigma_path += math.sqrt(c_sigma * (2 - c_sigma) * mu_eff) * (good @ z[:mu])  # Eq. 43
        expected = math.sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim**2))
        ratio = math.sqrt(self.sigma_path @ self.sigma_path) / expected
        self.sigma *= math.exp(min(1.0, c_sigma / d_sigma * (ratio - 1)))  # Eq. 44

        settled = math.sqrt(1 - (1 - c_sigma) ** (2 * self.n_updates))
        steady = ratio / settled < 1.4 + 2 / (dim + 1)
        self.shape_path *= 1 - c_c
        self.shape_path += steady * math.sqrt(c_c * (2 - c_c) * mu_eff) * y_mean  # Eq. 45
        scaled = np.concatenate([good * pull[:mu], weights[mu:] * dim / length[mu:] ** 2])  # Eq. 46
        self.shape *= 1 + c_1 * (not steady) * c_c * (2 - c_c) - c_1 - c_mu * weights.sum()
        if self.shape.ndim == 2:  # Eq. 47
            self.shape += (c_1 * self.shape_path)[:, None] * self.shape_path
            self.shape += (y.T * (c_mu * scaled)) @ y
            # Each variable's own scale learns faster, unless the correlations are strong (diagonal
            # decoding, Akimoto and Hansen 2020).
            faster = min((dim + 2) / 3 - 1, 0.5 / (c_1 + c_mu))
            faster /= max(1, math.sqrt(self.condition) - 1)
            change = c_1 * ((self.shape_path @ self.inverse_root) ** 2 - 1) + c_mu * (
                scaled @ z**2 - weights.sum()
            )
            self.scales = self.scales * np.exp(np.clip(faster * change / 2, -0.5, 0.5))
        else:
            self.shape += c_1 * self.shape_path**2 + c_mu * scaled @ y**2
        self.drift += c_1 + c_mu
        if self.drift > 0.05:
            self._factorize()
        self.sigma = min(max(self.sigma, 1e-18), 1.0)

    def _factorize(self) -> None:
        if self.shape.ndim == 2:
            deviations = np.sqrt(np.maximum(np.diag(self.shape), 1e-30))
            self.shape /= np.outer(deviations, deviations)
            self.shape_path /= deviations
            self.scales = self.scales * deviations
            self.sigma *= self.scales.max()
            self.scales = np.maximum(self.scales / self.scales.max(), 1e-12)
        values, vectors = (self.shape, None) if self.shape.ndim == 1 else np.linalg.eigh(self.shape)
        # The size lives in sigma alone, so that neither can drift out of floating point.
        largest = max(values.max(), 1e-30)
        values = np.maximum(values / largest, 1e-16)
        self.sigma *= math.sqrt(largest)
        self.shape_path /= math.sqrt(largest)
        self.condition = 1 / values.min()
        self.drift, roots = 0.0, np.sqrt(values)
        if vectors is None:
            self.shape, self.root, self.inverse_root = values, roots, 1 / roots
        else:
            # The symmetric root does not depend on the signs that LAPACK gives the vectors.
            self.shape = (vectors * values) @ vectors.T
            self.root = (vectors * roots) @ vectors.T
            self.inverse_root = (vectors / roots) @ vectors.T


def _times(rows: Array, matrix: Array) -> Array:
    return rows @ matrix if matrix.ndim == 2 else rows * matrix


class Covariance:
    """Each bacterium heads for a draw from a Gaussian that learns from the ranked tumbles.

    Args:
        initial_spread: the Gaussian's first standard deviation, as a share of the range. It starts
            on the colony's best.
    """

    def __init__(self, *, initial_spread: float = 0.2) -> None:
        self.spread = number("initial_spread", initial_spread, 0, 1, above=True)
        self.gaussian: Gaussian | None = None
        self.unlearned: list[Points] = []  # results since the last update

    @hookimpl
    def bfo_started(self) -> None:
        self.gaussian, self.unlearned = None, []

    @hookimpl
    def bfo_evaluated(self, run: Run, points: Points, kind: str) -> None:
        if self.gaussian is None:
            return
        if kind in ("tumble", "scout", "adopted"):
            self.unlearned.append(points[:])
            if len(self.unlearned) > 4 * run.pop_size:
                self._learn(run, self.gaussian)
        if kind == "adopted" and _holds_a_distant_best(run, points):  # too far to learn from
            self.gaussian, self.unlearned = (
                Gaussian(_unbent(run.best.position[0]), 0.1 * self.spread),
                [],
            )

    @hookimpl
    def bfo_direction(self, run: Run) -> Array:
        colony = run.colony
        if self.gaussian is None and colony.violation.min() == np.inf:  # all have failed
            return head_for(run, run.rng.random(colony.position.shape))
        if self.gaussian is None:
            first = colony.position[run.rank(colony)[0]]
            self.gaussian, self.unlearned = Gaussian(_unbent(first), self.spread), []
        elif colony.injected.any():
            self.unlearned.append(colony[colony.injected])
        colony.injected[:] = False
        self._learn(run, self.gaussian)
        targets = _bent(self.gaussian.sample(run.rng, len(colony)))
        return head_for(run, targets)

    def _learn(self, run: Run, gaussian: Gaussian) -> None:
        if sum(map(len, self.unlearned)) >= max(len(run.colony), 4):
            points, self.unlearned = Points.join(*self.unlearned), []
            gaussian.learn(_unbent(points.position[run.rank(points)]))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"gaussian": self.gaussian and vars(self.gaussian)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if state["gaussian"]:
            self.gaussian = object.__new__(Gaussian)
            vars(self.gaussian).update(state["gaussian"])


def _holds_a_distant_best(run: Run, points: Points) -> bool:
    if not np.isin(run.best.tickets, points.tickets).any():
        return False
    centre = run.colony.position.mean(axis=0)
    radius = lengths(run.colony.position - centre).max()
    return bool(lengths(run.best.position - centre)[0] > 2 * radius)


def _bent(draws: Array) -> Array:
    """Draws as positions. The cube is stretched at its faces, so a bound is a smooth valley."""
    x = reflect((draws + MARGIN) / (1 + 2 * MARGIN)) * (1 + 2 * MARGIN) - MARGIN
    low, high = np.maximum(MARGIN - x, 0.0), np.maximum(x - 1 + MARGIN, 0.0)
    return x + (low * low - high * high) / (4 * MARGIN)


def _unbent(position: Array) -> Array:
    near = np.minimum(position, 1 - position)
    stretch = np.where(near < MARGIN, near + MARGIN - 2 * np.sqrt(MARGIN * np.abs(near)), 0.0)
    return position + np.where(position < 0.5, -stretch, stretch)
