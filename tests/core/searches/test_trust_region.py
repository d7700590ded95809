"""The trust region does each of its jobs, with no other search to cover for it."""

import numpy as np
import pytest
from core.searches.alone import alone, box, fit
from core.searches.problems import with_error
from hypothesis import example, given, settings
from hypothesis import strategies as st
from stored_objects import decay, valley
from support import bowl, digits, drive, one_valley, two_bowls

from bfo_plugins import Engine
from bfo_plugins.models.local_quadratics import Quadratics
from bfo_plugins.searches.local.trust_region.subproblem import Subproblem, minimum_in_the_ball


def answer(function, bounds, budget, size=None, **options):
    """The best variables of a run, as one row."""
    engine = alone("trust-region", bounds, **options)
    drive(engine, function, budget, size)
    return engine.best.x[None]


@pytest.mark.parametrize(
    ("kind", "most"), [("exact", 1e-6), ("rounded", 0.1), ("rippled", 1e-3), ("noisy", 1e-3)]
)
def test_one_method_follows_a_valley_with_any_kind_of_error(kind, most):
    function = with_error(kind, lambda x: 1 + valley(x))
    assert valley(answer(function, box(3), 250)) < most


def test_it_averages_noise_by_sampling_more():
    rng = np.random.default_rng([1, 5])
    engine = alone("trust-region", box(3), noisy=True)
    drive(engine, lambda x: bowl(x) + rng.standard_normal(len(x)), 600)
    assert bowl(engine.run.space.decode(engine.run.nominees[:1]))[0] < 0.05


def test_noise_that_grows_with_the_value_does_not_hold_it_up():
    rng = np.random.default_rng(1)
    found = answer(lambda x: bowl(x) * rng.lognormal(0, 0.3, len(x)), box(5), 900, noisy=True)
    assert bowl(found) < 1e-4


def test_it_learns_from_adopted_results():
    x = np.random.default_rng(1).uniform(0, 2, (40, 3))
    engine = alone("trust-region", box(3), 1)
    engine.adopt(x, digits(bowl(x), 4))
    drive(engine, lambda x: digits(bowl(x), 4), 3)
    assert engine.best.f < 1e-3 * bowl(x).min()


def test_it_goes_to_a_better_point_that_another_has_found():
    def two_wells(x):
        return np.minimum(bowl(x + 4) + 5, 50 * bowl(x - 2))

    engine = alone("trust-region", box(2), 1, x0=[-3, -3])
    drive(engine, two_wells, 14)
    hint = np.array([[3.1, 3.1]])
    engine.adopt(hint, two_wells(hint))
    drive(engine, two_wells, 90)
    assert engine.best.f < 1e-4


def test_it_crosses_zero_on_an_open_axis_in_a_few_steps():
    found = answer(with_error("rounded", bowl), [(None, None)] * 3, 45, x0=[-30, 2, 0])
    assert bowl(found).max() < 1e-3


# Constraints. The least sum within the unit ball is -2, at -0.5 in each of four variables.


def test_from_an_infeasible_start_it_meets_an_equality_and_an_inequality():
    def posed(x):
        ball = (x**2).sum(axis=1, keepdims=True) - 1
        return digits(x.sum(axis=1), 4), digits(0.1 - x[:, :1], 4), digits(ball, 4)

    found = answer(posed, box(4), 150, x0=[-4, 4, 4, 4])
    assert (found[:, 0] >= 0.1).all()
    assert (found**2).sum(axis=1) == pytest.approx(1, abs=1.01e-4)
    assert found.sum(axis=1) == pytest.approx(0.1 - np.sqrt(3 * 0.99), abs=2e-3)


@pytest.mark.parametrize("size", [None, 4])
def test_the_answer_is_truly_feasible_although_the_constraint_is_rounded(size):
    output = with_error("rounded", lambda x: 19 + (x**2).sum(axis=1))  # its limit is 20
    engine = Engine(box(4), seed=1, max_evals=200)
    drive(engine, lambda x: (x.sum(axis=1), output(x) - 20), 200, size)
    assert engine.best.x @ engine.best.x <= 1
    assert engine.best.f < -1.97


def test_it_follows_a_constraint_that_moves_in_steps():
    def on_a_grid(x):
        return x.sum(axis=1), np.ceil(50 * (x**2).sum(axis=1)) - 50

    found = answer(on_a_grid, box(4), 200)
    assert (found**2).sum(axis=1).max() <= 1
    assert found.sum(axis=1).max() < -1.95


# Failures.


def test_it_slides_along_the_edge_of_a_region_that_fails():
    def fails_beyond_a_plane(x):
        return np.where(x.sum(axis=1) > 0, np.nan, digits(bowl(x), 4))

    found = answer(fails_beyond_a_plane, box(4), 250, x0=[-4, 3, -2, 0])
    assert bowl(found) < 4.02


def test_random_failures_do_not_stall_it():
    rng = np.random.default_rng(1)

    def unreliable(x):
        return np.where(rng.random(len(x)) < 0.3, np.nan, digits(valley(x), 4))

    assert valley(answer(unreliable, box(3), 400)) < 1e-4


def test_it_stays_clear_of_a_huge_penalty():
    def with_a_cliff(x):
        return np.where(x[:, 0] > 1.05, 1e20, digits(valley(x), 4))

    assert valley(answer(with_a_cliff, box(3), 250, x0=[-2, 0, 0])) < 1e-3


@given(st.integers(0, 10**6), st.integers(-300, 308), st.integers(1, 3), st.booleans())
@example(seed=25, power=-16, dim=3, is_constrained=True)
@settings(max_examples=25, deadline=None)
def test_wild_values_never_raise(seed, power, dim, is_constrained):
    rng = np.random.default_rng(seed)
    wild = np.array([0, 1, -1, 1e-300, 1.7e308, -1.7e308, 10.0**power, np.nan, -np.inf])

    def output(x):
        with np.errstate(over="ignore"):
            usual = 10.0**power * np.sin(3 * x).sum(axis=1)
        return np.where(rng.random(len(x)) < 0.2, rng.choice(wild, len(x)), usual)

    engine = alone("trust-region", box(dim), seed, n_ineq=int(is_constrained))
    drive(engine, lambda x: (output(x), output(x)) if is_constrained else output(x), 60)
    assert engine.accounts[1].n_evals > 0 or not np.isfinite(engine.run.best.f).any()


# Other kinds of variable, of work and of output.


def test_a_change_of_choice_is_judged_only_after_the_real_variables_have_moved():
    def by_choice(x):
        """The last choice is the best, but looks worst where the first has its minimum."""
        choice = x[:, 3].astype(int)
        return digits(bowl(x[:, :3] + choice[:, None]) + np.array([2.0, 3.0, 1.0])[choice], 4)

    options = {"categorical": [0, 0, 0, 1], "x0": [1, 1, 1, 0]}
    found = answer(by_choice, [*box(3), (0, 2)], 150, **options)
    assert by_choice(found) == pytest.approx(1, abs=0.01)


def test_it_leads_on_exact_values_from_a_guess():
    engine = Engine(None, x0=[3, -2, 0.5], seed=1)
    drive(engine, bowl, 30)
    assert engine.best.f < 1e-9
    assert engine.searches["name"][engine.searches["n_evals"].argmax()] == "trust-region"


def test_it_moves_wide_integers_as_it_does_reals():
    def mixed(x):
        return digits(bowl(x[:, :2]) + ((x[:, 2:] - [300, -70]) ** 2).sum(axis=1) / 1e4, 4)

    found = answer(mixed, [*box(2), (-500, 500), (-500, 500)], 120, integrality=[0, 0, 1, 1])
    assert np.abs(found - [1, 1, 300, -70]).max(axis=1) < 0.01


def test_a_batch_of_points_takes_it_further_than_one():
    function = with_error("rounded", one_valley)
    one, eight = (function(answer(function, box(4), 40 * size, size)) for size in (1, 8))
    assert eight < one / 100


def test_with_residuals_it_needs_few_evaluations():
    engine = alone("trust-region", [(0, 9)] * 3)
    assert fit(engine, lambda b: digits(decay(b), 4), 30) < 1e-3


def test_the_descents_of_a_front_use_it_on_rounded_values():
    engine = alone(["probe", "front-descents"], box(3), 1, n_obj=2)
    drive(engine, lambda x: digits(two_bowls(x), 4), 150)
    assert engine.front.f.min(axis=0).max() < 1.5


@pytest.mark.parametrize("levels", [3, 40])
def test_a_front_with_rounded_values_may_have_an_integer(levels):
    engine = Engine(
        [*box(2), (0, levels)], seed=0, n_obj=2, integrality=[0, 0, 1], surrogate_evals=0
    )
    drive(engine, lambda x: two_bowls(x).round(3), 250)
    assert engine.front.x[0, 2] == 1


def test_it_works_on_a_hundred_variables_and_no_more():
    engine = alone("trust-region", box(100), 1)
    drive(engine, with_error("rounded", bowl), 500)
    assert engine.best.f < 1
    engine = alone("trust-region", box(101), 1)
    drive(engine, with_error("rounded", bowl), 30)
    assert engine.accounts[1].n_evals == 0


# Its subproblem.


@given(st.integers(0, 10**6), st.integers(1, 5), st.booleans())
def test_no_point_of_the_ball_is_below_its_minimum(seed, dim, has_a_slope):
    rng = np.random.default_rng(seed)
    gradient = has_a_slope * rng.standard_normal(dim)
    root = rng.standard_normal((dim, dim))
    hessian = root + root.T + rng.uniform(0, 4) * np.eye(dim)
    others = rng.standard_normal((2000, dim))
    others /= np.maximum(np.linalg.norm(others, axis=1, keepdims=True), 1)
    z = np.vstack([minimum_in_the_ball(gradient, hessian), others])
    values = z @ gradient + ((z @ hessian) * z).sum(axis=1) / 2
    assert np.linalg.norm(z[0]) < 1.002
    assert values[0] <= values[1:].min() + 1e-9


@pytest.mark.parametrize(("limit", "is_feasible"), [(0.5, True), (2.0, False)])
def test_a_step_meets_a_constraint_or_comes_as_near_as_it_can(limit, is_feasible):
    """The objective is |z|² / 2, the constraint z[0] >= limit, and a wall z[1] <= -0.1."""
    models = Quadratics(
        constants=np.array([0, limit]),
        gradients=np.array([[0.0, 0.0], [-1.0, 0.0]]),
        hessians=np.eye(2)[None],
        errors=np.zeros(2),
    )
    solution = Subproblem(models, np.array([[0.0, 1.0]]), np.array([-0.1])).solve()
    assert solution.is_feasible == is_feasible
    assert solution.step == pytest.approx([0.5 if is_feasible else 0.9, -0.1], abs=0.01)
    assert solution.multipliers == pytest.approx(solution.step[:1], abs=1e-4)
