"""NIST's certified regressions with no bounds: a run gives the call that solved it, or infinity.

A fit is solved when its sum of squares is within 0.01% of the certified one. A *far* start
is a published one, with each parameter off by a random factor of up to five.
"""

import contextlib
import math

import numpy as np
import scipy.optimize
from work.box import FinishedError
from work.nist_fits import data_and_start

TOLERANCE = 1e-4
FARTHEST = 5.0
# `minimize` takes thousands of calls for a fit, so its row has half of the data sets.
FOR_MINIMIZE = [
    f"{name}-{start}"
    for name in """
        BoxBOD Chwirut2 ENSO Gauss1 Kirby2 Lanczos3 MGH09 MGH10 MGH17 Misra1a Misra1c Rat42 Roszman1
    """.split()  # noqa: SIM905
    for start in (1, 2)
]


class Fit:
    """One data set from one start. It counts calls, and raises when the run is over."""

    def __init__(self, problem, budget, seed, is_far=True):
        self.data, published = data_and_start(problem)
        self.rng = np.random.default_rng([seed, 1])  # apart from the contender's own numbers
        self.guess = self.far_from(published) if is_far else published
        self.budget = budget
        self.n_calls = 0
        self.solved_at = math.inf

    def far_from(self, start):
        return start * FARTHEST ** self.rng.uniform(-1, 1, len(start))

    def starts(self):
        """For a peer that stops early: the guess, and then points around it, without end."""
        yield self.guess
        while True:
            yield self.far_from(self.guess)

    def residuals(self, b):
        residuals = self.data.residuals(b)
        self.n_calls += 1
        if residuals @ residuals <= (1 + TOLERANCE) * self.data.sum_of_squares:
            self.solved_at = self.n_calls
        if self.solved_at < math.inf or self.n_calls == self.budget:
            raise FinishedError
        return residuals

    def sum_of_squares(self, b):
        return np.sum(self.residuals(b) ** 2)


def from_a_published_start(contender, problem, budget, seed):
    return from_residuals(contender, problem, budget, seed, is_far=False)


def from_residuals(contender, problem, budget, seed, is_far=True):
    fit = Fit(problem, budget, seed, is_far)
    with contextlib.suppress(FinishedError):
        if contender == "scipy":
            for start in fit.starts():
                _scipys_least_squares(fit, start)
        else:
            contender.least_squares(fit.residuals, fit.guess, max_evals=budget, seed=seed)
    return fit.solved_at


def from_one_number(contender, problem, budget, seed):
    fit = Fit(problem, budget, seed)
    with contextlib.suppress(FinishedError):
        if contender == "Nelder-Mead":
            for start in fit.starts():
                options = {"xatol": 1e-8 * abs(start).min(), "fatol": np.inf}
                scipy.optimize.minimize(
                    fit.sum_of_squares, start, method=contender, options=options
                )
        else:
            contender.minimize(fit.sum_of_squares, None, x0=fit.guess, max_evals=budget, seed=seed)
    return fit.solved_at


def _scipys_least_squares(fit, start):
    """Its default tolerances would often stop it just short of the certified value."""
    tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-12)
    with contextlib.suppress(ValueError):  # it gives up at a residual that is not finite
        scipy.optimize.least_squares(fit.residuals, start, x_scale=abs(start), **tight)
