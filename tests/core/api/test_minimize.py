import pickle

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult
from support import PRESETS, Spy, bowl, ripples

from bfo_plugins import minimize

BOUNDS = [(-5, 5)] * 3


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("budget", [1, 7, 1234])
def test_the_budget_is_exact_and_the_result_is_the_best_seen(preset, budget):
    spy = Spy(ripples)
    result = minimize(spy, BOUNDS, max_evals=budget, seed=1, preset=preset, vectorized=True)
    assert isinstance(result, OptimizeResult)
    assert result.nfev == len(spy.points) == budget
    assert result.fun == ripples(spy.points).min() == ripples(result.x)


def test_scipy_conventions():
    spy = Spy(bowl)
    result = minimize(
        lambda x, a, b: a * spy(x) + b,
        Bounds(-5, 5),
        x0=[0.1, 0.2, 0.3],
        args=(2, 7),
        max_evals=200,
        seed=1,
    )
    assert spy.points[0].tolist() == [0.1, 0.2, 0.3]
    assert result.success
    assert result.fun == pytest.approx(7)


@pytest.mark.parametrize(
    ("constraints", "answer"),
    [
        (LinearConstraint([[1, 1, 1]], ub=0), 3),
        (LinearConstraint(np.eye(3), 2, 3), 3),
        (NonlinearConstraint(lambda x: x @ x, 12, 12), 3),
        ([NonlinearConstraint(lambda x: x[:2], [2, -np.inf], [np.inf, 0]), Bounds(-4, 4)], 2),
        ({"type": "ineq", "fun": lambda x, a: x[0] - a, "args": (3,)}, 4),
        ({"type": "eq", "fun": lambda x: x[0] + 1}, 4),
    ],
)
@pytest.mark.parametrize("vectorized", [False, True])
def test_constraints(constraints, answer, vectorized):
    result = minimize(
        bowl, BOUNDS, constraints=constraints, max_evals=600, seed=1, vectorized=vectorized
    )
    assert result.constr_violation == 0
    assert result.fun == pytest.approx(answer, abs=1e-3)


def test_an_impossible_constraint_is_reported():
    result = minimize(
        bowl, BOUNDS, constraints=LinearConstraint([[1, 0, 0]], 6), max_evals=300, seed=1
    )
    assert not result.success
    assert result.message.startswith("No feasible point was found.")
    assert result.constr_violation == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("bad", [np.nan, np.inf, None])
def test_failures_rank_worst(bad):
    near = NonlinearConstraint(lambda x: bad if x[1] > 2 else x[:2], -4, np.inf)
    result = minimize(
        lambda x: bad if x[0] > 2 else bowl(x), BOUNDS, constraints=near, max_evals=800, seed=1
    )
    assert result.fun < 1e-9
    result = minimize(lambda x: bad, BOUNDS, max_evals=300, seed=1)
    assert (result.success, result.message) == (False, "No evaluation gave a finite value.")


def test_a_constraint_may_fail_before_it_shows_its_size():
    answers = iter([None, np.nan, np.inf] * 5)
    shy = NonlinearConstraint(lambda x: next(answers, x[:2]), 2, np.inf)
    assert minimize(bowl, BOUNDS, constraints=shy, max_evals=300, seed=1).fun == pytest.approx(2)


def test_minus_infinity_is_a_result_and_poisons_nothing():
    result = minimize(lambda x: -np.inf if x[0] > 4 else bowl(x), BOUNDS, max_evals=2000, seed=2)
    assert (result.fun, result.nfev) == (-np.inf, 2000)


def test_integers():
    result = minimize(lambda x: bowl(x - 0.3), BOUNDS, integrality=[1, 0, 1], max_evals=300, seed=1)
    assert result.x == pytest.approx([1, 1.3, 1], abs=1e-5)


def test_callbacks_see_generations_and_can_stop():
    seen = []

    def stop(intermediate_result):
        seen.append(intermediate_result.nit)
        if len(seen) == 3:
            raise StopIteration

    result = minimize(ripples, BOUNDS, callback=stop, seed=1)
    assert seen == [1, 2, 3]
    assert "callback" in result.message
    assert minimize(ripples, BOUNDS, callback=lambda x: x.shape == (3,)).nit == 1


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_loses_nothing_and_the_run_goes_on(error):
    spy = Spy(ripples)

    def fragile(x):
        if len(spy.batches) == 333:
            raise error
        return spy(x)

    with pytest.raises(error) as caught:
        minimize(fragile, BOUNDS, max_evals=700, seed=1)
    partial = pickle.loads(pickle.dumps(caught.value.bfo_result))
    assert (partial.nfev, partial.fun) == (333, ripples(spy.points).min())
    minimize(spy, BOUNDS, resume=partial)
    unbroken = Spy(ripples)
    minimize(unbroken, BOUNDS, max_evals=700, seed=1)
    assert spy.points[333].tolist() == partial.x.tolist()  # the check of the stored best
    assert np.array_equal(np.delete(spy.points, 333, axis=0), unbroken.points)


def test_an_objective_may_write_into_its_argument():
    def vandal(x):
        value = bowl(x)
        x[...] = 99
        return value

    for vectorized in (False, True):
        result = minimize(vandal, BOUNDS, max_evals=200, seed=1, vectorized=vectorized)
        assert result.x == pytest.approx([1, 1, 1], abs=1e-5)


@pytest.mark.slow
def test_workers_give_the_serial_result():
    results = [minimize(ripples, BOUNDS, max_evals=300, seed=1, workers=w) for w in (1, 2, map)]
    assert len({(result.fun, *result.x) for result in results}) == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_evals": 0}, "max_evals must be a whole number of at least 1"),
        ({"x0": [9, 0, 0]}, "x0 is outside the bounds: variable 0"),
        ({"x0": [0, 0]}, "3 variables"),
        ({"workers": 0}, "workers"),
        ({"max_eval": 5}, "Did you mean 'max_evals'"),
        ({"constraints": "x > 0"}, "NonlinearConstraint"),
        ({"constraints": LinearConstraint([[1, 1]], 0)}, "2 columns"),
    ],
)
def test_bad_arguments_are_refused_before_any_evaluation(options, cause):
    spy = Spy()
    with pytest.raises((ValueError, TypeError), match=cause):
        minimize(spy, BOUNDS, **options)
    assert not spy.batches


def test_the_wrong_number_of_values_is_explained():
    with pytest.raises(ValueError, match="one objective value"):
        minimize(lambda x: x, BOUNDS)
    with pytest.raises(ValueError, match="a point in each row"):
        minimize(lambda x: x.sum(axis=0), BOUNDS, vectorized=True)
