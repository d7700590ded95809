"""One verdict for every way in, and no numerical failure that ends a run."""

import numpy as np
import pymoo.optimize
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pymoo.termination.collection import TerminationCollection
from pymoo.termination.fmin import MinimumFunctionValueTermination
from pymoo.termination.max_eval import MaximumFunctionCallTermination
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support import Box, bowl, two_bowls

from bfo_plugins import Engine, least_squares, minimize
from bfo_pymoo import BFO

BOUNDS = [(-5, 5)] * 2


@pytest.mark.parametrize("way_in", ["minimize", "front", "least_squares"])
def test_an_infeasible_result_names_what_it_breaks_with_the_worst_first(way_in):
    constraints = [
        LinearConstraint([[1, 1]], ub=100),
        NonlinearConstraint(lambda x: [0.0, 3.0, 9.0], [-1, 3.5, 2], [1, 4, 2]),
        {"type": "ineq", "fun": lambda x: -2.0},
    ]
    options = {"constraints": constraints, "max_evals": 12, "seed": 1}
    if way_in == "least_squares":
        result = least_squares(lambda x: x, [1, 1], **options)
    elif way_in == "front":
        result = minimize(two_bowls, BOUNDS, n_obj=2, **options)
    else:
        result = minimize(bowl, BOUNDS, **options)
    assert not result.success
    assert result.message.startswith(
        "No feasible point was found. The nearest breaks constraints[1][2] by 7, the lower limit "
        "of constraints[2] by 2, the lower limit of constraints[1][1] by 0.5."
    )


def test_an_engine_names_its_columns_and_allows_an_equality_its_tolerance():
    engine = Engine(BOUNDS)
    engine.tell(engine.ask(1).tickets, [1], g=[[-1, 0.25]], h=[[1e-5, -3]])
    assert engine.outcome.endswith("The nearest breaks h[1] by 3, g[1] by 0.25.")


@pytest.mark.parametrize(("target", "is_reached"), [(1.001, True), (0.5, False)])
def test_pymoo_and_minimize_agree_about_a_target(target, is_reached):
    def raised(x):
        return 1 + bowl(x)

    ours = minimize(raised, BOUNDS, target=target, max_evals=60, seed=1)
    either = TerminationCollection(
        MinimumFunctionValueTermination(target), MaximumFunctionCallTermination(60)
    )
    theirs = pymoo.optimize.minimize(Box(raised), BFO(), either, seed=1)
    for result in (ours, theirs):
        assert result.success == is_reached
        assert ("The target was not reached." in result.message) != is_reached


def test_a_resumed_run_is_judged_by_its_new_target():
    missed = minimize(bowl, BOUNDS, target=-1, max_evals=20, seed=1)
    assert minimize(bowl, BOUNDS, max_evals=30, resume=missed).success


WILD = [0, 1, -1, 1e-300, 1.7e308, -1.7e308, 1e200, np.nan, -np.inf, np.inf]


@given(
    seed=st.integers(0, 10**6),
    power=st.sampled_from([0, 0, -300, 100, 307]),
    bounds=st.sampled_from([(-5, 5), (None, None), (0, 1e20), (-1e300, 1e300)]),
    shape=st.sampled_from(["one objective", "front", "fit"]),
    n_constraints=st.integers(0, 2),
    noise=st.sampled_from([0, 1e-3, 1]),
    size=st.sampled_from([None, 4]),
)
@example(seed=1, power=-300, bounds=(-5, 5), shape="front", n_constraints=0, noise=0, size=4)
@example(seed=2, power=0, bounds=(-5, 5), shape="front", n_constraints=2, noise=0, size=None)
@settings(max_examples=40)
def test_wild_values_never_end_a_run(seed, power, bounds, shape, n_constraints, noise, size):
    rng = np.random.default_rng(seed)

    def outputs(x, n):
        with np.errstate(all="ignore"):
            usual = np.expm1(bowl(x))[:, None] + noise * rng.standard_normal((len(x), n))
            usual *= 10.0**power
        return np.where(rng.random(usual.shape) < 0.1, rng.choice(WILD, usual.shape), usual)

    n_obj = 2 if shape == "front" else 1
    options = {"n_obj": n_obj, "max_evals": 70, "surrogate_evals": 20}
    engine = Engine([bounds] * 2, x0=[0, 3], seed=seed, **options)
    while engine.n_evals < 70:
        tickets, x = engine.ask(size)
        residuals = outputs(x, 3) if shape == "fit" else None
        with np.errstate(all="ignore"):
            f = outputs(x, n_obj) if residuals is None else (residuals**2).sum(axis=1) / 2
        engine.tell(tickets, f, outputs(x, n_constraints), residuals=residuals)
        assert np.isfinite(x).all()
    assert engine.outcome.endswith(".")


def test_a_front_that_has_run_off_is_no_success():
    def no_minimum(x):
        return two_bowls(x[1:]) - np.arcsinh(x[0])

    result = minimize(no_minimum, None, x0=[1, 1], n_obj=2, max_evals=600, seed=1)
    assert (result.success, "x[0] ran off" in result.message) == (False, True)


@pytest.mark.parametrize("options", [{}, {"noisy": True}, {"integrality": True, "noisy": True}])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_lucky_draw_of_a_constraint_that_cannot_be_met_is_no_success(options, seed):
    rng = np.random.default_rng(seed)
    limit = NonlinearConstraint(lambda x: x @ x + rng.normal(0.3, 0.3), -np.inf, 0)
    result = minimize(bowl, BOUNDS, constraints=limit, max_evals=150, seed=seed, **options)
    assert not result.success
    assert "No feasible point was found" in result.message


def test_failures_that_hide_the_feasible_points_are_pointed_out():
    def fails_to_the_right(x):
        return np.nan if x[0] > 0 else bowl(x)

    limit = LinearConstraint([[1, 0]], lb=1)
    result = minimize(fails_to_the_right, BOUNDS, constraints=limit, max_evals=40, seed=1)
    assert f"{result.nfail} of the evaluations failed." in result.message


def test_a_constraint_that_always_fails_is_named():
    limits = [LinearConstraint([[1, 0]], lb=1), NonlinearConstraint(lambda x: np.nan, 0, 1)]
    result = minimize(bowl, BOUNDS, constraints=limits, max_evals=20, seed=1)
    assert result.message.startswith("constraints[1] never gave a finite value.")
