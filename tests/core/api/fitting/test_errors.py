"""A standard error is right, or else it is infinite or NaN and the message says why."""

import math

import numpy as np
import pytest
from core.api.fitting.decay import DATA, GUESS, TIMES, decay, decay_by_name, inexact
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, OptimizeWarning, curve_fit
from support import Spy
from work.nist_fits import MODELS, Certified

from bfo_plugins import least_squares


def by_curve_fit(**options):
    _, cov = curve_fit(lambda t, *b: decay(b, t, 0), TIMES, DATA, [3, 1, 1], **options)
    return cov


RIGHT = np.sqrt(by_curve_fit().diagonal())


@pytest.mark.parametrize("options", [{}, {"loss": "soft_l1", "f_scale": 0.05}])
def test_they_agree_with_curve_fit(options):
    cov = by_curve_fit(method="trf", xtol=1e-14, ftol=1e-14, **options)
    fit = least_squares(decay, [1, 1, 1], max_evals=150, seed=1, **options)
    deviations = np.sqrt(cov.diagonal())
    assert fit.cov == pytest.approx(cov, rel=1e-3)
    assert fit.stderr == pytest.approx(deviations, rel=1e-3)
    assert fit.corr == pytest.approx(cov / np.outer(deviations, deviations), rel=1e-3)
    assert fit.reduced_chi_square == pytest.approx(2 * fit.cost / 37)


@pytest.mark.parametrize("name", MODELS)
def test_they_agree_with_nists_certified_deviations(name):
    data = Certified(name)
    fit = least_squares(data.residuals, data.answer, max_nfev=60, seed=1)
    near_the_limit_of_rounding = {"Lanczos1": 0.2, "Lanczos2": 0.02}
    tolerance = near_the_limit_of_rounding.get(name, 1e-3)
    assert fit.stderr == pytest.approx(data.deviations, rel=tolerance)


@given(st.integers(-13, 9), st.integers(-13, 9), st.sampled_from([0, 1e4, 1.7e9]))
@settings(max_examples=12)
def test_they_follow_any_units_and_offset(power, residual_power, offset):
    unit = 10.0**power

    def residuals(b):
        return 10.0**residual_power * decay([b[0] / unit, b[1] - offset, b[2]])

    fit = least_squares(residuals, [2 * unit, offset + 1, 1], max_evals=300, seed=1)
    assert fit.stderr == pytest.approx(RIGHT * [unit, 1, 1], rel=0.02)


@pytest.mark.parametrize("kind", ["rounded", "noisy"])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_they_hold_for_an_inexact_model(kind, seed):
    fit = least_squares(inexact(kind, seed), [1, 1, 1], max_evals=240, seed=seed)
    assert fit.stderr == pytest.approx(RIGHT, rel=0.15)


@pytest.mark.parametrize("budget", range(1, 60, 3))
@pytest.mark.parametrize("kind", ["exact", "noisy"])
def test_with_any_budget_an_error_is_right_or_withheld(kind, budget):
    spy = Spy(decay if kind == "exact" else inexact(kind))
    fit = least_squares(spy, [3, 1.3, 0.5], max_evals=budget, seed=1)
    assert fit.nfev == len(spy.points) <= budget
    is_withheld = np.isnan(fit.stderr)
    assert fit.stderr[~is_withheld] == pytest.approx(RIGHT[~is_withheld], rel=0.3)
    assert is_withheld.any() == ("unknown" in fit.message)


@pytest.mark.parametrize("kind", ["exact", "rounded"])
@pytest.mark.parametrize("combine", [np.add, np.multiply])
def test_parameters_that_cannot_be_told_apart_are_named_and_the_others_keep_theirs(kind, combine):
    def residuals(p):
        return decay([combine(p["a"], p["b"]), p["rate"], p["floor"]])

    function = residuals if kind == "exact" else inexact(kind, residuals=residuals)
    guess = {"a": 1, "b": 2, "rate": 1, "floor": 1}
    fit = least_squares(
        function, guess, bounds={"a": (0.1, 9), "b": (0.1, 9)}, max_evals=400, seed=1
    )
    errors = np.array(list(fit.stderr.values()))
    assert "tell apart a, b" in fit.message
    assert (errors[:2] == np.inf).all() if kind == "exact" else not np.isfinite(errors[:2]).any()
    assert errors[2:] == pytest.approx(RIGHT[1:], rel=0.1)


@pytest.mark.parametrize("max_evals", [None, 300])
def test_a_parameter_with_no_effect_is_named(max_evals):
    fit = least_squares(decay_by_name, GUESS | {"idle": 2}, max_evals=max_evals, seed=1)
    assert "No effect on the residuals was found for idle." in fit.message
    assert list(fit.stderr.values()) == pytest.approx([*RIGHT, np.inf], rel=0.02)


@pytest.mark.parametrize("n_residuals", [1, 2])
def test_they_are_infinite_with_no_residual_to_spare(n_residuals):
    fit = least_squares(lambda b: (b**2 - [2, 3])[:n_residuals], [1, 1], seed=1)
    assert (fit.stderr == np.inf).all()
    assert "no more residuals than parameters" in fit.message
    assert fit.success


def test_a_parameter_on_a_bound_is_named():
    fit = least_squares(decay_by_name, GUESS, bounds={"floor": (0.8, None)}, max_evals=200, seed=1)
    assert "At the lower bound: floor. The errors take no account of the bounds." in fit.message
    assert "(at its lower bound)" in fit.report
    assert fit.active_mask.tolist() == [0, 0, -1]


def test_no_step_leaves_the_bounds_or_a_constraint_that_is_kept():
    spy = Spy(inexact("rounded"))
    kept = LinearConstraint([[1, 0, 1]], ub=3.4, keep_feasible=True)
    fit = least_squares(
        spy, [1, 1, 1], bounds=(0, [9, 1.2, 9]), constraints=kept, max_evals=300, seed=1
    )
    points = np.array(spy.points)
    assert (points[:, 1] <= 1.2).all()
    assert (points[:, 0] + points[:, 2] <= 3.4).all()
    assert "no account of the constraints" in fit.message


def test_the_report_rounds_each_value_by_its_error():
    guess = {"top": 1, "rate": 1, "floor": 1, "gain": 1000}

    def residuals(p):
        return decay([p["top"] / p["gain"], p["rate"] * 1e9, p["floor"]])

    fit = least_squares(residuals, guess | {"top": 1e3, "rate": 1e-9}, fixed="gain", seed=1)
    assert fit.report.splitlines() == [
        "top   = 3025 ± 34",
        "rate  = 1.304e-09 ± 2.9e-11",
        "floor = 0.497 ± 0.012",
        "gain  = 1000 (fixed)",
        "Reduced chi-square: 0.002299, from 40 residuals and 3 free parameters.",
        fit.message,
    ]


def test_the_report_has_the_strong_correlations():
    fit = least_squares(lambda b: b[0] + b[1] * TIMES - DATA, [1, 1], max_evals=60, seed=1)
    expected = -TIMES.mean() / np.sqrt((TIMES**2).mean())
    assert f"Correlation of x[0] and x[1]: {expected:.3f}" in fit.report


@pytest.mark.parametrize("budget", [12, 20, 30, 60])
def test_a_parameter_that_moves_in_steps_is_not_taken_for_idle(budget):
    fit = least_squares(
        lambda b: decay([b[0], b[1], np.round(b[2], 3)]), [3, 1.3, 0.5], max_evals=budget, seed=1
    )
    is_given = ~np.isnan(fit.stderr)
    assert fit.stderr[is_given] == pytest.approx(RIGHT[is_given], rel=0.1)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_noisy_parameter_near_zero_gets_steps_that_show_it(seed):
    function = inexact("noisy", seed, residuals=lambda b: decay([b[0], b[1], b[2] + 0.497]))
    assert least_squares(function, [2, 1, 0], seed=seed).stderr == pytest.approx(RIGHT, rel=0.15)


def test_a_step_out_of_the_models_domain_does_not_lose_the_fit():
    def residuals(b):
        return decay(b) + 0 * math.sqrt(1.31 - b[1])

    with pytest.warns(OptimizeWarning, match="math domain error|nonnegative"):
        fit = least_squares(residuals, [3, 1.3, 0.5], target=0.05, seed=1)
    assert fit.stderr == pytest.approx(RIGHT, rel=0.1)


def test_far_from_the_minimum_there_are_none():
    fit = least_squares(decay, [1, 1, 1], callback=lambda x: True, seed=1)
    assert np.isnan(fit.stderr).all()
    assert "the cost can still fall a long way" in fit.message


@pytest.mark.parametrize("f_scale", [0.001, 0.1])
def test_a_robust_loss_at_too_small_a_scale_gets_a_warning(f_scale):
    fit = least_squares(decay, [3, 1, 1], loss="cauchy", f_scale=f_scale, max_evals=150, seed=1)
    assert ("Most residuals exceed f_scale" in fit.message) == (f_scale < 0.05)
