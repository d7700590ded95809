"""A fit finds its answer, and knows when to stop."""

import pickle

import numpy as np
import pytest
import scipy.optimize
from core.api.fitting.decay import DATA, EXACT, TIMES, decay, inexact
from support import Spy

from bfo_plugins import least_squares, minimize


@pytest.mark.parametrize("loss", ["linear", "soft_l1", "huber", "cauchy", "arctan"])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, [np.inf, 1.2, 9])])
def test_least_squares_returns_what_scipy_does(loss, bounds):
    options = {
        "bounds": bounds,
        "loss": loss,
        "f_scale": 0.08,
        "args": (TIMES,),
        "kwargs": {"data": DATA},
    }
    theirs = scipy.optimize.least_squares(decay, [2, 1, 1], ftol=1e-14, xtol=1e-14, **options)
    calls = []
    ours = least_squares(
        lambda *a, **k: calls.append(a) or decay(*a, **k),
        [2, 1, 1],
        max_evals=250,
        seed=1,
        **options,
    )
    assert ours.nfev == len(calls) == 250
    for name in ("x", "cost", "fun"):
        assert ours[name] == pytest.approx(theirs[name], rel=1e-4, abs=1e-4)
    assert ours.jac.T @ ours.jac == pytest.approx(theirs.jac.T @ theirs.jac, rel=1e-2)


def test_it_is_right_where_scipy_stops_in_the_wrong_place():
    def wave(b):
        return b[0] * np.sin(b[1] * TIMES) - 2 * np.sin(4.1 * TIMES) + 0.01 * np.cos(30 * TIMES)

    assert scipy.optimize.least_squares(wave, [1, 2.5]).cost > 10
    assert least_squares(wave, [1, 2.5], seed=1).cost < 0.002


@pytest.mark.parametrize(
    ("options", "answer"),
    [
        ({"constraints": scipy.optimize.LinearConstraint([[1, 0, 0]], ub=2.5)}, 2.5),
        (
            {
                "constraints": scipy.optimize.LinearConstraint(
                    [[1, 0, 0]], ub=2.5, keep_feasible=True
                )
            },
            2.5,
        ),
        ({"integrality": [1, 0, 0], "surrogate_evals": 20}, 3),
        pytest.param(
            {"workers": 2, "timeout": 30, "asynchronous": True, "surrogate_evals": 0},
            3.03,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_least_squares_takes_what_minimize_takes(options, answer):
    result = least_squares(decay, [1, 1, 1], max_evals=300, seed=1, **options)
    assert result.x[0] == pytest.approx(answer, abs=0.04)
    assert np.array_equal(result.fun, decay(result.x))
    assert np.isfinite(result.jac).all()


def test_a_fit_survives_failures_and_can_be_resumed():
    spy = Spy(lambda b: [np.nan] if b[1] < 1.1 else decay(b))
    first = pickle.loads(pickle.dumps(least_squares(spy, [1, 1, 1], max_evals=30, seed=1)))
    result = least_squares(spy, [1, 1, 1], max_evals=300, resume=first)
    assert result.nfev == len(spy.points) - 1 <= 300  # one call checks the stored best
    assert result.cost == pytest.approx(scipy.optimize.least_squares(decay, [1, 1, 1]).cost)


def test_mistakes_with_residuals_are_named():
    with pytest.raises(ValueError, match="length must not change") as caught:
        least_squares(lambda b: decay(b)[: 40 - (b[0] > 2)], [1, 1, 1], seed=1)
    assert "cost" in caught.value.bfo_result
    with pytest.raises(ValueError, match=r"bfo_plugins\.least_squares"):
        minimize(decay, None, x0=[1, 1, 1])
    with pytest.raises(ValueError, match="not a pair for each variable"):
        least_squares(decay, [1, 1, 1], bounds=[(0, 9)] * 3)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_huge_first_cost_makes_no_fit_exact(seed):
    times = np.linspace(0, 100, 50)
    data = 2 * np.exp(0.03 * times) + np.random.default_rng(0).normal(0, 0.1, 50)

    def growth(b):
        return b[0] * np.exp(b[1] * times) - data

    fit = least_squares(growth, [1, 1], bounds=(0, [10, 2]), max_nfev=300, seed=seed)
    assert fit.cost == pytest.approx(scipy.optimize.least_squares(growth, [2, 0.03]).cost)
    assert "exact" not in fit.message


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_fit_with_no_scatter_is_exact_at_once(unit):
    clean = decay([3, 1.3, 0.5], data=0)
    fit = least_squares(lambda b: unit * decay(b, data=clean), [1, 1, 1], seed=1)
    assert fit.message.startswith("The fit is exact.")
    assert fit.x == pytest.approx([3, 1.3, 0.5], rel=1e-10)
    assert fit.nfev < 150


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_an_equally_good_twin_does_not_replace_the_answer_near_the_guess(seed):
    fit = least_squares(lambda b: decay([b[0] ** 2, b[1] ** 2, b[2]]), [2, 1, 1], seed=seed)
    assert (fit.x > 0).all()


def test_an_exact_model_is_probed_before_a_descent_reaches_its_minimum():
    fit = least_squares(decay, [3, 1.3, 0.5], max_evals=100, seed=1)
    assert not fit.engine.run.traits.inexact


@pytest.mark.parametrize("kind", ["rounded", "noisy"])
@pytest.mark.parametrize("seed", [1, 2])
def test_a_fit_of_an_inexact_model_is_right_and_stops_by_itself(kind, seed):
    fit = least_squares(inexact(kind, seed), [1, 1, 1], seed=seed)
    assert decay(fit.x) @ decay(fit.x) / 2 < 1.03 * EXACT.cost
    assert fit.message.startswith("The cost has stopped falling.")
    assert fit.nfev < 3000
    assert np.abs(fit.fun - decay(fit.x)).max() < 0.025
    assert (fit.fun_error > 0) == (kind == "noisy")


def test_a_noisy_fit_that_has_stopped_by_itself_can_be_resumed():
    first = least_squares(inexact("noisy", 1), [1, 1, 1], seed=1)
    n_first = first.nfev
    again = least_squares(inexact("noisy", 2), [1, 1, 1], resume=first, max_evals=n_first + 200)
    assert again.nfev > n_first + 150
    assert np.isfinite(again.stderr).all()


def test_a_resumed_fit_keeps_its_loss():
    options = {"loss": "soft_l1", "f_scale": 0.02}
    first = pickle.dumps(least_squares(decay, [1, 1, 1], max_evals=30, seed=1, **options))
    fit = least_squares(decay, [1, 1, 1], max_evals=200, resume=pickle.loads(first))
    assert fit.cost == pytest.approx(scipy.optimize.least_squares(decay, fit.x, **options).cost)
    for other in ({"loss": "linear"}, {"f_scale": 1}, {"nan_policy": "omit"}):
        with pytest.raises(ValueError, match=f"keeps its {next(iter(other))}"):
            least_squares(decay, [1, 1, 1], resume=pickle.loads(first), **other)


def test_a_loss_that_is_a_function_must_be_given_again():
    def doubled(z):
        return np.array([2 * z, 2 + 0 * z, 0 * z])

    first = pickle.loads(pickle.dumps(least_squares(decay, [1, 1, 1], loss=doubled, max_evals=30)))
    with pytest.raises(ValueError, match="loss"):
        least_squares(decay, [1, 1, 1], resume=first)
    fit = least_squares(decay, [1, 1, 1], loss=doubled, max_evals=200, resume=first)
    assert fit.cost == pytest.approx(2 * EXACT.cost)
