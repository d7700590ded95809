"""Models of the objective and the constraints, from the nearest results."""

import numpy as np

from bfo_plugins import Points
from bfo_plugins.models.local_quadratics import Quadratics, fit_quadratics
from bfo_plugins.models.regression import n_quadratic_terms
from bfo_plugins.searches.local.sqp.differences import values_of
from bfo_plugins.searches.local.trust_region.neighbourhood import Neighbourhood
from bfo_plugins.toolkit import Array, lengths

# How many results a fit takes: some for each term, but fewer with many variables.
RESULTS_PER_TERM = 2
FURTHER_RESULTS = 4
MOST_RESULTS = 120
MORE_PER_VARIABLE = 2
# Where errors are to be averaged, it takes all that are within this distance, up to a limit.
WITHIN_REACH = 1.5
MOST_AVERAGED = 500

# Errors count as uneven if, among the results within reach in groups of like values, the highest
# group scatters so many times more than the lowest.
UNEVEN = 1.5
GROUP_SIZE = 15
MOST_GROUPS = 5

MOST_HESSIAN_ENTRIES = 200_000  # of all outputs; further constraints get linear models


def n_hessians(dim: int, n_constraints: int) -> int:
    return min(1 + n_constraints, MOST_HESSIAN_ENTRIES // max(dim, 1) ** 2)


def fit_models(
    near: Neighbourhood, hessians: Array, *, averaging: bool, trusting: bool
) -> tuple[Quadratics, Array]:
    """As ``fit_quadratics``. The first model is the objective's, and the constraints' follow.

    With ``averaging`` it takes more results, and lets the objective's error grow with its value.
    """
    dim = near.offsets.shape[1]
    n_results = RESULTS_PER_TERM * n_quadratic_terms(dim) + FURTHER_RESULTS
    n_results = min(n_results, MOST_RESULTS + MORE_PER_VARIABLE * dim)
    if averaging:
        n_within_reach = int((near.distances < WITHIN_REACH).sum())
        n_results = max(n_results, min(n_within_reach, MOST_AVERAGED))
    points = near.points[:n_results]
    values = np.hstack([values_of(points), points.residuals])
    models, span = fit_quadratics(near.offsets[:n_results], values, hessians, trusting=trusting)
    if points.residuals.size:
        return _with_a_sum_of_squares(models, points), span
    if averaging:
        models = _with_uneven_errors(models, near.offsets[:n_results], points.f, trusting)
    return models, span


def _with_uneven_errors(models: Quadratics, z: Array, f: Array, trusting: bool) -> Quadratics:
    """Fit the objective again if its high values scatter more than its low ones, as is common."""
    fitted = models.first_at(z)
    near = np.flatnonzero(lengths(z) < WITHIN_REACH)
    n_groups = min(len(near) // GROUP_SIZE, MOST_GROUPS)
    if n_groups < 2:
        return models
    groups = np.array_split(near[np.argsort(fitted[near])], n_groups)
    levels = np.array([fitted[rows].mean() for rows in groups])
    scatters = np.maximum.accumulate([(f - fitted)[rows].std() for rows in groups])
    if not scatters[-1] > UNEVEN * scatters[0] > 0:
        return models
    slope = (scatters[-1] - scatters[0]) / (levels[-1] - levels[0])
    scales = np.interp(fitted, levels, scatters) + slope * np.maximum(fitted - levels[-1], 0)
    again, _ = fit_quadratics(
        z, f[:, None], models.hessians[:1], error_scales=scales / scatters[0], trusting=trusting
    )
    pairs = zip(again, models, strict=True)
    return Quadratics(*(np.concatenate([first, others[1:]]) for first, others in pairs))


def _with_a_sum_of_squares(models: Quadratics, points: Points) -> Quadratics:
    """In a fit, the objective's model comes from a linear one of each residual (Gauss-Newton)."""
    n_outputs = 1 + points.constraints.shape[1]
    constants, residuals = np.split(models.constants, [n_outputs])
    gradients, jacobian = np.split(models.gradients, [n_outputs])
    errors, deviations = np.split(models.errors, [n_outputs])
    hessians = models.hessians
    # With r + e for a residual, half its square has the mean (r² + e²) / 2 and the variance below.
    constants[0] = (residuals @ residuals + deviations @ deviations) / 2
    errors[0] = np.sqrt(deviations**2 @ (residuals**2 + deviations**2 / 2))
    gradients[0] = residuals @ jacobian
    hessians[0] = jacobian.T @ jacobian
    return Quadratics(constants, gradients, hessians, errors)
