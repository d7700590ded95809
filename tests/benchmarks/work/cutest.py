"""Problems of CUTEst from their own guesses, with outputs that are exact, rounded or noisy.

A run gives the share of the first gap in value that its answer leaves, by the exact functions, or
infinity if the answer is not feasible (Moré and Wild, "Benchmarking Derivative-Free Optimization
Algorithms"). Its budget is given for each variable and one more.

The problems are S2MPJ's translations (Gratton and Toint), as the optiprofiler package has them.
"""

import functools
import math

import numpy as np
import scipy.optimize

# Drawn at random among those with 2 to 12 variables and up to 15 constraints that are quick to
# evaluate, have a minimum, and on which SLSQP converges. Every second one is for tuning, and the
# rest are reported.
FREE = """
    DEGTRID2 CUBE HS2 CLIFF LSC2LS PFIT1LS PRICE3B DANWOODLS GAUSSIAN DENSCHNB HS3 HART6
    STRTCHDV PENTDI MEXHAT HS4 BEALE HATFLDD EG1 FREUROTH MGH10LS EIGENALS QINGB RAT42LS
    GROWTHLS MEYER3 DGOSPEC YFITU KOWOSB EXPLIN WEEDS TOINTGSS HELIX NONCVXUN DEVGLA2 DIAGPQE
    DEGDIAG POWER n10FOLDTRLS EXPQUAD MDHOLE PSPDOC RECIPELS TRIDIA OSLBQP QUDLIN ENGVAL2 HS45
""".split()  # noqa: SIM905
CONSTRAINED = """
    ZECEVIC2 HS84 ROSEPETAL HS29 READING4 WOMFLET HS11 HS59 HS74 HS97 ALJAZZAF EIGENACO BT8 HS34
    HS51 HS27 STANCMIN HS32 HS33 CHACONN2 HS76I HS83 HS77 HS40 BIGGSC4 HS35 HS108 HS19 HS44 HS10
    LSQFIT HS75 HIMMELP4 AVGASB HS80 HS20 HS52 SIMPLLPA HS73 WACHBIEG HS28 POLAK2 HS36 MINMAXRB
    GIGOMEZ2 HS72 LIN HS26
""".split()  # noqa: SIM905
OUTPUTS = ("exact", "6-digits", "4-digits", "ripple", "noise")
RIPPLE = 1e-4  # a repeatable relative error, as from a solver's tolerance
RIPPLE_FREQUENCY = 1e7
NOISE = 1e-3  # a random relative error
FEASIBLE_WITHIN = 1.01e-4  # the default tolerance for an equality, and the error in reading it
SLSQP_FEASIBLE_WITHIN = 1e-5  # its last digits depend on the processor, and some outputs are 1e5
SLSQP_STARTS = 5  # rounding can stop it just outside a constraint, and it then goes on from there


class Exact:
    """A problem's functions. Its linear constraints are hidden among the others.

    Fixed variables are left out, since neither peer takes them.
    """

    def __init__(self, name):
        from optiprofiler.problem_libs.s2mpj import s2mpj_load

        problem = s2mpj_load(name)
        self._problem = problem
        self._free = problem.xl < problem.xu
        self.bounds = scipy.optimize.Bounds(problem.xl[self._free], problem.xu[self._free])
        self.guess = np.clip(problem.x0, problem.xl, problem.xu)[self._free]
        self.least = self._least_by_gradients()

    def f(self, x):
        return self._problem.fun(self._whole(x))

    def g(self, x):
        x = self._whole(x)
        return np.append(self._problem.aub @ x - self._problem.bub, self._problem.cub(x))

    def h(self, x):
        x = self._whole(x)
        return np.append(self._problem.aeq @ x - self._problem.beq, self._problem.ceq(x))

    def constraints(self, observed=lambda function: function):
        sides = [(self.g, -np.inf), (self.h, 0)]
        return [
            scipy.optimize.NonlinearConstraint(observed(function), lower, 0)
            for function, lower in sides
            if len(function(self.guess))
        ]

    def gap_left(self, x):
        gap = (self.f(x) - self.least) / abs(self.f(self.guess) - self.least)
        is_sound = self._problem.maxcv(self._whole(x)) <= FEASIBLE_WITHIN and not math.isnan(gap)
        return gap if is_sound else math.inf

    def _whole(self, x):
        whole = self._problem.xl.copy()
        whole[self._free] = x
        return whole

    def _least_by_gradients(self):
        """What SLSQP reaches from the guess, with the objective as it is or scaled."""
        values = []
        for unit in (1.0, max(abs(self.f(self.guess)), 1.0)):
            x = self.guess
            for _ in range(SLSQP_STARTS):
                x = self._slsqp(x, unit)
                if self._problem.maxcv(self._whole(x)) < SLSQP_FEASIBLE_WITHIN:
                    values.append(self.f(x))
                    break
        return float(np.nanmin(values))

    def _slsqp(self, start, unit):
        return scipy.optimize.minimize(
            lambda x: self.f(x) / unit,
            start,
            jac=lambda x: self._problem.grad(self._whole(x))[self._free] / unit,
            method="SLSQP",
            bounds=self.bounds,
            constraints=self.constraints(),
            options={"ftol": 1e-14, "maxiter": 300},
        ).x


exact_problem = functools.cache(Exact)


def with_every_output(names):
    """The names of a row's problems, such as "CUBE/noise"."""
    return [f"{name}/{output}" for name in names for output in OUTPUTS]


def _distortion(output, seed):
    """A function of the exact values and their point, which gives what the contender sees."""
    rng = np.random.default_rng([seed, 1])  # apart from the contender's own numbers

    def with_a_ripple(values, x):
        phases = RIPPLE_FREQUENCY * np.sin(RIPPLE_FREQUENCY * x + seed).sum()
        return values * (1 + RIPPLE * np.sin(phases * np.arange(1, len(values) + 1)))

    return {
        "exact": lambda values, x: values,
        "6-digits": lambda values, x: _rounded(values, 6),
        "4-digits": lambda values, x: _rounded(values, 4),
        "ripple": with_a_ripple,
        "noise": lambda values, x: values * (1 + NOISE * rng.standard_normal(len(values))),
    }[output]


def _rounded(values, n_digits):
    return np.array([float(f"{value:.{n_digits}g}") for value in values])


def run(contender, name_and_output, budget, seed):
    name, output = name_and_output.split("/")
    problem, distort = exact_problem(name), _distortion(output, seed)
    max_evals = budget * (len(problem.guess) + 1)

    def observed(function):
        return lambda x: distort(np.atleast_1d(function(x)), x)

    def f(x):
        return observed(problem.f)(x)[0]

    posed = {"bounds": problem.bounds, "constraints": problem.constraints(observed)}
    if contender == "COBYQA":
        options = {"maxfev": max_evals}
        found = scipy.optimize.minimize(f, problem.guess, method="COBYQA", options=options, **posed)
    elif contender == "Py-BOBYQA":
        found = _py_bobyqa(f, problem, max_evals, seed, is_noisy=output == "noise")
    else:
        found = contender.minimize(f, x0=problem.guess, max_evals=max_evals, seed=seed, **posed)
    return problem.gap_left(found.x)


def _py_bobyqa(f, problem, max_evals, seed, is_noisy):
    """It is told of noise. It takes no first radius that is wider than a range."""
    import pybobyqa

    np.random.seed(seed)  # noqa: NPY002 (it draws from the global generator)
    lower = np.maximum(problem.bounds.lb, -1e20)
    upper = np.minimum(problem.bounds.ub, 1e20)
    usual_radius = 0.1 * max(np.abs(problem.guess).max(), 1)
    return pybobyqa.solve(
        f,
        problem.guess,
        bounds=(lower, upper),
        rhobeg=min(usual_radius, 0.49 * (upper - lower).min()),
        maxfun=max_evals,
        objfun_has_noise=is_noisy,
        do_logging=False,
    )
