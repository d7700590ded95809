"""The step: the least of the objective's model in the unit ball, within the constraints' models.

Where the constraints cannot be met in the ball, it first finds the least violation, and then the
least objective that gives up little of that (Byrd and Omojokun's two steps).
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, nnls

from bfo_plugins.models.local_quadratics import Quadratics
from bfo_plugins.toolkit import Array

MAX_ITERATIONS = 40
MET_BELOW = 0.01  # of the centre's violation
GIVEN_UP = 0.1  # of the fall in the violation
# These are in units in which each model varies by 1 over the ball.
ACCURACY = 1e-10
ACTIVE_WITHIN = 1e-4
USABLE_WITHIN = 1e-3


class Solution(NamedTuple):
    """A step, and what holds it back.

    Attributes:
        is_feasible: it meets the constraints' models.
        multipliers: Lagrange's, one for each constraint.
        forces: for each constraint or wall that holds it back, its normal times its multiplier.
    """

    step: Array
    is_feasible: bool
    multipliers: Array
    forces: Array


class Subproblem:
    """Each of the ``models`` should vary by about 1. A step must keep ``normals @ z <= limits``."""

    def __init__(self, models: Quadratics, normals: Array, limits: Array) -> None:
        self._models = models
        self._normals = normals
        self._limits = limits
        self._within_the_region = {
            "type": "ineq",
            "fun": lambda z: np.append(limits - normals @ z, (1 - z @ z) / 2),
            "jac": lambda z: -np.vstack([normals, z]),
        }

    def solve(self) -> Solution:
        models = self._models
        n_constraints = len(models.constants) - 1
        step = minimum_in_the_ball(models.gradients[0], models.hessians[0])
        if not self._violations(step).any() and (self._normals @ step <= self._limits).all():
            return Solution(step, True, np.zeros(n_constraints), np.empty((0, len(step))))

        start = np.zeros(len(step))
        allowances = np.zeros(n_constraints)
        at_the_centre = float(np.linalg.norm(self._violations(start)))
        if at_the_centre:
            start = self._least_violation(start, at_the_centre)
            left = self._violations(start)
            size = np.linalg.norm(left)
            if size > MET_BELOW * at_the_centre:
                allowances = left * (1 + GIVEN_UP * (at_the_centre / size - 1))
        step = self._least_objective(start, allowances)
        return Solution(step, not allowances.any(), *self._multipliers_and_forces(step))

    def _violations(self, z: Array) -> Array:
        return np.maximum(self._models.values(z)[1:], 0.0)

    def _least_violation(self, start: Array, unit: float) -> Array:
        def half_the_square(z: Array) -> tuple[float, Array]:
            violations = self._violations(z)
            gradient = violations @ self._models.slopes(z)[1:]
            return violations @ violations / (2 * unit), gradient / unit

        found = minimize(
            half_the_square,
            start,
            jac=True,
            method="SLSQP",
            constraints=self._within_the_region,
            options={"ftol": 100 * ACCURACY * min(unit, 1.0), "maxiter": MAX_ITERATIONS},
        )
        return found.x if self._is_in_the_region(found.x) else start

    def _least_objective(self, start: Array, allowances: Array) -> Array:
        models = self._models
        gradient = models.gradients[0]
        hessian = models.hessians[0]
        within_the_constraints = {
            "type": "ineq",
            "fun": lambda z: allowances - models.values(z)[1:],
            "jac": lambda z: -models.slopes(z)[1:],
        }
        found = minimize(
            lambda z: (gradient + hessian @ z / 2) @ z,
            start,
            jac=lambda z: gradient + hessian @ z,
            method="SLSQP",
            constraints=[self._within_the_region, within_the_constraints],
            options={"ftol": ACCURACY, "maxiter": MAX_ITERATIONS},
        )
        most = np.maximum(self._violations(start), allowances) + USABLE_WITHIN
        is_usable = self._is_in_the_region(found.x) and (self._violations(found.x) <= most).all()
        return found.x if is_usable else start

    def _is_in_the_region(self, z: Array) -> bool:
        """Roughly, since the solver may have run out of iterations. NaN is not."""
        return bool(z @ z < 1.1)

    def _multipliers_and_forces(self, step: Array) -> tuple[Array, Array]:
        """Those with which the active normals best balance the objective's slope."""
        slopes = self._models.slopes(step)
        normals = np.vstack([slopes[1:], self._normals, step])
        excesses = np.concatenate(
            [self._models.values(step)[1:], self._normals @ step - self._limits, [step @ step - 1]]
        )
        active = excesses > -ACTIVE_WITHIN
        multipliers = np.zeros(len(normals))
        if active.any():
            try:
                multipliers[active], _ = nnls(normals[active].T, -slopes[0])
            except RuntimeError:  # it has cycled among dependent normals
                multipliers[active] = 1.0
        forces = (multipliers[:, None] * normals)[:-1]  # the last is the ball's
        return multipliers[: len(slopes) - 1], forces[forces.any(axis=1)]


def minimum_in_the_ball(gradient: Array, hessian: Array) -> Array:
    """Newton's method on the shift of the Hessian (Nocedal and Wright, section 4.3)."""
    curvatures, directions = np.linalg.eigh(hessian)
    slopes = gradient @ directions
    # Either the minimum is inside, or this shift gives a step that is too long.
    shift = max(abs(slopes[0]) / 2 - curvatures[0], 1e-12 - curvatures[0], 0.0)
    for _ in range(MAX_ITERATIONS):
        step = -slopes / (curvatures + shift)
        length = np.linalg.norm(step)
        if length < 1.001:
            break
        shift += (length - 1) * length**2 / (step @ (step / (curvatures + shift)))  # Eq. 4.44
    if length < 1 and curvatures[0] < 0:  # the "hard case": no slope where it curves downward
        step[0] = np.copysign(np.sqrt(step[0] ** 2 + 1 - length**2), step[0])
    return directions @ step
