"""The parameters' covariance, from a Jacobian whose own error is known.

It is the residuals' variance times the inverse of JᵀJ, as in scipy's ``curve_fit``. A direction in
which the residuals change by no more than the Jacobian's error is *unresolved*. The parameters that
take part in one get no finite error, and the others keep theirs.
"""

from typing import NamedTuple

import numpy as np

from bfo_plugins._api.fitting.jacobian import PRECISE
from bfo_plugins._api.fitting.ladder import MEANINGLESS
from bfo_plugins._problem.space import Array

# These hold for a Jacobian whose columns have a length of 1.
RESOLVED = 1.75  # times its error in that direction; a deviation is then at most a fifth too small
LEAST_ERROR = 1e-11  # from rounding
# An error e in J v turns the direction v by J⁺ e. That gives parameter i a part in it of at most
# |e| times the length of row i of J⁺, which is its deviation; and usually of under half as much.
LEAK = 0.5
LEAST_PART = 1e-6


class Covariance(NamedTuple):
    """For residuals with a variance of 1.

    Attributes:
        matrix: infinite or NaN in the rows and columns of the parameters that are flagged below.
        is_idle: it has no effect on the residuals.
        is_entangled: other parameters can make up for a change of it.
        is_blurred: so it seems, but the Jacobian is too inexact to be sure.
        is_unmeasured: no two steps agree on its slopes. Then no error is known at all.
    """

    matrix: Array
    is_idle: Array
    is_entangled: Array
    is_blurred: Array
    is_unmeasured: Array


def covariance_of(slopes: Array, errors: Array, spans: Array, *, is_rough: bool) -> Covariance:
    """``spans`` are the parameters' sizes over the residuals' deviation."""
    n = slopes.shape[1]
    lengths = np.linalg.norm(slopes, axis=0)
    error_lengths = np.linalg.norm(errors, axis=0)
    is_idle = (lengths == 0) & (error_lengths == 0)
    is_unmeasured = ~(error_lengths <= MEANINGLESS * lengths)
    matrix = np.full((n, n), np.nan)
    is_entangled = np.zeros(n, dtype=bool)
    is_blurred = np.zeros(n, dtype=bool)
    if not is_unmeasured.any() and not is_idle.all():
        kept = ~is_idle
        units = lengths[kept]
        inverse, is_entangled[kept], is_blurred[kept] = _inverse(
            slopes[:, kept] / units, errors[:, kept] / units, spans[kept] * units, is_rough
        )
        matrix[np.ix_(kept, kept)] = inverse / units / units[:, None]
    for flags, value in ((is_blurred, np.nan), (is_idle | is_entangled, np.inf)):
        matrix[flags] = value
        matrix[:, flags] = value
    return Covariance(matrix, is_idle, is_entangled, is_blurred, is_unmeasured)


def _inverse(
    slopes: Array, errors: Array, spans: Array, is_rough: bool
) -> tuple[Array, Array, Array]:
    """That of JᵀJ in the resolved directions, and the flags of the entangled and the blurred."""
    n_rows, n = slopes.shape
    padded = np.vstack([slopes, np.zeros((max(n - n_rows, 0), n))])  # so that it has n directions
    _, strengths, directions = np.linalg.svd(padded, full_matrices=False)
    doubts = np.maximum(np.linalg.norm(errors @ directions.T, axis=0), LEAST_ERROR)
    is_resolved = strengths > RESOLVED * doubts
    root = directions[is_resolved].T / strengths[is_resolved]
    deviations = np.linalg.norm(root, axis=1)

    is_entangled = np.zeros(n, dtype=bool)
    is_blurred = np.zeros(n, dtype=bool)
    for k in np.flatnonzero(~is_resolved):
        parts = np.abs(directions[k])
        strength = max(strengths[k], doubts[k])
        leak = LEAK * deviations * strength + LEAST_PART
        takes_part = (parts > leak) | (parts == parts.max())
        # The data are to blame if even at that strength some error would exceed its parameter.
        is_hopeless = (parts > strength * spans).any()
        if is_hopeless or (doubts[k] < PRECISE and not is_rough):
            is_entangled |= takes_part
        else:
            is_blurred |= takes_part
    return root @ root.T, is_entangled, is_blurred & ~is_entangled
