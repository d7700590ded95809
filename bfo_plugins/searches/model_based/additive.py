"""Many variables and few results: a model in which each variable has an effect of its own."""

import numpy as np

from bfo_plugins import Run, Space
from bfo_plugins.models.regression import Regression
from bfo_plugins.searches.model_based.base import Observations, SurrogateSearch, transforms_of
from bfo_plugins.toolkit import Array

FEW_VARIABLES = 20  # up to so many, the Gaussian process is the better model
NOISES = np.geomspace(1e-3, 1, 7)  # the shares of the variance that may be left unexplained
CUBIC = 0.3  # the prior size of the cubic terms, beside the others
WORST_DEVIATION = 4  # times that of the best result: the model need not fit bad ones so well
EXPLORATION = 0.5  # a draw strays this share of the posterior's spread from its mean
GRID = 16  # values of each variable at which its curve is read
N_CANDIDATES = 8
MOST_CHANGED = 0.5  # the share of the variables that one candidate changes, down to
LEAST_CHANGED = 0.1


class Additive(SurrogateSearch):
    """Fits a curve to each variable, and moves some variables of the best to their curves' minima.

    The curves are drawn from what the data allow (Thompson sampling), so it explores too. It is
    for over 20 variables, where finite differences are of no use.

    Args:
        surrogate_evals: it ends after this many results, adopted ones aside; at most 1,000.
    """

    single_objective = True

    def suits(self, run: Run) -> bool:
        return run.n_obj == 1 and run.space.n_var > FEW_VARIABLES

    def choose(self, run: Run, observations: Observations) -> Array:
        space = run.space
        rng = run.rng
        points = observations.points
        transforms = transforms_of(run, points)
        if not transforms:
            return observations.safest(rng.random((N_CANDIDATES, space.dim)))
        order = run.rank(points)
        curves = _drawn_curves(run, observations, transforms[-1].values, order)
        rates = MOST_CHANGED * (LEAST_CHANGED / MOST_CHANGED) ** rng.random((N_CANDIDATES, 1))
        is_changed = space.coordinates_of(rng.random((N_CANDIDATES, space.n_var)) < rates)
        best = space.snap(points.position[order[:1]])
        return observations.safest(np.where(is_changed, _minima(curves, space, rng), best))


def _drawn_curves(run: Run, observations: Observations, y: Array, order: Array) -> Array:
    """A row of coefficients for each coordinate."""
    terms = _legendre_terms(run.space.snap(observations.points.position), run.space)
    terms = (terms * ~observations.unused[..., None]).reshape(len(y), -1)
    terms -= terms.mean(axis=0)
    deviations = 1 + (WORST_DEVIATION - 1) * np.argsort(order) / len(y)
    weights = deviations**-2
    # Under this prior, all the terms together have a variance of 1.
    prior_variance = len(y) / max(weights @ (terms**2).sum(axis=1), 1e-200)
    posterior = Regression(terms, y, weights).posterior(prior_variance, NOISES)
    return posterior.sample(run.rng, EXPLORATION).reshape(run.space.dim, -1)


def _minima(curves: Array, space: Space, rng: np.random.Generator) -> Array:
    """The position at which each curve is lowest."""
    sites = (np.arange(GRID)[:, None] + rng.random(space.dim)) / GRID
    heights = (_legendre_terms(sites, space) * curves).sum(axis=2)
    position = sites[heights.argmin(axis=0), np.arange(space.dim)]
    for block in space.choices:
        slopes = curves[block, 0]
        position[block] = slopes == slopes.min()
    return position


def _legendre_terms(position: Array, space: Space) -> Array:
    """For each point and coordinate, the polynomials of degree 1 to 3, at their prior sizes."""
    z = 2 * position - 1
    can_curve = space.real | (space.levels > 2)
    quadratic = can_curve * (1.5 * z**2 - 0.5)
    cubic = can_curve * CUBIC * (2.5 * z**3 - 1.5 * z)
    return np.stack([z, quadratic, cubic], axis=2)
