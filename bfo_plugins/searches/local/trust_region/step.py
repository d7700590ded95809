"""A trust-region step, and what the models said of it and of the region when it was chosen."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from bfo_plugins.models.local_quadratics import Quadratics
from bfo_plugins.models.repeatability import LAST_DIGITS
from bfo_plugins.searches.local.trust_region.settings import CLEAR, FAR_BELOW, SAME_POINT
from bfo_plugins.searches.local.trust_region.subproblem import Solution
from bfo_plugins.toolkit import Array, lengths, unit

PARALLEL_WITHIN = 1e-3  # two constraints count as one


@dataclass
class Step:
    """The latest trust-region step. It stays the latest while geometry steps are taken.

    Attributes:
        position: where it goes; None before a descent's first.
        is_in_the_batch: it is the first point of the batch that is out. It is left out of its batch
            if it has been evaluated before.
        length: in units of the region.
        model_merit: the merit at the centre, by the models.
        merit_to_beat: that, or a lower one that a new centre has brought since.
        predicted_reduction: by how much the models expect the step to lower the merit.
        error: that of one evaluation of the merit, as the fit has estimated it.
        variation: how much the models typically vary across the region.
        resolution: the least variation at which their shape shows through that error.
        is_well_poised: the results near the centre determine the slope in every direction.
    """

    position: Array | None = None
    is_in_the_batch: bool = False
    length: float = 0.0
    model_merit: float = np.inf
    merit_to_beat: float = np.inf
    predicted_reduction: float = 0.0
    error: float = 0.0
    variation: float = np.inf
    resolution: float = 0.0
    is_well_poised: bool = False

    @property
    def is_promising(self) -> bool:
        least = self.error + LAST_DIGITS * abs(self.merit_to_beat)
        return self.predicted_reduction > least and self.length > SAME_POINT

    @property
    def is_at_the_resolution(self) -> bool:
        """The region must not shrink, or the error would hide the models' shape."""
        return self.variation < self.resolution

    @property
    def is_far_below_the_resolution(self) -> bool:
        return self.variation <= FAR_BELOW * self.resolution

    @property
    def is_within_the_error(self) -> bool:
        """One value cannot show whether the step gains, so only averaging can help."""
        return self.is_at_the_resolution and self.predicted_reduction < CLEAR * self.error

    def reduction_ratio(self, merit: float) -> float:
        """Return the actual reduction over the predicted one, given the ``merit`` at the step.

        With the error added to both, luck alone cannot make a step poor (Sun and Nocedal, "A Trust
        Region Method for Noisy Unconstrained Optimization").
        """
        actual = self.merit_to_beat - merit
        return (actual + self.error) / max(self.predicted_reduction + self.error, 1e-300)


class Variations(NamedTuple):
    """How much the Lagrangian varies across the region, along the active constraints and bounds.

    Attributes:
        directions: orthonormal columns, the eigenvectors of its Hessian in that tangent space.
        sizes: the variation along each.
        typical: that along a random one. Where the step is held in a corner, the least slope there.
    """

    directions: Array
    sizes: Array
    typical: float


def variations_of(models: Quadratics, solution: Solution) -> Variations:
    multipliers = np.append(1.0, solution.multipliers * solution.is_feasible)
    hessian = np.tensordot(multipliers[: len(models.hessians)], models.hessians, axes=1)
    tangents = np.eye(len(hessian))
    if len(solution.forces):
        normals = unit(solution.forces)
        if not np.isfinite(normals).all():
            raise np.linalg.LinAlgError("A constraint's force has overflowed")
        tangents = null_space(normals, rcond=PARALLEL_WITHIN)
    if not tangents.size:
        return Variations(tangents, np.empty(0), float(lengths(solution.forces).min()))
    slope = np.hypot.reduce(multipliers @ models.gradients @ tangents, initial=0.0)
    curvatures, directions = np.linalg.eigh(tangents.T @ hessian @ tangents)
    bends = np.abs(curvatures)
    return Variations(tangents @ directions, slope + bends, float(slope + bends.mean() / 2))
