import numpy as np
import pytest
from core.searches.problems import cigar
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import NonlinearConstraint, rosen
from support import Diary, bowl, digits, drive, ripples

from bfo_plugins import Engine, minimize


def solve(function, budget, dim=6, seed=1, **options):
    return minimize(
        function, [(-5, 5)] * dim, max_evals=budget, seed=seed, vectorized=True, **options
    ).fun


def test_the_colony_alone_learns_a_covariance():
    assert solve(cigar, 15_000, local_search="none") < 1e-8


def test_the_colony_alone_follows_differences():
    assert solve(bowl, 4000, local_search="none", direction="differential", pop_size=15) < 1e-8


@pytest.mark.parametrize("search", ["sqp", "scan", "trust-region", "surrogate"])
def test_a_search_helps_a_paper_preset_too(search):
    options = {"preset": "bfoa", "pop_size": 8, "dim": 3, "step_size": 0.5}
    assert solve(bowl, 60, local_search=search, **options) < 0.1 * solve(bowl, 60, **options)


@pytest.mark.parametrize("rough", ["noisy", "stepped"])
def test_useless_differences_are_noticed_within_four_evaluations(rough):
    rng, engine = np.random.default_rng(1), Engine([(-5, 5)] * 6, seed=1, without="surrogate")

    def function(x):
        return bowl(x) + rng.normal(0, 0.1, len(x)) if rough == "noisy" else bowl(np.round(x, 1))

    drive(engine, function, 500)
    spent = {name: n_evals for name, n_evals, _ in engine.searches}
    assert 1 <= spent["probe"] <= 4 + 2 + 5  # two repeats, and one whenever the run has doubled
    assert not spent.keys() & {"sqp", "polish", "multistart"}


@given(st.integers(-30, 30), st.integers(-9, 12), st.integers(-1000, 1000))
@settings(max_examples=20)
def test_units_offsets_and_scale_do_not_matter(f_power, x_power, offset):
    units = np.array([10.0**x_power, 1, 1e-3])
    bounds = (np.array([[-5, 5]] * 3) + offset) * units[:, None]
    result = minimize(
        lambda x: 10.0**f_power * rosen(x / units - offset), bounds, max_evals=1500, seed=1
    )
    assert result.fun / 10.0**f_power < 1e-7


def test_a_stalled_colony_restarts_larger():
    diary = Diary()
    solve(ripples, 9000, plugins=[diary])
    assert list(dict.fromkeys(diary.sizes))[:3] == [9, 18, 54]


def test_the_descent_ends_strictly_inside_curved_constraints():
    ball = NonlinearConstraint(lambda x: 1e9 * (x @ x), -np.inf, 1e9)
    result = minimize(np.sum, [(-2, 3)] * 4, constraints=ball, max_evals=300, seed=1)
    assert result.constr_violation == 0
    assert result.fun == pytest.approx(-2, abs=1e-7)


def test_many_variables_with_a_constraint():
    cap = NonlinearConstraint(np.mean, -np.inf, 0)
    result = minimize(
        bowl, [(-5, 5)] * 200, constraints=cap, max_evals=3000, seed=1, vectorized=True
    )
    assert (result.constr_violation, result.fun) == (0, pytest.approx(200, rel=1e-6))


def test_the_diagonal_covariance_learns_scales():
    weights = np.geomspace(1, 1e4, 110)
    assert solve(lambda x: (x - 1) ** 2 @ weights, 40_000, dim=110, local_search="none") < 1e-3


def test_idle_workers_speed_a_descent_up():
    engine, rng, out = Engine([(-5, 5)] * 6, seed=1), np.random.default_rng(1), []
    for _ in range(500):
        out += zip(*engine.ask(8 - len(out)), strict=True)
        ticket, x = out.pop(rng.integers(8))
        engine.tell(ticket, cigar(x))
    assert engine.best.f < 1e-6


@pytest.mark.parametrize(
    ("function", "is_inexact"),
    [
        (lambda x: (bowl(x), x[:, 0] - 3), False),
        (lambda x: (bowl(x), np.zeros(len(x))), False),
        (lambda x: digits(bowl(x), 7), True),
        (lambda x: (bowl(x), digits(x[:, 0] - 3, 4)), True),
        (lambda x: (digits(bowl(x), 4), x[:, 0] - 3), True),
        (lambda x: digits(bowl(x - 1), 4), True),
    ],
    ids=[
        "exact",
        "constant",
        "7 digits",
        "in the constraint",
        "in the objective",
        "0 at the guess",
    ],
)
def test_the_trust_region_works_if_any_output_is_inexact_and_else_rests(function, is_inexact):
    engine = Engine([(-5, 5)] * 3, x0=[2, 2, 2], seed=1)
    drive(engine, function, 55)
    spent = {name: n_evals for name, n_evals, _ in engine.searches}
    assert engine.run.traits.inexact == is_inexact
    assert spent.get("trust-region", 0) > 5 if is_inexact else "trust-region" not in spent
