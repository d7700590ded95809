import pickle

import numpy as np
import optuna
import pymoo.optimize
import pytest
from scipy.optimize import NonlinearConstraint
from stored_objects import terraces
from support import Box, Spy, bowl, drive, two_bowls

from bfo_optuna import BFOSampler
from bfo_plugins import Engine, Permutation, minimize
from bfo_pymoo import BFO

BOUNDS = [(-5, 5)] * 3


def noisy(function=bowl, seed=1, deviation=1.0):
    rng = np.random.default_rng([seed, 5])
    return lambda x: (f := function(x)) + deviation * rng.standard_normal(np.shape(f))


def n_repeats(points):
    return len(points) - len(np.unique(points, axis=0))


@pytest.mark.parametrize(("function", "most"), [(bowl, 0), (terraces, 2)])
def test_an_exact_objective_pays_at_most_two_repeats(function, most):
    spy = Spy(function)
    result = minimize(spy, BOUNDS, max_evals=22, seed=1, vectorized=True)
    assert (n_repeats(spy.points), result.fun_error, "nois" in result.message) == (most, 0, False)


def test_the_flag_settles_it():
    spy, options = Spy(noisy()), {"max_evals": 40, "seed": 1}
    result = minimize(spy, BOUNDS, noisy=False, **options)
    assert (n_repeats(spy.points), result.fun) == (0, result.history["f"].min())
    assert "noisy" in minimize(bowl, BOUNDS, noisy=True, **options).message
    result = minimize(noisy(), BOUNDS, preset="bfols", **options)
    assert result.fun == result.history["f"].min()


def test_the_truth_lies_within_two_errors_about_19_times_in_20():
    def misses(seed):
        result = minimize(noisy(seed=seed), BOUNDS[:2], max_evals=50 + seed % 30, seed=seed)
        assert "noisy" in result.message
        assert result.x[0] in result.history["x0"]
        return (result.fun - bowl(result.x)) / result.fun_error

    z = np.array([misses(seed) for seed in range(150)])
    assert 0.9 <= np.mean(np.abs(z) <= 2) <= 0.99
    assert abs(z.mean()) < 0.25


def test_it_keeps_improving_with_no_budget():
    regrets = []
    for seed in range(3):
        engine, function = Engine(BOUNDS, seed=seed), noisy(seed=seed)
        regrets.append([(drive(engine, function, n), bowl(engine.best.x))[1] for n in (150, 2500)])
    early, late = np.median(regrets, axis=0)
    assert late < min(early / 3, 0.03)


def test_it_seeks_the_lowest_mean_and_not_the_widest_noise():
    rng = np.random.default_rng(1)

    def skewed(x):  # the lowest draws, and the lowest median, are far from the lowest mean
        return bowl(x) + 2 * (x[0] + 5) / 6 * (rng.standard_exponential() - 1)

    runs = [minimize(skewed, BOUNDS[:2], max_evals=1200, seed=seed) for seed in range(3)]
    assert np.median([bowl(result.x) for result in runs]) < 0.05


def test_a_target_is_judged_by_the_estimate():
    assert not minimize(noisy(), BOUNDS, target=-1.5, max_evals=300, seed=1).success
    result = minimize(noisy(), BOUNDS, target=0.5, seed=1, noisy=True)
    assert result.fun <= 0.5
    assert bowl(result.x) < 1.5
    assert result.nfev < 1000


@pytest.mark.parametrize(("deviation", "usual_margin"), [(0, 0.65), (0.3, 0.2)])
def test_a_noisy_constraint_is_judged_by_its_mean(deviation, usual_margin):
    """Its luckiest draws would pass points far below 2, which the objective prefers."""
    margins = []
    for seed in range(1, 10):
        floor = NonlinearConstraint(noisy(lambda x: x[0], 100 + seed, 0.3), 2, np.inf)
        objective = noisy(seed=seed, deviation=deviation)
        result = minimize(objective, BOUNDS, constraints=floor, max_evals=900, seed=seed)
        assert (result.success, "noisy" in result.message) == (True, True)
        margins.append(result.x[0] - 2)
    assert min(margins) > -0.1  # two errors of the mean of its repeats
    assert 0 < np.median(margins) < usual_margin


def test_with_integers_workers_and_a_checkpoint():
    engine, function = (
        Engine(BOUNDS, seed=1, integrality=True, surrogate_evals=20),
        noisy(deviation=2),
    )
    for n_evals in (100, 300, 600):
        drive(engine, function, n_evals, size=6)
        engine = pickle.loads(pickle.dumps(engine))
    assert engine.best.x.tolist() == [1, 1, 1]
    assert abs(engine.best.f) < 4 * engine.best_error < 4


def test_with_an_order_or_several_objectives():
    disorder = noisy(lambda x: np.abs(x - np.arange(6)).sum(), deviation=0.3)
    result = minimize(disorder, Permutation(6), max_evals=400, seed=1)
    assert (result.x.tolist(), result.fun) == ([*range(6)], pytest.approx(0, abs=0.4))
    options = {"n_obj": 2, "max_evals": 60, "seed": 1, "surrogate_evals": 0}
    assert "single draws" in minimize(noisy(two_bowls), BOUNDS, **options).message


def test_pymoo_returns_the_estimate():
    result = pymoo.optimize.minimize(Box(noisy()), BFO(), ("n_eval", 500), seed=1)
    assert bowl(result.X) < 0.2
    assert abs(result.F[0] - bowl(result.X)) < 3 * result.fun_error < 1.5


@pytest.mark.parametrize("flag", [True, None])
def test_optuna_repeats_only_when_told_to(flag):
    function = noisy()
    sampler = BFOSampler(seed=1, noisy=flag, surrogate_evals=20)
    study = optuna.create_study(sampler=sampler, direction="maximize")
    study.optimize(lambda t: -function([t.suggest_float(name, -5, 5) for name in "ab"]), 200)
    params, mean, error = BFOSampler.best_estimate(study)
    assert bool(n_repeats([list(t.params.values()) for t in study.trials])) == bool(flag)
    if flag:
        assert abs(mean + bowl(list(params.values()))) < 3 * error < 2
        assert bowl(list(params.values())) < 0.3
    else:
        assert (params, mean, np.isnan(error)) == (study.best_params, study.best_value, True)
