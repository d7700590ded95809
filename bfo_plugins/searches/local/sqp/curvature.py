"""Quasi-Newton models of curvature, and the quadratic programme that gives a step."""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from bfo_plugins.toolkit import Array

DENSE_LIMIT = 150  # beyond this many variables, the model is limited-memory
Step = tuple[Array, Array] | None  # a step and the constraints' multipliers, if there is one


class Dense:
    """A damped BFGS matrix (Powell). ``softness`` scales the curvature of the unexplored."""

    def __init__(self, dim: int, scale: float, softness: float) -> None:
        self.matrix = scale * np.eye(dim)
        self.softness = softness
        self.n_updates = 0

    def diagonal(self) -> Array:
        return np.diag(self.matrix)

    def update(self, s: Array, y: Array) -> None:
        if s @ y > 0 and not self.n_updates:
            self.matrix *= self.softness * (s @ y) / (s @ self.matrix @ s)
        bent = self.matrix @ s
        expected = s @ bent
        if s @ y < 0.2 * expected:
            mix = 0.8 * expected / (expected - s @ y)
            y = mix * y + (1 - mix) * bent
        matrix = self.matrix + np.outer(y, y / (s @ y)) - np.outer(bent, bent / expected)
        if np.isfinite(matrix).all():
            self.matrix = matrix
            self.n_updates += 1

    def step(self, x: Array, gradient: Array, c: Array, jacobian: Array) -> Step:
        """Minimise the model within the cube and the linearised constraints."""
        try:
            lower = cholesky(self.matrix, lower=True, check_finite=False)
            inverse = solve_triangular(lower, np.eye(len(x)), lower=True, check_finite=False).T
        except np.linalg.LinAlgError:
            return None
        newton = -inverse @ (gradient @ inverse)
        above, below = 1 - x, x
        if not len(c):  # the line search clips, so only the bounds that are reached count
            above, below = np.where(above > 1e-9, np.inf, 0.0), np.where(below > 1e-9, np.inf, 0.0)
            if (newton <= above).all() and (-newton <= below).all():
                return newton, c
        # With the step as newton + inverse z, the model is |z|²/2.
        rows = np.vstack([jacobian @ inverse, inverse, -inverse])
        slack = np.concatenate([-c - jacobian @ newton, above - newton, below + newton])
        answer = shortest(rows, slack, np.append(np.maximum(c, 0), np.zeros(2 * len(x))))
        return None if answer is None else (newton + inverse @ answer[0], answer[1][: len(c)])


class Limited:
    """The last 20 BFGS pairs, for work and memory that are linear in the dimension."""

    def __init__(self, dim: int, scale: float) -> None:
        self.dim, self.scale = dim, scale
        self.pairs: list[tuple[Array, Array]] = []
        self.n_updates = 0

    def diagonal(self) -> Array:
        return np.full(self.dim, self.scale)

    def update(self, s: Array, y: Array) -> None:
        if s @ y > 1e-10 * np.linalg.norm(s) * np.linalg.norm(y):
            self.pairs, self.scale = [*self.pairs[-19:], (s, y)], y @ y / (s @ y)
            self.n_updates += 1

    def step(self, x: Array, gradient: Array, c: Array, jacobian: Array) -> Step:
        free = ~(((x <= 0) & (gradient > 0)) | ((x >= 1) & (gradient < 0)))
        if len(c):  # constraints are met in the plain metric, so the step is taken in it too
            step = np.clip(x - gradient / self.scale, 0, 1) - x
            answer = shortest(jacobian * free, -c - jacobian @ step, np.maximum(c, 0))
            return None if answer is None else (step + answer[0], answer[1] * self.scale)
        step, shares = -gradient * free, []
        for s, y in reversed(self.pairs):
            shares.append(s @ step / (s @ y))
            step = step - shares[-1] * y
        step /= self.scale
        for (s, y), share in zip(self.pairs, reversed(shares), strict=True):
            step = step + (share - y @ step / (s @ y)) * s
        return step * free, c


def shortest(rows: Array, limits: Array, give: Array) -> Step:
    """The shortest z with ``rows @ z <= limits``, and its multipliers.

    If there is none, the limits are eased by a growing share of ``give``. The problem is solved as
    non-negative least squares (Lawson and Hanson, chapter 23).
    """
    norms = np.linalg.norm(rows, axis=1)
    usable = np.flatnonzero((norms > 0) & np.isfinite(norms) & np.isfinite(limits))
    multipliers, norms = np.zeros(len(rows)), norms[usable]
    target = np.append(np.zeros(rows.shape[1]), 1.0)
    for easing in (0.0, 0.5, 0.9, 0.99, 1.0) if give.any() else (0.0,):
        room = (limits + easing * give)[usable] / norms
        scale = -room.min(initial=0.0)
        if not scale:
            return np.zeros(rows.shape[1]), multipliers
        system = -np.vstack([rows[usable].T / norms, np.minimum(room / scale, 1e12)])
        try:
            weights, distance = nnls(system, target, maxiter=30 * len(usable))
        except (RuntimeError, ValueError):
            continue
        if distance > 1e-7:
            residual = system @ weights - target
            multipliers[usable] = weights * scale / (norms * -residual[-1])
            return residual[:-1] * scale / -residual[-1], multipliers
    return None
