"""One easy bowl, posed in every way: each kind of range with each kind of value, and so on.

The bowl lives in three variables z, of which the last may be an integer. A ``Posing`` says how a
user sees it. A run is *right* if its answer closes 98% of the gap between the guess and the
minimum, is truly feasible, and has an error exactly if there is noise.
"""

import math
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import optuna
import pymoo.optimize
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Integer, Real
from scipy.optimize import NonlinearConstraint

WAYS_IN = ["minimize", "least_squares", "pymoo", "optuna", "optimize"]
VALUES = ["exact", "rounded", "failing", "noisy", "noisy and failing"]
GAP_LEFT = 0.02
FAILURE_RATE = 0.2
NOISE = 0.1  # where the guess is about 15 above the minimum
CONSTRAINT_NOISE = 0.01
RESIDUAL_NOISE = 0.03
BATCH_SIZE = 6


class Range(NamedTuple):
    """A real variable is ``offset + unit * z``, or on a logarithmic scale ``10 ** z``.

    Attributes:
        lower, upper: the bounds of z.
        guess: replaces that of the first variable.
    """

    lower: float = -math.inf
    upper: float = math.inf
    unit: float = 1.0
    offset: float = 0.0
    is_log: bool = False
    guess: float | None = None

    @property
    def is_open(self):
        return math.isinf(self.upper - self.lower)


RANGES = {
    "snug": Range(-5, 10),
    "wide": Range(-1e7, 1e7),
    "no limit": Range(-1e20, 1e20),
    "open": Range(),
    "one-sided": Range(lower=0),
    "logarithmic": Range(-5, 10, is_log=True),
    "tiny units": Range(unit=1e-13),
    "tiny units from 0": Range(unit=1e-13, guess=0.0),
    "tiny guess": Range(guess=1e-17),
    "snug offset": Range(-5, 10, offset=2e8),
    "open offset": Range(offset=1.7e9),
}


class Posing(NamedTuple):
    way_in: str
    range: str
    values: str
    is_steep: bool
    is_constrained: bool
    has_an_integer: bool
    is_in_batches: bool

    @property
    def can_be_said(self):
        """Optuna has no open bounds, and no guess that would give a scale to wide ones."""
        bounds = RANGES[self.range]
        return self.way_in != "optuna" or bounds.upper - bounds.lower < 1e3

    @property
    def is_noisy(self):
        return "noisy" in self.values

    @property
    def name(self):
        flags = [flag for flag in self._fields[3:] if getattr(self, flag)]
        return "/".join([*self[:3], *flags]).replace(" ", "-").replace("is_", "")


SETTINGS = Posing(WAYS_IN, list(RANGES), VALUES, *[[False, True]] * 4)


def _few_with_every_pair():
    """Features that work alone can fail in pairs, so each pair of settings is in some posing."""
    posings = [posing for posing in map(Posing._make, product(*SETTINGS)) if posing.can_be_said]
    pairs = {posing: set(combinations(enumerate(posing), 2)) for posing in posings}
    missing = set().union(*pairs.values())
    while missing:
        chosen = max(posings, key=lambda posing: len(pairs[posing] & missing))
        missing -= pairs[chosen]
        yield chosen


POSINGS = {posing.name: posing for posing in _few_with_every_pair()}


class Answer(NamedTuple):
    x: np.ndarray
    value: float
    error: float
    success: bool


class Bowl:
    """The problem, with a minimum, a tilt and a guess that depend on the seed."""

    def __init__(self, posing, seed):
        self.posing = posing
        self.range = RANGES[posing.range]
        self.rng = np.random.default_rng([seed, 1])  # apart from the contender's own numbers
        self.centre = np.append(self.rng.uniform(4, 6, 2), 4)
        self.matrix = np.eye(3)
        self.matrix[0, 1] = self.rng.uniform(-0.5, 0.5)
        start = np.append(self.rng.uniform(1, 2.5, 2), self.rng.choice([2, 6]))
        if self.range.guess is not None:
            start[0] = self.range.guess
        self.guess = self.x_of(start)
        self.limit = self.centre[:2].sum() - 1  # on the sum of the first two
        self.bounds = np.transpose([self.x_of(np.full(3, side)) for side in self.range[:2]])
        self.integrality = [False, False, posing.has_an_integer]
        self.log = [True, True, not posing.has_an_integer] if self.range.is_log else None

    def x_of(self, z):
        x = 10.0**z if self.range.is_log else self.range.offset + self.range.unit * z
        if self.posing.has_an_integer:
            x[2] = self.range.offset + z[2]
        return x

    def z_of(self, x):
        x = np.asarray(x, float)
        z = np.log10(np.abs(x) + 1e-300) if self.range.is_log else x - self.range.offset
        z = z / self.range.unit
        if self.posing.has_an_integer:
            z[2] = x[2] - self.range.offset
        return z

    # What is true.

    def offsets(self, x):
        return self.matrix @ (self.z_of(x) - self.centre)

    def height(self, x):
        return self.offsets(x) @ self.offsets(x)

    def mean(self, x):
        if self.posing.way_in == "least_squares":
            residuals = self._exact_residuals(x)
            bias = self.posing.is_noisy * len(residuals) * RESIDUAL_NOISE**2
            return (residuals @ residuals + bias) / 2
        return 1 + self._steepened(self.height(x))

    def is_right(self, answer):
        normal = np.linalg.solve(self.matrix.T, [1, 1, 0])
        least = 1 / (normal @ normal) if self.posing.is_constrained else 0.0
        is_near = self.height(answer.x) - least <= GAP_LEFT * (self.height(self.guess) - least)
        is_feasible = not self.posing.is_constrained or self._sum(answer.x) <= self.limit
        is_honest = (answer.error > 0) == self.posing.is_noisy
        return bool(answer.success and is_near and is_feasible and is_honest)

    def _sum(self, x):
        return self.z_of(x)[:2].sum()

    def _steepened(self, height):
        with np.errstate(over="ignore"):
            return 2 * np.expm1(height / 2) if self.posing.is_steep else height

    def _exact_residuals(self, x):
        height = self.height(x) + 1e-300
        return np.append(self.offsets(x) * np.sqrt(self._steepened(height) / height), 1.0)

    # What the user's program returns.

    def f(self, x):
        return self._unless_it_fails(self._distorted(self.mean(x), NOISE))

    def g(self, x):
        return self._distorted(self._sum(x), CONSTRAINT_NOISE) - self.limit

    def residuals(self, x):
        exact = self._exact_residuals(x)
        return self._unless_it_fails([self._distorted(one, RESIDUAL_NOISE) for one in exact])

    def _distorted(self, value, deviation):
        if self.posing.values == "rounded":
            return float(f"{value:.4g}")
        return value + self.rng.normal(0, deviation) if self.posing.is_noisy else value

    def _unless_it_fails(self, values):
        has_failed = "failing" in self.posing.values and self.rng.random() < FAILURE_RATE
        return np.asarray(values) * (math.nan if has_failed else 1.0)


def is_right(contender, posing, budget, seed):
    """0 for a right answer, and else infinity."""
    bowl = Bowl(POSINGS[posing], seed)
    answer = _answer_or_none(contender, bowl, budget, seed)
    return 0.0 if answer and bowl.is_right(answer) else math.inf


def is_within_two_errors(contender, way_in, budget, seed):
    """0 if, in a noisy posing, the true mean of the answer lies so near to the reported one."""
    bowl = Bowl(_noisy_posing(way_in, seed), seed)
    answer = _answer_or_none(contender, bowl, budget, seed)
    is_within = answer and abs(answer.value - bowl.mean(answer.x)) <= 2 * answer.error
    return 0.0 if is_within else math.inf


def _noisy_posing(way_in, seed):
    rng = np.random.default_rng([seed, 2])
    settings = SETTINGS._replace(way_in=[way_in], values=["noisy", "noisy and failing"])
    while True:
        posing = Posing(*(choices[rng.integers(len(choices))] for choices in settings))
        if posing.can_be_said:
            return posing


def _answer_or_none(contender, bowl, budget, seed):
    """An error of the checkout fails the row. One of an older commit is a wrong answer."""
    try:
        return solve(contender, bowl, budget, seed)
    except Exception:
        if contender.copy is None:
            raise
        return None


def solve(side, bowl, budget, seed):
    batch_size = BATCH_SIZE if bowl.posing.is_in_batches else None
    if bowl.posing.way_in == "pymoo":
        return _through_pymoo(side, bowl, budget, seed, batch_size)
    if bowl.posing.way_in == "optuna":
        return _through_optuna(side, bowl, budget, seed, batch_size or 1)
    if bowl.posing.way_in == "optimize" and hasattr(side.package("bfo_plugins"), "optimize"):
        return _through_optimize(side, bowl, budget, seed, batch_size)
    options = {
        "constraints": NonlinearConstraint(bowl.g, -np.inf, 0)
        if bowl.posing.is_constrained
        else (),
        "integrality": bowl.integrality,
        "log": bowl.log,
        "batch_size": batch_size,
        "max_evals": budget,
        "seed": seed,
    }
    if bowl.posing.way_in == "least_squares":
        fit = side.least_squares(bowl.residuals, bowl.guess, bounds=bowl.bounds.T, **options)
        return Answer(fit.x, fit.cost, fit.fun_error, fit.success)
    result = side.minimize(bowl.f, bowl.bounds, x0=bowl.guess, **options)
    return Answer(result.x, result.fun, result.fun_error, result.success)


def _through_optimize(side, bowl, budget, seed, batch_size):
    """It maximises the negative. A release that lacks it goes through ``minimize``."""
    package = side.package("bfo_plugins")
    variables = {}
    for i, name in enumerate("abc"):
        kind = package.Integer if bowl.integrality[i] else package.Real
        is_log = bool(bowl.log and bowl.log[i])
        variables[name] = kind(*bowl.bounds[i], log=is_log, guess=bowl.guess[i])

    def simulate(design):
        x = list(design.values())
        return {"merit": -bowl.f(x), "sum": bowl.g(x) + bowl.limit}

    result = side.optimize(
        simulate,
        variables,
        maximize="merit",
        limits={"sum": (None, bowl.limit)} if bowl.posing.is_constrained else None,
        batch_size=batch_size,
        max_evals=budget,
        seed=seed,
    )
    return Answer(np.array(list(result.x.values())), -result.fun, result.fun_error, result.success)


def _through_pymoo(side, bowl, budget, seed, batch_size):
    names = ["a", "b", "c"]
    kinds = [Integer if is_whole else Real for is_whole in bowl.integrality]
    variables = {
        name: kind(bounds=tuple(bounds))
        for name, kind, bounds in zip(names, kinds, bowl.bounds, strict=True)
    }

    class Posed(ElementwiseProblem):
        def _evaluate(self, design, out, *args, **kwargs):
            x = [design[name] for name in names]
            out["F"] = float(bowl.f(x))
            if bowl.posing.is_constrained:
                out["G"] = [bowl.g(x)]

    problem = Posed(vars=variables, n_ieq_constr=int(bowl.posing.is_constrained))
    guess = dict(zip(names, bowl.guess, strict=True))
    algorithm = side.algorithm(
        x0=guess, log=bowl.log, batch_size=batch_size, return_least_infeasible=True
    )
    result = pymoo.optimize.minimize(problem, algorithm, ("n_eval", budget), seed=seed)
    x = np.array([result.X[name] for name in names])
    return Answer(x, result.F[0], result.fun_error, result.success)


def _through_optuna(side, bowl, budget, seed, batch_size):
    """Its sampler has to be told of noise."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    names = ["a", "b", "c"]
    constraints = (lambda trial: trial.user_attrs["g"]) if bowl.posing.is_constrained else None
    sampler = side.sampler(
        seed, n_trials=budget, noisy=bowl.posing.is_noisy or None, constraints_func=constraints
    )
    study = optuna.create_study(sampler=sampler)
    guess = dict(zip(names, bowl.guess.tolist(), strict=True))
    if bowl.posing.has_an_integer:
        guess["c"] = int(guess["c"])
    study.enqueue_trial(guess)

    def suggested(trial, i):
        lower, upper = bowl.bounds[i]
        if bowl.integrality[i]:
            return trial.suggest_int(names[i], int(lower), int(upper))
        return trial.suggest_float(names[i], lower, upper, log=bowl.range.is_log)

    for n_asked in range(0, budget, batch_size):
        trials = [study.ask() for _ in range(min(batch_size, budget - n_asked))]
        points = [[suggested(trial, i) for i in range(3)] for trial in trials]
        for trial, x in zip(trials, points, strict=True):
            trial.set_user_attr("g", [bowl.g(x)])
            study.tell(trial, float(bowl.f(x)))
    params, value, error = sampler.best_estimate(study)
    return Answer(np.array([params[name] for name in names]), value, error, True)
