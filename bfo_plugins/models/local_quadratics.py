"""Quadratic models of several outputs around one point, by weighted regression.

A point at the offset z from the centre has, for each output, the value

    constant + gradient @ z + z @ hessian @ z / 2 + remainder(z) + error.

Offsets are in units of the region in which the models are to be good. The remainder grows quickly
with the distance, so far points weigh little. The error is of one size everywhere, so points within
its reach weigh alike and are averaged. The values themselves say how large it is.

The remainder and the Hessian's change from an earlier estimate count as random. That leaves a
linear regression with correlated errors (generalised least squares), which works from dim + 1
points on, and whose cost follows the number of points and not that of the terms. With no error, it
is close to the least change of the Hessian in Powell's NEWUOA.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bfo_plugins.models import Array

# Standard deviations at a distance of 1, where that of the Hessian's change is 1.
EVEN = 1.0  # of a further change that is the same in every direction
ROUGH = 0.1  # of the remainder's part that is like no polynomial
CUBIC = 0.07
QUARTIC = 0.002
FURTHER = 4e-5  # of all higher terms, which count as independent from point to point
ERROR_RATIOS = 6.0 ** np.arange(2, -7, -1)  # those of the error that are tried, largest first

# Deviances, which are minus twice the logarithm of a likelihood.
PLAINLY_WORSE = 4.0
NO_DIFFERENCE = 1.0
FOR_A_SMALL_ERROR = 0.3  # times the logarithm of its ratio, which settles a tie
SMALL_RATIO = 0.01

STEEP = 3.0  # a point that is so many times higher than usual counts as further away
RIDGE = 1e-12  # it keeps the regression solvable where the points do not span the space
TINY = 1e-300


class Quadratics(NamedTuple):
    """A model for each output, in rows. Those beyond the last of the ``hessians`` are linear.

    Attributes:
        errors: the standard deviation of each output about its smooth part.
    """

    constants: Array
    gradients: Array
    hessians: Array
    errors: Array

    def values(self, z: Array) -> Array:
        return self.constants + (self.gradients + self.slopes(z)) @ z / 2

    def first_at(self, rows: Array) -> Array:
        """The first model's value at each row of offsets."""
        bends = ((rows @ self.hessians[0]) * rows).sum(axis=1)
        return self.constants[0] + rows @ self.gradients[0] + bends / 2

    def slopes(self, z: Array) -> Array:
        slopes = self.gradients.copy()
        slopes[: len(self.hessians)] += self.hessians @ z
        return slopes

    def variations(self) -> Array:
        """About how much each changes over a distance of 1."""
        dim = self.gradients.shape[1]
        variations = np.hypot.reduce(self.gradients, axis=1, initial=0.0)
        bends = np.hypot.reduce(self.hessians.reshape(-1, dim * dim), axis=1, initial=0.0)
        variations[: len(bends)] += bends / (2 * np.sqrt(dim))
        return variations

    def in_units_of(self, units: Array) -> "Quadratics":
        return Quadratics(
            self.constants / units,
            self.gradients / units[:, None],
            self.hessians / units[: len(self.hessians), None, None],
            self.errors / units,
        )


def fit_quadratics(
    z: Array,
    values: Array,
    earlier_hessians: Array,
    *,
    error_scales: Array | None = None,
    trusting: bool = False,
) -> tuple[Quadratics, Array]:
    """The models, and how well the points span the space.

    The second is a matrix with a singular value for each direction. That is about 1 if a single
    point at a distance of 1 measures the slope there, and 0 if none does.

    Args:
        z: the offsets, a row for each point.
        values: a row for each point, and a column for each output.
        earlier_hessians: estimates for the first outputs. The other outputs get linear models.
        error_scales: for each point, its error over that which the models report; by default 1.
        trusting: judge the errors with the earlier Hessians taken out of the values. Those were
            fitted to most of these points, which then seem exact while new ones seem to have
            errors. So it is for when an error is known to be there, and steadies the Hessians then.

    Raises:
        LinAlgError: the values span more than floating point does.
    """
    n_curved = len(earlier_hessians)
    origins = values[np.abs(z).sum(axis=1).argmin()]
    units = np.maximum(np.abs(values - origins).max(axis=0), TINY)
    heights = (values - origins) / units
    earlier_bends = np.zeros_like(heights)
    earlier_bends[:, :n_curved] = ((z @ earlier_hessians) * z).sum(axis=2).T / 2
    earlier_bends /= units

    covariance = _covariance(z, heights[:, :n_curved])
    columns = np.column_stack([np.ones(len(z)), z, heights, earlier_bends])
    error_variances = np.ones(len(z)) if error_scales is None else error_scales**2
    fits = _fits_by_falling_error(covariance, error_variances, columns, z.shape[1], trusting)
    likeliest = np.argmin([fit.deviances for fit in fits], axis=0)
    coefficients = np.empty((len(units), z.shape[1] + 1))
    hessians = np.empty_like(earlier_hessians)
    errors = np.empty(len(units))
    for choice in np.unique(likeliest):
        fit = fits[choice]
        outputs = np.flatnonzero(likeliest == choice)
        coefficients[outputs] = (fit.coefficients * units).T[outputs]
        errors[outputs] = (fit.errors * units)[outputs]
        curved = outputs[outputs < n_curved]
        hessians[curved] = fit.carried_over[curved, None, None] * earlier_hessians[curved]
        hessians[curved] += fit.hessian_changes(z, curved) * units[curved, None, None]
    if not np.isfinite(coefficients.sum() + hessians.sum() + errors.sum()):
        raise np.linalg.LinAlgError("The models have overflowed")
    models = Quadratics(origins + coefficients[:, 0], coefficients[:, 1:], hessians, errors)
    return models, fits[likeliest[0]].span


class _Fit:
    """The regression of every output, for one size of the error.

    Attributes:
        coefficients: a column for each output, with its constant and its gradient.
        carried_over: the factor on each earlier Hessian. It is fitted, so a stale one drops out.
        deviances: by the restricted likelihood, which allows for the fitted coefficients.
    """

    def __init__(
        self, covariance: Array, error_ratio: float, columns: Array, dim: int, trusting: bool
    ) -> None:
        """``columns`` has the linear terms, the heights, and the earlier Hessians' bends."""
        n_points = len(columns)
        n_terms = dim + 1
        # LAPACK is called directly, since scipy's checks would take longer than the work.
        self._root, _ = lapack.dpotrf(covariance, lower=True, overwrite_a=True)
        weighted, _ = lapack.dtrtrs(self._root, columns, lower=True)
        terms = weighted[:, :n_terms]
        moments = terms.T @ weighted
        gram = moments[:, :n_terms]
        gram += np.diag(RIDGE * (1 + gram.diagonal()))
        gram_root, solutions, _ = lapack.dposv(gram, moments[:, n_terms:])
        unexplained = weighted[:, n_terms:] - terms @ solutions

        n_outputs = solutions.shape[1] // 2
        of_heights = unexplained[:, :n_outputs]
        of_bends = unexplained[:, n_outputs:]
        n_spare = n_points - n_terms - 1
        self.carried_over = _factors(of_heights, of_bends) if n_spare > 0 else np.ones(n_outputs)
        self.coefficients = solutions[:, :n_outputs] - self.carried_over * solutions[:, n_outputs:]
        self._residuals = of_heights - self.carried_over * of_bends

        judged = self._residuals if trusting else of_heights
        variances = (judged**2).sum(axis=0) / max(n_spare, 1) + TINY
        self.errors = error_ratio * np.sqrt(variances)
        log_determinants = np.log(self._root.diagonal()).sum() + np.log(gram_root.diagonal()).sum()
        self.deviances = n_spare * np.log(variances) + 2 * log_determinants
        self.deviances += FOR_A_SMALL_ERROR * np.log(error_ratio)
        self._gram_root = gram_root
        self._error_ratio = error_ratio

    @property
    def span(self) -> Array:
        return np.triu(self._gram_root)[1:, 1:] * np.hypot(1, self._error_ratio)

    def hessian_changes(self, z: Array, outputs: Array) -> Array:
        """Each is a weighted sum of the offsets' outer products, and a multiple of the identity."""
        if not len(outputs):
            return np.empty((0, z.shape[1], z.shape[1]))
        weights, _ = lapack.dtrtrs(self._root, self._residuals[:, outputs], lower=True, trans=1)
        changes = 2 * (z.T * weights.T[:, None, :]) @ z
        even_parts = EVEN**2 * np.trace(changes, axis1=1, axis2=2)
        return changes + even_parts[:, None, None] * np.eye(z.shape[1])


def _fits_by_falling_error(
    covariance: Array, error_variances: Array, columns: Array, dim: int, trusting: bool
) -> list[_Fit]:
    """They end once a smaller error would explain no output better."""
    diagonal = np.diag_indices(len(covariance))
    covariance = np.asfortranarray(covariance)

    def fit_with(ratio: float) -> _Fit:
        total = covariance.copy(order="F")  # LAPACK's order, so that it factors this in place
        total[diagonal] += ratio**2 * error_variances
        return _Fit(total, ratio, columns, dim, trusting)

    if len(columns) <= dim + 3:  # too few to show an error
        return [fit_with(ERROR_RATIOS[-1])]
    fits = [fit_with(ERROR_RATIOS[0])]
    for ratio in ERROR_RATIOS[1:]:
        fit = fit_with(ratio)
        least = np.min([earlier.deviances for earlier in fits], axis=0)
        is_settled = fit.deviances > least + PLAINLY_WORSE
        if ratio < SMALL_RATIO:
            is_settled |= np.abs(fit.deviances - fits[-1].deviances) < NO_DIFFERENCE
        fits.append(fit)
        if ratio < 1 and is_settled.all():
            break
    return fits


def _covariance(z: Array, heights: Array) -> Array:
    """Of the Hessian's change and the remainder, between each two points."""
    products = z @ z.T
    second_order = products * products
    covariance = second_order * (1 + CUBIC**2 * products + QUARTIC**2 * second_order)
    covariance += EVEN**2 * np.outer(products.diagonal(), products.diagonal())
    covariance += ROUGH**2 * _roughness(products)
    squares = _squared_distances(products.diagonal(), np.abs(heights))
    return covariance + np.diag(FURTHER**2 * squares**4 + RIDGE * covariance.diagonal())


def _roughness(products: Array) -> Array:
    """The covariance of a cubic spline that is flat at the centre.

    It explains what is continuous but like no polynomial, which would otherwise pass for an error.
    For offsets a and b it is |a - b|³ - |a|³ - |b|³ + 3 (|a| + |b|) a·b: the spline's own
    |a - b|³, less its first-order Taylor terms at a = 0 and at b = 0.
    """
    squares = products.diagonal()
    radii = np.sqrt(squares)
    gaps = np.maximum(squares[:, None] + squares - 2 * products, 0.0)
    own_part = radii[:, None] * (3 * products - squares[:, None])
    return gaps * np.sqrt(gaps) + own_part + own_part.T


def _squared_distances(squares: Array, heights: Array) -> Array:
    """A point on a steep wall counts as so far away that a quadratic would have risen as high."""
    usual_growth = np.maximum(squares, np.sqrt(squares)) + RIDGE
    usual_heights = np.sort(heights / usual_growth[:, None], axis=0)[len(squares) // 2]
    by_height = heights / np.where(usual_heights > 0, STEEP * usual_heights, np.inf)
    return np.clip(by_height.max(axis=1), squares, 1e30 * squares)


def _factors(targets: Array, terms: Array) -> Array:
    """For each column, the multiple of the term that comes nearest to the target, from 0 to 1."""
    factors = (targets * terms).sum(axis=0) / ((terms * terms).sum(axis=0) + TINY)
    return np.clip(factors, 0.0, 1.0)
