"""Cheap problems in 10 variables with inexact outputs: a run gives its time for each evaluation."""

import time

import numpy as np
import scipy.optimize

DIM = 10
NOISE = 1e-3  # a random relative error


def _valley(x):
    return 1 + np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def _limits(x):
    return np.array([x @ x - 6, x[0] + x[1] - 1.5, 0.2 - x[-1]])


def _rounded(values, rng):
    return np.array([float(f"{value:.4g}") for value in values])


def _noisy(values, rng):
    return values * (1 + NOISE * rng.standard_normal(len(values)))


OPEN = scipy.optimize.Bounds(np.full(DIM, -np.inf), np.inf)
BOX = scipy.optimize.Bounds(np.full(DIM, -2.0), 3.0)
# The error, the bounds, and whether there are constraints.
PROBLEMS = {
    "rounded": (_rounded, OPEN, False),
    "rounded-in-a-box": (_rounded, BOX, False),
    "rounded-constrained": (_rounded, BOX, True),
    "noisy": (_noisy, OPEN, False),
    "noisy-constrained": (_noisy, BOX, True),
}


def run(contender, problem, budget, seed):
    _solve(contender, problem, 5 * DIM, seed)  # pays for imports, off the clock
    began = time.process_time()
    n_evals = _solve(contender, problem, budget, seed)
    return (time.process_time() - began) / n_evals


def _solve(contender, problem, budget, seed):
    """Returns the number of evaluations, since COBYQA stops early."""
    distort, bounds, is_constrained = PROBLEMS[problem]
    rng = np.random.default_rng([seed, 1])  # apart from the contender's own numbers
    guess = rng.uniform(-1.5, 1.5, DIM)

    def f(x):
        return distort([_valley(x)], rng)[0]

    def g(x):
        return distort(_limits(x), rng)

    constraints = [scipy.optimize.NonlinearConstraint(g, -np.inf, 0)] if is_constrained else []
    posed = {"bounds": bounds, "constraints": constraints}
    if contender == "COBYQA":
        options = {"maxfev": budget}
        return scipy.optimize.minimize(f, guess, method="COBYQA", options=options, **posed).nfev
    return contender.minimize(f, x0=guess, max_evals=budget, seed=seed, **posed).nfev
