import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import NonlinearConstraint, rosen
from scipy.stats import ortho_group
from support import Diary, Spy, bowl, drive, ripples

from bfo_plugins import Engine, minimize

TURN = ortho_group.rvs(6, random_state=1)


def cigar(x):
    return ((x - 1) @ TURN) ** 2 @ np.geomspace(1, 1e6, 6)


def rosen_rows(x):
    return rosen(x.T)


def rastrigin(x):
    return ((x - 1) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 1))).sum(axis=-1)


def solve(function, budget, dim=6, seed=1, **options):
    return minimize(
        function, [(-5, 5)] * dim, max_evals=budget, seed=seed, vectorized=True, **options
    ).fun


def typical(function, budget, **options):
    # Rounding differs between processors, and can send any one seed down another path.
    return np.median([solve(function, budget, seed=seed, **options) for seed in range(1, 6)])


def test_each_part_solves_what_it_is_for():
    assert typical(rosen_rows, 700) < 1e-8 < typical(rosen_rows, 700, without="sqp")
    assert typical(rastrigin, 1200) < 1e-6 < typical(rastrigin, 1200, without="scan")
    assert typical(cigar, 4000, local_search="none") < 1e-8
    assert typical(cigar, 900, local_search="trust-region") < 1e-3 * typical(
        cigar, 900, local_search="none"
    )
    assert typical(bowl, 4000, local_search="none", direction="differential", pop_size=15) < 1e-8


def test_a_scan_that_pays_is_not_crowded_out_by_descents_from_its_bests():
    assert typical(rastrigin, 400) < 0.01


def test_the_models_pay_on_a_small_budget():
    def terraces(x):
        return np.log(0.1 + bowl(np.round(x, 2) - 0.004)) - np.log(0.1)

    with_neither = typical(terraces, 60, dim=4, without="surrogate trust-region")
    assert typical(terraces, 60, dim=4, without="trust-region") < 0.2 * with_neither
    assert typical(terraces, 60, dim=4) < 0.2 * with_neither


@pytest.mark.parametrize("search", ["sqp", "scan", "quadratic", "surrogate"])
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


def test_there_is_no_pull_toward_the_centre():
    spies = [Spy(lambda x: np.zeros(len(x))) for _ in range(30)]
    for seed, spy in enumerate(spies):
        minimize(spy, [(-1, 1)] * 5, max_evals=400, seed=seed, vectorized=True, without="surrogate")
    assert np.mean([np.abs(spy.points).mean() for spy in spies]) == pytest.approx(0.5, abs=0.04)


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


def to_digits(values, n=4):
    return np.array([float(f"{value:.{n}g}") for value in values])


@pytest.mark.parametrize(
    ("function", "is_inexact"),
    [
        (lambda x: (bowl(x), x[:, 0] - 3), False),
        (lambda x: (bowl(x), np.zeros(len(x))), False),
        (lambda x: to_digits(bowl(x), 7), True),
        (lambda x: (bowl(x), to_digits(x[:, 0] - 3)), True),
        (lambda x: (to_digits(bowl(x)), x[:, 0] - 3), True),
        (lambda x: to_digits(bowl(x - 1)), True),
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
    for seed in range(3):
        engine = Engine([(-5, 5)] * 3, x0=[2, 2, 2], seed=seed)
        drive(engine, function, 35)
        spent = {name: n_evals for name, n_evals, _ in engine.searches}
        assert engine.run.traits.inexact == is_inexact
        assert spent.get("trust-region", 0) > 5 if is_inexact else "trust-region" not in spent
