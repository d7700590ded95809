"""Solvers for a function on a box, behind one signature.

Peers keep their defaults, and start again if they stop early. None starts at the centre.
"""

import contextlib
import itertools
import math
from functools import partial

import numpy as np
import pymoo.optimize
import scipy.optimize
from pymoo.core.problem import Problem

from bfo_lab.comparing.contenders import algorithm_of

SEEDS_FOR_RESTARTS = 1000  # set aside for each run


class FinishedError(Exception):
    """The budget is spent, or the value is good enough."""


class Metered:
    """A function of rows that keeps its least value, and raises when the run is over."""

    def __init__(self, function, budget, good_enough):
        self.function = function
        self.n_left = budget
        self.good_enough = good_enough
        self.least = math.inf

    def __call__(self, points):
        points = np.atleast_2d(np.asarray(points, dtype=float))[: self.n_left]
        values = np.asarray(self.function(points), dtype=float)
        self.n_left -= len(points)
        self.least = float(np.fmin.reduce(values, initial=self.least))
        if not self.n_left or self.least <= self.good_enough:
            raise FinishedError
        return values


def least_value(contender, function, bounds, budget, seed, good_enough=-math.inf, **options):
    """The least value that a contender sees. ``options`` are for ``minimize`` alone."""
    solve = PEERS.get(contender) or partial(_side, contender, **options)
    metered = Metered(function, budget, good_enough)
    with contextlib.suppress(FinishedError):
        for attempt in itertools.count(SEEDS_FOR_RESTARTS * seed):
            solve(metered, np.array(bounds, dtype=float), metered.n_left, attempt)
    return metered.least


def _side(side, function, bounds, budget, seed, **options):
    side.minimize(function, bounds, max_evals=budget, seed=seed, vectorized=True, **options)


def _cma_bipop(function, bounds, budget, seed):
    import cma

    lower, upper = bounds.T
    rng = np.random.default_rng(seed)
    cma.fmin2(
        lambda point: float(function(point)[0]),
        lambda: rng.uniform(lower, upper),
        0.2 * float(np.mean(upper - lower)),
        {"bounds": [list(lower), list(upper)], "seed": seed, "verbose": -9, "verb_log": 0},
        restarts=9,
        bipop=True,
    )


def _pymoo(description, function, bounds, budget, seed):
    class Wrapped(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = function(x)

    problem = Wrapped(n_var=len(bounds), xl=bounds[:, 0], xu=bounds[:, 1])
    pymoo.optimize.minimize(problem, algorithm_of(description), ("n_eval", budget), seed=seed)


def _dual_annealing(function, bounds, budget, seed):
    scipy.optimize.dual_annealing(lambda x: function(x)[0], bounds, maxfun=budget, seed=seed)


def _minion(name, function, bounds, budget, seed):
    import minionpy

    minimizer = minionpy.Minimizer(
        lambda points: list(function(points)),
        list(map(tuple, bounds)),
        algo=name,
        maxevals=budget,
        seed=seed,
    )
    try:
        minimizer.optimize()
    except RuntimeError as error:  # its C++ core rewraps whatever the objective raises
        if FinishedError.__name__ in str(error):
            raise FinishedError from error
        raise


PEERS = {
    "BIPOP-CMA-ES": _cma_bipop,
    "pymoo's CMA-ES": partial(_pymoo, "pymoo:cmaes,pop_size=16"),  # for batches of that size
    "dual annealing": _dual_annealing,
    "ARRDE": partial(_minion, "ARRDE"),
    "L-SHADE": partial(_minion, "LSHADE"),
}
