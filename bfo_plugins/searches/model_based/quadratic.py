"""The minimum of a quadratic fitted to some results, as one of the surrogate's choices."""

import numpy as np

from bfo_plugins import Points
from bfo_plugins.models.regression import least_squares, n_quadratic_terms, quadratic_pairs
from bfo_plugins.toolkit import Array

MAX_DIMENSION = 20  # the fit costs the sixth power of the dimension


def minimum(points: Points) -> Array | None:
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
        terms = least_squares(design, heights, weights**2)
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
