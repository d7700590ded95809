"""What ``forager`` does on values that repeat, with all of its parts at work."""

import functools
import runpy
import shutil

import numpy as np
import optuna
import pymoo.optimize
from core.api.fitting.decay import inexact
from core.searches.alone import box
from core.searches.problems import cigar, with_error
from pymoo.indicators.hv import HV
from pymoo.problems import get_problem
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit
from stored_objects import egg_box, valley
from support import ROOT, Box, Spy, bowl, drive, ripples, two_bowls
from work.claims.kit import Claims

CLAIMS = Claims()
claim = CLAIMS.in_at_least


def least(side, seed, function, budget, dim=6, **options):
    options = {"max_evals": budget, "seed": seed, "vectorized": True, **options}
    return side.minimize(function, box(dim), **options).fun


@claim(0.6, sqp=("sqp", valley, 700, 1e-8), scan=("scan", egg_box, 1200, 1e-6))
def is_needed_for_its_own_problem(case, side, seed):
    search, function, budget, bound = case
    without_it = least(side, seed, function, budget, without=search)
    return least(side, seed, function, budget) < bound < without_it


@claim(0.8)
def the_colony_learns_a_covariance(side, seed):
    return least(side, seed, cigar, 4000, local_search="none") < 1e-8


@claim(0.8)
def the_trust_region_outruns_the_colony(side, seed):
    ours, plain = (least(side, seed, cigar, 900, local_search=s) for s in ("trust-region", "none"))
    return ours < 1e-3 * plain


@claim(0.8)
def descents_do_not_crowd_out_a_scan_that_pays(side, seed):
    return least(side, seed, egg_box, 400) < 0.01


@claim(0.7, without_the_trust_region="trust-region", with_both=())
def models_pay_on_a_small_budget(without, side, seed):
    def terraces(x):
        return np.log(0.1 + bowl(np.round(x, 2) - 0.004)) - np.log(0.1)

    with_neither = least(side, seed, terraces, 60, dim=4, without="surrogate trust-region")
    return least(side, seed, terraces, 60, dim=4, without=without) < 0.2 * with_neither


@claim(0.8)
def an_added_search_that_outdoes_a_descent_soon_leads(side, seed):
    class Oracle(side.package("bfo_plugins").toolkit.LocalSearch):
        def search(self, start, space, rng):
            yield 0.6 + 0.95 * (start.position - 0.6)  # a twentieth of the way to the minimum

    options = {"max_evals": 300, "seed": seed, "surrogate_evals": 20, "plugins": [Oracle()]}
    askers = side.minimize(valley, box(20), vectorized=True, **options).history["search"]
    return np.mean(askers == "Oracle") > 0.33  # it asks for 0.09


@claim(0.5, toward_the_centre=(0.46, 1), toward_the_bounds=(0, 0.54))
def has_no_pull(allowed, side, seed):
    spy = Spy(lambda x: np.zeros(len(x)))
    least(side, seed, spy, 400, dim=5, without="surrogate")
    return allowed[0] < np.abs(spy.points).mean() / 5 < allowed[1]


@claim(0.8, by_itself=None, logarithmic=True)
def fits_three_decays_over_many_decades(log, side, seed):
    times = np.geomspace(0.01, 1e4, 60)[:, None]

    def curve(b):
        return np.log(np.exp(-b[1::2] * times) @ b[::2] + 1e-300)

    wanted, bounds = curve(np.array([500, 8, 20, 0.05, 1, 4e-4])), [(1e-3, 1e4), (1e-6, 1e3)] * 3
    options = {"max_evals": 2000, "log": log, "target": 1e-8, "seed": seed}
    return side.minimize(lambda b: np.sum((curve(b) - wanted) ** 2), bounds, **options).success


@claim(0.8)
def a_fit_of_a_wave_stops_by_itself_at_the_best(side, seed):
    """How soon three starts hit so narrow a minimum is luck."""
    times = np.linspace(0, 5, 40)

    def wave(b):
        return b[0] * np.sin(b[1] * times) - 2 * np.sin(4.1 * times) + 0.01 * np.cos(30 * times)

    fit = side.least_squares(wave, [1, 2.5], seed=seed)
    has_stopped = fit.message.startswith("Independent starts agree.") and fit.nfev < 5000
    return fit.cost < 0.002 and has_stopped


def predators_and_prey(p, **tolerances):
    def change(time, z):
        return z[0] * (p[0] - p[1] * z[1]), z[1] * (p[3] * z[0] - p[2])

    times = np.linspace(0, 15, 25)
    solved = solve_ivp(change, (0, 15), (10, 5), t_eval=times, **tolerances)
    return solved.y.ravel() if solved.success else np.nan


@claim(0.45)
def a_fits_errors_hold_at_a_solvers_default_tolerance(side, seed):
    truth = [1.1, 0.4, 0.4, 0.1]
    tight = {"rtol": 1e-9, "atol": 1e-11}
    data = predators_and_prey(truth, **tight) + np.random.default_rng(seed).normal(0, 0.5, 50)
    _, cov = curve_fit(lambda _, *p: predators_and_prey(p, **tight), None, data, truth, epsfcn=1e-8)
    fit = side.least_squares(
        lambda p: predators_and_prey(p) - data, [1, 0.45, 0.45, 0.12], bounds=(0.01, 5), seed=seed
    )
    return np.allclose(fit.stderr, np.sqrt(cov.diagonal()), rtol=0.25) and fit.nfev < 2000


@claim(0.7, rounded="rounded", noisy="noisy")
def an_inexact_fit_stops_soon(kind, side, seed):
    return side.least_squares(inexact(kind, seed), [1, 1, 1], seed=seed).nfev < 600


# Constraints with an error.


@claim(0.8, one_by_one=None, in_fours=4)
def truly_keeps_a_rippled_constraint(size, side, seed):
    output = with_error("rippled", lambda x: 19 + (x**2).sum(axis=1))  # its limit is 20
    engine = side.engine(box(4), seed=seed, max_evals=200)
    drive(engine, lambda x: (x.sum(axis=1), output(x) - 20), 200, size)
    return engine.best.x @ engine.best.x <= 1 and engine.best.f < -1.97


@claim(0.8)
def stays_just_inside_a_rounded_constraint(side, seed):
    """Another search may reach the far edge of the rounding step before the trust region acts."""
    n_decimals = 1 + seed % 3
    engine = side.engine(box(2), seed=seed, max_evals=150)
    drive(engine, lambda x: (x.sum(axis=1), (x**2).sum(axis=1).round(n_decimals) - 4), 150)
    return -3 < (engine.best.x @ engine.best.x - 4) * 10**n_decimals <= 0


@functools.cache
def amplifier_and_its_bandwidth_by_cobyqa():
    example = runpy.run_path(str(ROOT / "examples" / "amplifier.py"))
    return example, max(map(example["by_cobyqa"], example["TRANSISTORS"]))


if shutil.which("ngspice"):

    @claim(0.6)
    def sizes_the_amplifier_as_well_as_cobyqa(side, seed):
        example, theirs = amplifier_and_its_bandwidth_by_cobyqa()
        package = side.package("bfo_plugins")
        variables = {name: package.Real(**vars(size)) for name, size in example["SIZES"].items()}
        variables["transistor"] = package.Choice(example["TRANSISTORS"], guess="general purpose")
        goals = {"maximize": "bandwidth", "limits": example["LIMITS"]}
        result = side.optimize(
            example["simulate"], variables, **goals, max_evals=example["BUDGET"], seed=seed
        )
        return result.success and result.fun >= theirs > 100


# Fronts.


@claim(0.8)
def a_front_reaches_both_of_its_ends(side, seed):
    options = {"n_obj": 2, "front_size": 30, "surrogate_evals": 0}
    return least(side, seed, two_bowls, 1200, dim=4, **options).min(axis=0).max() < 1e-3


@claim(0.7, of_four_values=3, of_many_values=40)
def a_rounded_front_reaches_its_end_with_an_integer(highest, side, seed):
    options = {"n_obj": 2, "integrality": [0, 0, 1], "surrogate_evals": 0}
    engine = side.engine([*box(2), (0, highest)], seed=seed, **options)
    drive(engine, lambda x: two_bowls(x).round(3), 250)
    return engine.front.f[:, 0].min() < 0.1


@claim(0.8)
def a_huge_value_for_a_bad_design_costs_a_front_nothing(side, seed):
    """Most pairs are one and the same run. The others part early, and then differ by luck."""
    zdt1 = get_problem("zdt1", n_var=8)

    def volume(mark):
        def marked(x):
            return np.where(x[:, 1:2] + x[:, 2:3] > 0.9, mark, zdt1.evaluate(x))

        problem, algorithm = Box(marked, 8, 0, 1, n_obj=2), side.algorithm(surrogate_evals=30)
        result = pymoo.optimize.minimize(problem, algorithm, ("n_eval", 300), seed=seed)
        return HV([1.1, 1.1])(result.F)

    return abs(volume(1e10) - volume(np.inf)) < 0.02


# Optuna.


@claim(0.8)
def with_workers_a_descent_starts_from_a_good_trial(side, seed):
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study, running, points = optuna.create_study(sampler=side.sampler(seed)), [], []
    for _ in range(75):
        trial = study.ask()
        points.append([trial.suggest_float(name, -5, 5) for name in "abcde"])
        running.append((trial, float(ripples(points[-1]))))
        if len(running) == 4:
            study.tell(*running.pop(0))
    values = ripples(points)
    # The rows that are followed by a finite difference.
    starts = np.flatnonzero(np.abs(np.diff(points, axis=0)).max(axis=1) < 1e-5)
    return len(starts) > 0 and values[starts[-1]] < np.quantile(values[:50], 0.1)


@claim(0.5)
def fanova_ranks_a_studys_parameters_rightly(side, seed):
    """That is the evaluator which the manual names."""

    def objective(trial):
        x = np.array([trial.suggest_float(name, -5, 5) for name in "abcdef"])
        return float((x - 1) ** 2 @ [16, 8, 4, 2, 1, 0])

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=side.sampler(seed))
    study.optimize(objective, n_trials=100)
    evaluator = optuna.importance.FanovaImportanceEvaluator(seed=seed)
    importance = optuna.importance.get_param_importances(study, evaluator=evaluator)
    return importance["a"] + importance["b"] > 3 * (importance["e"] + importance["f"])


@claim(0.5)
def a_trial_that_fails_between_two_suggestions_does_not_shun_its_choice(side, seed):
    choices = []

    def objective(trial):
        choices.append(trial.suggest_categorical("kind", ["a", "b", "c"]))
        if trial.number == 5:
            raise RuntimeError
        return trial.suggest_float("x", -1, 1) ** 2 + 10 * (choices[-1] != choices[:6][-1])

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=side.sampler(seed, surrogate_evals=15))
    study.optimize(objective, n_trials=40, catch=RuntimeError)
    return choices[6:].count(choices[5]) > 5
