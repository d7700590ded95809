"""An exact limit can be met exactly, and an equality holds in any units."""

import pickle

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint
from support import digits

from bfo_plugins import Engine, Integer, minimize, optimize, read_journal


@pytest.mark.parametrize(
    ("price", "budget"),
    [
        (lambda n: 20 * n, 100),
        (lambda n: 0.3 * n**2, 0.3 * 25),
        (lambda n: 7 * np.ceil(n / 5), 7),
    ],
)
@pytest.mark.parametrize("error", [lambda f: f, lambda f: float(digits(f, 4))])
def test_a_budget_that_whole_parts_meet_exactly_is_spent(price, budget, error):
    def design(d):
        return {"f": error(10 - d["n"] + (d["a"] - 2) ** 2), "price": price(d["n"])}

    variables = {"n": Integer(1, 10), "a": (0, 5)}
    result = optimize(design, variables, limits={"price": (None, budget)}, max_evals=150, seed=1)
    assert (result.x["n"], result.success) == (5, True)


def test_so_is_a_decimal_one_that_floating_point_just_misses():
    def design(d):
        return {"f": -d["n"], "price": 0.07 * d["n"]}  # five cost 0.35000000000000003

    assert optimize(design, {"n": Integer(1, 9)}, limits={"price": (None, 0.35)}).x == {"n": 5}


def test_so_is_one_for_parts_that_the_function_counts_itself():
    price = NonlinearConstraint(lambda x: 20 * np.floor(x[0]), -np.inf, 100)
    options = {"constraints": price, "max_evals": 200, "seed": 1}
    result = minimize(lambda x: (x[1] - 2) ** 2 - np.floor(x[0]), [(1, 10), (0, 5)], **options)
    assert np.floor(result.x[0]) == 5


def test_a_margin_for_a_rounded_output_costs_no_whole_part():
    def design(d):
        return {"f": d["a"] / 100 - d["n"], "load": float(digits(20 * d["n"] + d["a"], 4))}

    variables = {"n": Integer(1, 10), "a": (0, 5)}
    result = optimize(design, variables, limits={"load": (None, 100)}, max_evals=200, seed=1)
    rows = result.history[result.history["violation"] == 0]
    assert result.x["n"] == rows["n"].max()


def balanced(unit, **options):
    """The most flow at which a balance is 0 is 0.2 units."""

    def flows(d):
        return {"flow": d["a"] + d["b"], "balance": d["a"] + d["b"] - 0.2 * unit}

    variables = {"a": (0, unit), "b": (0, unit)}
    options = {"maximize": "flow", "limits": {"balance": (0, 0)}, "seed": 1} | options
    return optimize(flows, variables, **options)


@pytest.mark.parametrize("unit", [1e-15, 1e-9, 1e-5, 1e-2, 1, 1e9])
def test_an_equality_with_a_limit_of_0_holds_in_any_units(unit):
    result = balanced(unit, max_evals=120)
    assert result.success
    assert result.fun == pytest.approx(0.2 * unit, rel=2e-3, abs=0)


@pytest.mark.parametrize(
    "ending", [{"max_evals": 1}, {"max_evals": 2}, {"max_evals": 40, "target": 5e-6}]
)
def test_a_run_that_ends_at_once_claims_no_balance_either(ending):
    assert not balanced(1e-5, **ending).success


def test_a_given_tolerance_holds_as_it_is():
    assert balanced(1e-5, max_evals=60, equality_tolerance=1e-4).fun > 1.9e-5


def test_each_equality_has_its_own_tolerance_and_a_guess_that_meets_it_does_not_shrink_that():
    balances = NonlinearConstraint(lambda x: [x[0] + x[1] - 2, 3e-7 * (x[1] - x[2])], 0, 0)
    options = {"x0": [1, 1, 1], "constraints": balances, "max_evals": 100, "seed": 1}
    result = minimize(lambda x: (x[2] - 1.5) ** 2, [(0, 2)] * 3, **options)
    assert result.x == pytest.approx([0.5, 1.5, 1.5], abs=1e-3)
    first, second = result.engine.run.slack[:2]
    assert first == 1e-4
    assert 1e-12 < second < 2e-10  # the second balance varies by 1.2e-6


def test_an_identity_that_holds_but_for_rounding_is_always_met():
    shares = NonlinearConstraint(lambda x: (x / x.sum()).sum(), 1, 1)
    result = minimize(np.sum, [(1, 2)] * 5, constraints=shares, max_evals=100, seed=1)
    assert not result.history["violation"].any()


def test_so_is_one_that_holds_but_for_single_precision():
    error = NonlinearConstraint(lambda x: float(np.float32(x[0])) - x[0], 0, 0)
    result = minimize(lambda x: x @ x, [(-5, 5)] * 2, constraints=error, max_evals=150, seed=1)
    assert (result.success, result.fun < 0.1) == (True, True)


def test_a_journal_knows_of_a_tolerance_that_changed_after_its_last_result(tmp_path):
    result = balanced(1e-5, max_evals=2, journal=tmp_path / "run")
    assert read_journal(tmp_path / "run")["violation"].all()
    assert "unless you give equality_tolerance" in result.message
    assert balanced(1e-5, max_evals=60, journal=tmp_path / "run").success


def test_the_history_the_journal_and_a_resumed_run_agree_on_the_tolerance(tmp_path):
    whole = balanced(1e-5, max_evals=60)
    first = balanced(1e-5, max_evals=30, journal=tmp_path / "run")
    assert (read_journal(tmp_path / "run")["violation"] == first.history["violation"]).all()
    for later in (
        balanced(1e-5, max_evals=60, journal=tmp_path / "run"),
        balanced(1e-5, max_evals=60, resume=pickle.loads(pickle.dumps(first))),
    ):
        assert later.fun == pytest.approx(whole.fun, rel=1e-3, abs=0)


def test_a_tolerance_for_each_equality_must_fit():
    engine = Engine([(0, 1)], equality_tolerance=[0.1, 0.2])
    with pytest.raises(ValueError, match="one number, or 3"):
        engine.tell(engine.ask(1).tickets, [0], h=[[0, 0, 0]])
