"""Open bounds, and ranges of many decades."""

import math
import pickle

import numpy as np
import pymoo.optimize
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from pymoo.problems.functional import FunctionalProblem
from scipy.optimize import OptimizeWarning
from support import bowl, drive

from bfo_plugins import Engine, Space, least_squares, minimize, scipy_method
from bfo_pymoo import BFO

SIDE = st.sampled_from([None, 0.0, 1e-9, 0.5])


@given(SIDE, st.sampled_from([None, 2.0, 1e7]), st.sampled_from([None, True]), st.booleans())
def test_every_scale_is_a_rising_map_within_its_bounds(low, high, log, whole):
    low = low or 0.5 if log and high else low
    space = Space([(low, high)], whole, log=log, guess=[1.0], stretch=True)
    x = space.decode(np.linspace(0, 1, 101)[:, None])
    assert (np.diff(x[:, 0]) >= 0).all()
    assert (x[0, 0], x[-1, 0]) == (space.lower[0], space.upper[0])
    assert pickle.loads(pickle.dumps(space)).decode(space.encode(x)) == pytest.approx(
        x, rel=1e-9, abs=1e-13
    )


@given(st.sampled_from([0, 1, -3, 1e-3, 1e3]), st.sampled_from([-2e3, -1, 0.02, 5, 3e4]))
@settings(max_examples=25)
def test_the_answer_may_be_decades_from_the_guess_or_have_the_other_sign(guess, answer):
    def misfit(x):
        return (x[0] / answer - 1) ** 2 + (x[1] - 3) ** 2

    result = minimize(misfit, None, x0=[guess, 1], max_evals=1500, seed=1, target=1e-8)
    assert result.success


def test_open_bounds_work_in_every_way_in():
    half_open, options = [(2, None), (-np.inf, 7)], {"max_evals": 200, "seed": 1}
    engine = Engine(half_open, x0=[3, 3], seed=1)
    drive(engine, bowl, 200)
    found = [
        engine.best.x,
        scipy.optimize.minimize(
            bowl, [3, 3], method=scipy_method, bounds=half_open, options=options
        ).x,
    ]
    assert np.array(found) == pytest.approx(np.array([[2, 1]] * 2), abs=1e-4)
    result = pymoo.optimize.minimize(
        FunctionalProblem(2, bowl), BFO(x0=[3, 3]), ("n_eval", 200), seed=1
    )
    assert pytest.approx([1, 1], abs=1e-4) == result.X
    assert minimize(bowl, [(-1e308, 1e308)], x0=[3], **options).x == pytest.approx(1)
    assert (
        minimize(lambda x: abs(x[0] + 740), None, x0=[3], integrality=True, seed=1, target=0).x
        == -740
    )
    with pytest.raises(ValueError, match="a guess as x0"):
        minimize(bowl, None)


@pytest.mark.parametrize("function", [np.sum, lambda x: -math.log1p(abs(x[0])) + x[1] ** 2])
def test_a_function_with_no_minimum_is_no_success(function):
    result = minimize(function, None, x0=[1, 1], max_evals=300, seed=1)
    assert not result.success
    assert "no minimum: x[0]" in result.message


def test_nor_is_one_that_falls_until_it_overflows():
    assert not minimize(lambda x: -math.exp(x[0]), None, x0=[1], max_evals=200, seed=1).success


def test_an_overflow_far_from_the_guess_is_a_failed_evaluation():
    result = minimize(lambda x: math.cosh(x[0] - 2), None, x0=[1], max_evals=400, seed=1)
    assert result.nfail > 0
    assert result.x == pytest.approx(2, abs=1e-4)


def test_a_bound_that_binds_is_named():
    result = minimize(bowl, [(-5, 5), (2, 5), (-5, 0), (3, 3)], max_evals=100, seed=1)
    assert result.message.endswith("At the lower bound: x[1]. At the upper bound: x[2].")


def test_the_highest_decade_keeps_half_of_the_axis_and_a_papers_scale_is_linear():
    def median(preset):
        return Engine([(1e-6, 1e3)], preset).run.space.decode(np.array([[0.5]])).item()

    assert 10 < median("forager") < 100
    assert median("mbfoa") == pytest.approx(500)
    with pytest.raises(ValueError, match="Variable 1 is logarithmic"):
        minimize(bowl, [(1, 2), (0, 1)], log=True)


@pytest.mark.parametrize("answer", [2e12, -2e12])
def test_a_minimum_far_from_the_guess_is_no_divergence(answer):
    t = np.linspace(1, 2, 9)
    fit = least_squares(lambda p: (p[0] - answer) * t, [1.0], seed=1)
    found = minimize(lambda x: (x[0] / answer - 1) ** 2, None, x0=[1], max_evals=300, seed=1)
    for result in (fit, found):
        assert (result.success, result.x[0]) == (True, pytest.approx(answer, rel=1e-4))


def test_an_overflow_at_the_guess_ends_the_run_and_one_near_it_is_shown():
    for driver in (minimize, lambda function, _, x0: least_squares(function, x0)):
        with pytest.raises(OverflowError):
            driver(lambda x: math.exp(1000) + x, None, x0=[1.0])
    with pytest.warns(OptimizeWarning, match="OverflowError"):
        minimize(lambda x: math.exp(710 * x[0]), None, x0=[[0.99], [1.0]], max_evals=9)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), ([0, 5.9e9, 0], [10, 6.1e9, 1e6])])
def test_a_narrow_peak_far_from_0_gets_its_slopes(bounds):
    frequencies = 6e9 + np.linspace(-3e4, 3e4, 61)

    def peak(p):
        return p[0] / (1 + ((frequencies - p[1]) / p[2]) ** 2)

    data = peak([2, 6e9 + 1234, 5e3]) + np.random.default_rng(1).normal(0, 0.02, 61)
    options = {"bounds": bounds, "max_evals": 300, "seed": 1}
    fit = least_squares(lambda p: peak(p) - data, [1.5, 6e9, 4e3], **options)
    by_the_centre = (peak(fit.x + np.eye(3)[1]) - peak(fit.x - np.eye(3)[1])) / 2
    assert fit.jac[:, 1] == pytest.approx(by_the_centre, rel=1e-3, abs=1e-9)
    assert abs(fit.x[1] - 6e9 - 1234) < 3 * fit.stderr[1] < 150
