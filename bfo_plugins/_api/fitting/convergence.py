"""Whether a fit has converged, judged by one Gauss-Newton step from its answer."""

import numpy as np
from scipy.optimize import lsq_linear

from bfo_plugins._problem.space import Array

# It has if the step would gain so little, or be so short.
EXACT_GAIN = 1e-6  # of the cost
INEXACT_GAIN = 4.0  # of chi-square, which is a move by two standard errors
NEGLIGIBLE_STEP = 1e-7  # of each parameter's size

DAMPING = 1e-7  # keeps the step out of directions in which the slopes are only rounding


def gain_left(
    jac: Array,
    residuals: Array,
    room: tuple[Array, Array],
    sizes: Array,
    *,
    cost: float,
    variance: float,
    is_rough: bool,
) -> float:
    """By how much the step would lower the cost: 0 if it has converged, and NaN if unknown.

    Args:
        jac, residuals: both weighted by the loss.
        room: how far each parameter may go down, as a negative number, and up.
        variance: that of one residual.
    """
    if not len(sizes) or cost == 0:
        return 0.0
    if not np.isfinite(jac * sizes).all():
        return np.nan
    unit = np.sqrt(2 * cost)
    lengths = np.linalg.norm(jac, axis=0) / unit
    lengths[lengths == 0] = 1.0
    scaled = np.vstack([jac / unit / lengths, DAMPING * np.eye(len(sizes))])
    target = np.append(-residuals / unit, np.zeros(len(sizes)))
    step = lsq_linear(scaled, target, (room[0] * lengths, room[1] * lengths), "bvls").x / lengths
    change = jac @ step
    gain = float(-(residuals + change / 2) @ change)
    if is_rough:
        return gain if gain > INEXACT_GAIN * variance / 2 else 0.0
    is_short = (np.abs(step) <= NEGLIGIBLE_STEP * sizes).all()
    return 0.0 if is_short or gain <= EXACT_GAIN * cost else gain
