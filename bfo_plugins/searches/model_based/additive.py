"""Many variables and few results: a model in which each variable has an effect of its own."""

import numpy as np

from bfo_plugins import Points, Run
from bfo_plugins.searches.model_based.base import Modelled, Screen, scales
from bfo_plugins.searches.model_based.view import View
from bfo_plugins.toolkit import Array

FEW_VARIABLES = 20  # up to so many, the Gaussian process is the better model
NOISES = np.geomspace(1e-3, 1, 7)  # the shares of the variance that may be left unexplained
GRID = 16  # values of each variable at which its curve is read
BOLDNESS = 0.5  # the curves stray this share of the model's doubt from the likeliest
MOST_CHANGED = 0.5  # the share of the variables that one point changes
CUBIC = 0.3  # the prior size of the cubic terms, beside the others


class Additive(Modelled):
    """Fits a curve to each variable, and moves some variables of the best to their curves' minima.

    The curves are drawn from what the data allow (Thompson sampling), so it explores too. It is
    for over 20 variables, where finite differences are of no use.

    Args:
        surrogate_evals: it ends after this many results, adopted ones aside; at most 1,000.
    """

    single_objective = True

    def suits(self, run: Run) -> bool:
        return run.n_obj == 1 and run.space.n_var > FEW_VARIABLES

    def choose(self, run: Run, points: Points, view: View) -> Array:
        space, rng, good = run.space, run.rng, points.f < np.inf
        screen = Screen(run, view.of(points.position, self.unused), ~good, view.of(run.pending))
        points, candidates = points[good], rng.random((8, space.dim))
        if ways := scales(run, points):
            y, order = ways[-1][0], run.rank(points)
            terms = _terms(space.snap(points.position), space.real | (space.levels > 2))
            terms *= ~self.unused[good][..., None]
            doubt = 1 + 3 * np.argsort(order) / len(y)  # it need not fit the bad ones so well
            weights = _drawn(terms.reshape(len(y), -1), y, doubt, rng).reshape(space.dim, -1)
            sites = (np.arange(GRID)[:, None] + rng.random(space.dim)) / GRID
            heights = (_terms(sites, space.real | (space.levels > 2)) * weights).sum(axis=2)
            lowest = sites[heights.argmin(axis=0), np.arange(space.dim)]
            for block in space.choices:
                lowest[block] = weights[block, 0] == weights[block, 0].min()
            rates = MOST_CHANGED * 0.2 ** rng.random((8, 1))
            changed = space.coordinates_of(rng.random((8, space.n_var)) < rates)
            candidates = np.where(changed, lowest, space.snap(points.position[order[:1]]))
        return candidates[[screen.weigh(view.of(candidates), np.ones(8)).argmax()]]


def _terms(x: Array, curved: Array) -> Array:
    """For each point and coordinate, the first three Legendre polynomials, at their prior sizes."""
    z = 2 * x - 1
    return np.stack(
        [z, curved * (1.5 * z**2 - 0.5), curved * CUBIC * (2.5 * z**3 - 1.5 * z)], axis=2
    )


def _drawn(terms: Array, y: Array, doubt: Array, rng: np.random.Generator) -> Array:
    """Weights from the posterior of a Bayesian linear model, at the likeliest noise."""
    terms = (terms - terms.mean(axis=0)) / doubt[:, None]
    y, terms = y / doubt, terms / max(np.sqrt((terms**2).sum() / len(y)), 1e-100)
    values, vectors = np.linalg.eigh(terms @ terms.T)
    variances = np.maximum(values, 0) + NOISES[:, None]
    amplitudes = ((y @ vectors) ** 2 / variances).mean(axis=1)
    i = np.argmin(len(y) * np.log(amplitudes) + np.log(variances).sum(axis=1))
    prior = BOLDNESS * np.sqrt(amplitudes[i]) * rng.standard_normal(terms.shape[1])
    noise = BOLDNESS * np.sqrt(amplitudes[i] * NOISES[i]) * rng.standard_normal(len(y))
    return prior + (y - terms @ prior - noise) @ vectors / variances[i] @ vectors.T @ terms
