"""How much the models rise across the region, which says how wide it should be each way."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from bfo_plugins.models.local_quadratics import Quadratics
from bfo_plugins.searches.local.trust_region.subproblem import Solution
from bfo_plugins.toolkit import Array, lengths, unit

PARALLEL_WITHIN = 1e-3


class Rises(NamedTuple):
    """Those of the Lagrangian, along the constraints and bounds that hold the step back.

    Attributes:
        directions: orthonormal columns, along which its curvature is greatest, least and between.
        sizes: the rise along each.
        typical: that along a random one. Where the step is held in a corner, the least slope there.
    """

    directions: Array
    sizes: Array
    typical: float


def rises_of(models: Quadratics, solution: Solution) -> Rises:
    multipliers = np.append(1.0, solution.multipliers * solution.is_feasible)
    hessian = np.tensordot(multipliers[: len(models.hessians)], models.hessians, axes=1)
    tangents = np.eye(len(hessian))
    if len(solution.forces):
        normals = unit(solution.forces)
        if not np.isfinite(normals).all():
            raise np.linalg.LinAlgError("A constraint's force has overflowed")
        tangents = null_space(normals, rcond=PARALLEL_WITHIN)
    if not tangents.size:
        return Rises(tangents, np.empty(0), float(lengths(solution.forces).min()))
    slope = np.hypot.reduce(multipliers @ models.gradients @ tangents, initial=0.0)
    curvatures, directions = np.linalg.eigh(tangents.T @ hessian @ tangents)
    bends = np.abs(curvatures)
    return Rises(tangents @ directions, slope + bends, float(slope + bends.mean() / 2))
