"""NIST's fits from the published starts, with a model that is rounded or noisy.

The model's error is a tenth of the data's scatter. A run gives 0 if the exact sum of squares at its
answer is within 10% of the certified one, and else infinity. Its budget is given for each
parameter and one more.
"""

import math

import numpy as np
from work import nist_fits
from work.nist_fits import data_and_start

PROBLEMS = [f"{name}/{output}" for name in nist_fits.PROBLEMS for output in ("rounded", "noisy")]
ERROR = 0.1
TOLERANCE = 0.1


def run(contender, problem, budget, seed):
    name, output = problem.split("/")
    data, guess = data_and_start(name)
    step = math.sqrt(12) * ERROR * data.scatter  # rounding to a step has a deviation of step / √12
    rng = np.random.default_rng([seed, 1])  # apart from the contender's own numbers

    def rounded(b):
        return step * np.round(data.model(b) / step) - data.y

    def noisy(b):
        return data.residuals(b) + rng.normal(0, ERROR * data.scatter, len(data.y))

    is_noisy = output == "noisy"
    residuals = noisy if is_noisy else rounded
    return _judged(data, _answer(contender, residuals, guess, budget, seed, is_noisy))


def _answer(contender, residuals, guess, budget, seed, is_noisy):
    max_evals = budget * (len(guess) + 1)
    if contender == "DFO-LS":
        return _dfo_ls(residuals, guess, max_evals, seed, is_noisy)
    return contender.least_squares(residuals, guess, max_evals=max_evals, seed=seed).x


def _dfo_ls(residuals, guess, max_evals, seed, is_noisy):
    """It is told of noise, and gets the parameters in units of their guesses."""
    import dfols

    np.random.seed(seed)  # noqa: NPY002 (it draws from the global generator)
    try:
        found = dfols.solve(
            lambda z: residuals(z * guess),
            np.ones(len(guess)),
            maxfun=max_evals,
            objfun_has_noise=is_noisy,
            do_logging=False,
        )
    except (ValueError, np.linalg.LinAlgError):  # it gives up at some overflows
        return guess
    return found.x * guess


def _judged(data, x):
    residuals = data.residuals(x)
    return 0.0 if residuals @ residuals <= (1 + TOLERANCE) * data.sum_of_squares else math.inf
