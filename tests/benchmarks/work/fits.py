"""NIST's certified regressions with no bounds: a run gives the call that solved it, or infinity.

A fit is solved when its sum of squares is within 0.01% of the certified one. Each run has a far
start: a published one, with each parameter off by a random factor of up to five.
"""

import contextlib
import math
import re
from pathlib import Path

import numpy as np
import scipy.optimize
from numpy import arctan, cos, exp, pi, sin

from work.box import FinishedError

TOLERANCE = 1e-4
FARTHEST = 5.0
N_HEADER_LINES = 60  # in each of NIST's files


def wave(x, period, a, b):
    return a * cos(2 * pi * x / period) + b * sin(2 * pi * x / period)


def peak(x, height, place, width):
    return height * exp(-((x - place) ** 2) / width**2)


MODELS = {
    "BoxBOD": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Chwirut2": lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x),
    "ENSO": lambda b, x: b[0] + wave(x, 12, *b[1:3]) + wave(x, *b[3:6]) + wave(x, *b[6:]),
    "Gauss1": lambda b, x: b[0] * exp(-b[1] * x) + peak(x, *b[2:5]) + peak(x, *b[5:]),
    "Kirby2": lambda b, x: (b[0] + b[1] * x + b[2] * x**2) / (1 + b[3] * x + b[4] * x**2),
    "Lanczos3": lambda b, x: b[::2] @ exp(-b[1::2, None] * x),
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Roszman1": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
}
PROBLEMS = [f"{name}-{start}" for name in MODELS for start in (1, 2)]


class Fit:
    """One data set from one start. It counts calls, and raises when the run is over."""

    def __init__(self, problem, budget, seed):
        name, start = problem.split("-")
        text = (Path(__file__).parent / "nist" / f"{name}.dat").read_text()
        self.model = MODELS[name]
        self.y, self.x = np.loadtxt(text.splitlines()[N_HEADER_LINES:]).T
        self.certified = float(re.search(r"Residual Sum of Squares: +(\S+)", text)[1])
        parameters = np.loadtxt(re.findall(r"^ +b\d+ *=(.*)", text, re.M))
        published = parameters[:, int(start) - 1]
        self.rng = np.random.default_rng([seed, 1])  # apart from the contender's own numbers
        self.guess = self.far_from(published)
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
        residuals = self.model(b, self.x) - self.y
        self.n_calls += 1
        if residuals @ residuals <= (1 + TOLERANCE) * self.certified:
            self.solved_at = self.n_calls
        if self.solved_at < math.inf or self.n_calls == self.budget:
            raise FinishedError
        return residuals

    def sum_of_squares(self, b):
        return np.sum(self.residuals(b) ** 2)


def from_residuals(contender, problem, budget, seed):
    fit = Fit(problem, budget, seed)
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
