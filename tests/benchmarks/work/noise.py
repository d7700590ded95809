"""Noisy objectives: a run gives the regret of the design that it returns.

Regret is how far its true mean is from the best, over how far that of a median random point is.
"""

import functools

import numpy as np
import scipy.optimize
from work.bbob import bbob_function
from work.evolution_strategy import POPULATIONS, mean_of_cma

from bfo_lab.problems.simulations import Simulation

BBOB = ["f1", "f2", "f6", "f7", "f8", "f13", "f14", "f17"]
SIMULATIONS = ["queue", "inventory", "project", "likelihood"]  # "project" was held out
DIM = 5
N_RANDOM_POINTS = 500
N_RANDOM_DESIGNS = 41  # of a simulation, whose mean is slow to compute


def on_bbob(contender, problem, budget, seed):
    function = bbob_function(problem, DIM, seed)
    rng = np.random.default_rng([seed, 1])  # apart from the contender's own numbers

    def gap(u):
        return function(10 * np.clip(u, 0, 1) - 5) - function.optimum.y

    random_gaps = [gap(u) for u in rng.random((N_RANDOM_POINTS, DIM))]
    # A tenth of the gap of a good random point: slight at first, and decisive near the optimum.
    deviation = 0.1 * np.quantile(random_gaps, 0.1)
    design = _design(contender, lambda u: gap(u) + rng.normal(0, deviation), DIM, budget, seed)
    return float(gap(design) / np.median(random_gaps))


def on_a_simulation(contender, problem, budget, seed):
    simulation = Simulation(problem, seed)

    def draw(u):
        return simulation.evaluate(_in_its_box(simulation, u))[0]

    design = _design(contender, draw, simulation.n_var, budget, seed)
    best, usual = _best_and_usual_mean(problem)
    return (simulation.mean(_in_its_box(simulation, design)) - best) / (usual - best)


def _in_its_box(simulation, u):
    return simulation.xl + np.clip(u, 0, 1) * (simulation.xu - simulation.xl)


@functools.cache
def _best_and_usual_mean(problem):
    simulation = Simulation(problem)

    def mean(u):
        return simulation.mean(_in_its_box(simulation, u))

    points = np.random.default_rng(0).random((N_RANDOM_DESIGNS, simulation.n_var))
    means = [mean(u) for u in points]
    best = scipy.optimize.minimize(
        mean,
        points[np.argmin(means)],
        method="COBYQA",
        bounds=[(0, 1)] * simulation.n_var,
    )
    return float(best.fun), float(np.median(means))


def _design(contender, draw, dim, budget, seed):
    if contender in POPULATIONS:
        return mean_of_cma(contender, draw, dim, budget, seed)
    return contender.minimize(draw, [(0, 1)] * dim, max_evals=budget, seed=seed).x
