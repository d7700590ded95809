"""The minimum of a quadratic fitted to the colony's recent evaluations."""

import numpy as np

from bfo_plugins import Points, Run, hookimpl
from bfo_plugins.models.regression import Regression, n_quadratic_terms, quadratic_pairs
from bfo_plugins.toolkit import Array

MAX_DIMENSION = 20  # the fit costs the sixth power of the dimension


class Quadratic:
    """Fits a quadratic after a chemotactic step, and tries its minimum among the data.

    It waits longer each time that its point is not among the colony's best.
    """

    single_objective = True

    def __init__(self) -> None:
        self.recent: Points | None = None
        self.wait = self.next_step = 0

    @hookimpl
    def bfo_started(self) -> None:
        self.recent, self.wait, self.next_step = None, 0, 0

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        return self.recent is not None and run.n_steps >= self.next_step

    @hookimpl
    def bfo_evaluated(self, run: Run, points: Points, kind: str) -> None:
        if kind in ("tumble", "swim", "scout") and run.space.dim <= MAX_DIMENSION:
            self._remember(run, points)

    def _remember(self, run: Run, points: Points) -> None:
        points = points[points.f < np.inf]
        n_terms = n_quadratic_terms(run.space.dim)
        joined = points if self.recent is None else Points.join(self.recent, points)
        self.recent = joined[-max(2 * n_terms, 3 * len(run.colony)) :]

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        if results is not None:
            self._remember(run, results)
            if not len(run.colony):  # it has restarted meanwhile
                return None
            beaten = run.is_better(run.colony, results).mean()
            self.wait = 0 if beaten < 0.15 else min(2 * self.wait + 1, 8)
            self.next_step = run.n_steps + 1 + self.wait
            if beaten < 0.5:
                worst = run.rank(run.colony)[-1]
                run.colony[worst] = results
                run.colony.injected[worst] = True
            return None
        usable = self.recent is not None and not self.recent.violation.any()
        target = minimum(run, self.recent) if self.recent and usable else None
        if target is None:
            self.next_step = run.n_steps + 1
        return target


def minimum(run: Run, points: Points) -> Array | None:
    n, dim = points.position.shape
    is_full = n > 1.1 * n_quadratic_terms(dim)
    if n < 2 * dim + 3 or not np.ptp(points.f):
        return None
    order = np.argsort(points.f)
    position, f = points.position[order], points.f[order]
    weights = np.exp(-np.arange(n) / n)
    weights /= weights.sum()
    centre = weights @ position
    offsets = position - centre
    try:
        if is_full:  # fit in whitened coordinates, where the terms are alike in size
            axes = np.linalg.cholesky((offsets.T * weights) @ offsets)
            z = np.linalg.solve(axes, offsets.T).T
        else:
            axes = np.diag(np.sqrt(weights @ offsets**2))
            z = offsets / np.diag(axes)
        i, j = quadratic_pairs(dim, cross_terms=is_full)
        design = np.column_stack([np.ones(n), z, z[:, i] * z[:, j]])
        heights = (f - f[0]) / (f[-1] - f[0])
        terms = Regression(design, heights, weights**2).least_squares()
        hessian = np.zeros((dim, dim))
        hessian[i, j] = terms[dim + 1 :]
        bends, vectors = np.linalg.eigh(hessian + hessian.T)
    except np.linalg.LinAlgError:
        return None
    slopes = terms[1 : dim + 1] @ vectors
    radius = 2 * np.sqrt(dim)
    # The least damping that keeps the step among the data.
    damping = max(0.0, -bends[0]) + np.linalg.norm(slopes) / radius * np.geomspace(1e-6, 1, 40)
    steps = -slopes / (bends + damping[:, None])
    step = steps[np.argmax((steps**2).sum(axis=1) <= 1.001 * radius**2)]
    target = np.clip(centre + axes @ (vectors @ step), 0.0, 1.0)
    return target[None] if np.isfinite(target).all() else None
