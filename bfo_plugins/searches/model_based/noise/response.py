"""A response surface: sample where a model of the mean is low, and nominate its minimum."""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from bfo_plugins import Points, Run, hookimpl
from bfo_plugins.searches.model_based.noise.surface import Surface, Terms
from bfo_plugins.toolkit import Array, lengths

MAX_DIMENSION = 100
MAX_POINTS = 4000  # that it keeps
N_DRAWS = 1500  # on the model, which cost no evaluation
# Tuned on noisy BBOB, the queue and the inventory.
RISE = 2.0  # over the region that it samples, the mean rises by so many deviations of the noise
GROWTH = 1.05  # of the number of results, between two fits


class Response:
    """Under noise: fits a smooth model to all results near the best, which averages the noise.

    It samples a Gaussian region over which the modelled mean rises by a few times the noise, and
    nominates the model's minimum as the best design. It models the constraints' means too.
    """

    single_objective = True

    def __init__(self) -> None:
        self.parts: list[Points] = []
        self.centre: Array | None = None
        self.root = np.empty((0, 0))  # of the region's covariance, lower triangular
        self.next_fit = 0  # the number of results
        self.low = np.inf  # the mean near the bottom of the region, at the last fit
        self.is_falling = False

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        return run.noisy and self.centre is not None

    @hookimpl
    def bfo_evaluated(self, run: Run, points: Points) -> None:
        if run.traits.noisy is False or (not run.noisy and run.n_evals > MAX_POINTS):
            self.parts = []
        elif run.space.dim <= MAX_DIMENSION and run.n_obj == 1 and not run.space.is_order:
            self.parts.append(points[:])
            if run.noisy and run.n_evals >= self.next_fit:
                self._refit(run)

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        if results is not None or self.centre is None:
            return None
        until_fit = (self.next_fit - run.n_evals) // 2 + 1
        n_pairs = max(min(run.n_evals // 100, 50, until_fit), 2)
        steps = run.rng.standard_normal((n_pairs, run.space.dim)) @ self.root.T
        return np.clip(self.centre + np.vstack([steps, -steps]), 0.0, 1.0)

    def _refit(self, run: Run) -> None:
        points = Points.join(*self.parts)[-MAX_POINTS:]
        self.parts, good = [points], points[points.f < np.inf]
        self.next_fit = round(GROWTH * run.n_evals) + run.space.dim + 3
        if len(good) < 2 * run.space.dim + 6:
            return
        if self.centre is None:
            self._cover(run, good[run.rank(good)[: max(len(good) // 3, run.space.dim + 2)]])
        try:
            model = Model(run, points, self.centre, self.root)
            if self._is_outrun(run, model):
                self._cover(run, run.colony)
                model = Model(run, points, self.centre, self.root)
            least = 0 if self.is_falling else 0.5 * max(model.objective.noise, run.traits.noise)
            self.is_falling = bool(self.low - model.typical_low > least)
            if self.is_falling:
                # It is still on its way down, which takes many steps and few results for each.
                self.next_fit = min(self.next_fit, run.n_evals + 2 * run.space.dim + 6)
            self.low = model.typical_low
            self._move(run, model)
            run.nominees = model.nominees(self.centre, self.root)
        except np.linalg.LinAlgError:  # the values span more than floating point does
            self.centre = None

    def _cover(self, run: Run, points: Points) -> None:
        position = run.space.snap(points.position)
        covariance = np.atleast_2d(np.cov(position.T))
        self._set(run, position.mean(axis=0), covariance + 0.05 * np.diag(np.diag(covariance)))

    def _set(self, run: Run, centre: Array, covariance: Array) -> None:
        space = run.space
        cell = np.where(space.levels > 0, 1 / np.maximum(space.levels, 1), 0.5)
        least = np.where(space.real, 1e-13, 0.35 * cell) ** 2
        lacking = np.maximum(least - np.diag(covariance), 1e-10 * np.diag(covariance))
        self.centre, self.root = centre, np.linalg.cholesky(covariance + np.diag(lacking))

    def _is_outrun(self, run: Run, model: "Model") -> bool:
        """Whether the colony's mean is surely below the best that this region has to offer."""
        colony = run.colony
        if len(colony) < 8 or colony.violation.any() or not len(run.nominees):
            return False
        doubt = 3 * colony.f.std() / np.sqrt(len(colony)) + 0.5 * model.objective.noise
        return bool(colony.f.mean() + doubt < model.typical_low)

    def _move(self, run: Run, model: "Model") -> None:
        """Toward the region whose density falls exponentially with the modelled mean."""
        assert self.centre is not None
        dim = run.space.dim
        z = run.rng.standard_normal((N_DRAWS // 2, dim))
        z = np.vstack([z, -z])
        draws = self.centre + z @ self.root.T
        position = run.space.snap(np.clip(draws, 0.0, 1.0))
        outside = lengths((draws - np.clip(draws, 0, 1)) / lengths(self.root))
        temperature = max(2 * RISE * model.objective.noise / dim, 1e-300)
        mean, breach = model.at(position)
        odds = lengths(z) ** 2 / 2 - (mean - mean.min()) / temperature - breach - 2 * outside**2
        for power in 0.5 * 0.7 ** np.arange(100):  # as far as enough draws still count
            weights = np.exp(power * (odds - odds.max()))
            weights /= weights.sum()
            if 1 / (weights @ weights) > N_DRAWS / 8:
                break
        draws = np.where(run.space.real, draws, position)
        centre = weights @ draws
        covariance = ((draws - centre).T * weights) @ (draws - centre)
        if self.is_falling:  # a region that is longer the way that it goes can follow a valley
            covariance += np.outer(centre - self.centre, centre - self.centre)
        if dim > 30:
            covariance = np.diag(np.diag(covariance))
        self._set(run, np.clip(centre, 0, 1), covariance)


class Model:
    """Surfaces for the objective, each constraint and the chance of failure, around a region."""

    def __init__(self, run: Run, points: Points, centre: Any, root: Array) -> None:
        self._run, self._centre, self._root = run, centre, root
        dim = run.space.dim
        z = self._whitened(points.position)
        distance = lengths(z) / (np.sqrt(dim) + 1)
        n_least = min((dim + 1) * (dim + 2), 12 * dim + 30, (points.f < np.inf).sum())
        self._reach = max(np.sort(distance[points.f < np.inf])[n_least - 1] / 1.3, 1.0)
        near = distance <= 1.6 * self._reach
        points, z = points[near], z[near] / self._reach
        weights = 1 / (1 + (distance[near] / self._reach) ** 6)
        good = points.f < np.inf
        self._points, self._terms = points[good], Terms(z[good], run.rng)
        design, groups = self._terms.of(z), self._terms.groups
        self.objective, *self._limits = (
            Surface(design[good], groups, values, weights[good])
            for values in (points.f[good], *points.constraints[good].T)
        )
        if not good.all():
            self._limits.append(Surface(design, groups, 0.6 - good, weights))
        self._spreads = [max(s.noise, 0.1 * s.at(design).std(), 1e-300) for s in self._limits]
        self.typical_low = np.quantile(self.objective.at(design[good]), 0.05)

    def at(self, position: Array, margin: float = 0.0) -> tuple[Array, Array]:
        """The objective's mean, and by how many of their spreads the limits are broken in all."""
        design = self._terms.of(self._whitened(position) / self._reach)
        breach = np.zeros(len(position))
        for limit, spread in zip(self._limits, self._spreads, strict=True):
            breach += np.maximum(limit.at(design) + margin * limit.noise, 0) / spread
        return self.objective.at(design), breach

    def nominees(self, centre: Any, root: Array) -> Array:
        """The model's minimum; with limits, also one further inside them, and an evaluated one."""
        if not self._limits:
            return self._minimum(centre, root, 0.0)[None]
        margin = 2 / np.sqrt(max(8, 0.04 * self._run.n_evals))  # so that its repeats confirm it
        mean, breach = self.at(self._points.position, margin)
        seen = self._points.position[np.lexsort((mean, breach, self._points.violation))[0]]
        return np.array([*(self._minimum(centre, root, k) for k in (margin, 1 + 2 * margin)), seen])

    def _minimum(self, centre: Array, root: Array, margin: float) -> Array:
        """By the cross-entropy method, and no further out than the data."""
        run, limit = self._run, np.sqrt(self._run.space.dim) + 1
        for _ in range(12):
            steps = run.rng.standard_normal((200, run.space.dim)) @ root.T
            draws = run.space.snap(np.clip(np.vstack([centre, centre + steps]), 0.0, 1.0))
            mean, breach = self.at(draws, margin)
            breach += np.maximum(lengths(self._whitened(draws)) / self._reach - limit, 0)
            best = draws[np.lexsort((mean, breach))[:30]]
            centre, root = best.mean(axis=0), 0.75 * root
        is_smooth = run.space.real.all() and not self._limits
        return centre if is_smooth else best[0]

    def _whitened(self, position: Array) -> Array:
        offsets = self._run.space.snap(position) - self._centre
        return solve_triangular(self._root, offsets.T, lower=True, check_finite=False).T
