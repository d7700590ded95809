"""Every design that is evaluated or suggested keeps the rules, and the best is still found."""

import itertools
import threading
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint
from scipy.optimize import minimize as scipy_minimize
from support import Spy, bowl

from bfo_plugins import (
    Choice,
    Integer,
    LinearRule,
    Real,
    least_squares,
    minimize,
    optimize,
    read_journal,
    suggest,
)

QUICK = {"seed": 1, "surrogate_evals": 15}


def total_of(names, total):
    return LinearRule(dict.fromkeys(names, 1), total, total)


def nearest_to(ideal):
    weights = np.arange(1, len(ideal) + 1)
    return lambda design: weights @ (np.array(list(design.values())) - ideal) ** 2


@pytest.mark.parametrize(
    "ideal", [[0.1, 0.2, 0.3, 0.4], [0, 0.7, 0.3, 0], [0, 0, 0, 1], [1, 0, 0, 0]]
)
def test_a_mixture_sums_to_one_and_its_best_is_found_at_any_edge(ideal):
    variables = dict.fromkeys("abcd", (0, 1))
    result = optimize(
        nearest_to(ideal), variables, rules=total_of("abcd", 1), max_evals=150, **QUICK
    )
    shares = np.array(result.history[list("abcd")].tolist())
    assert np.abs(shares.sum(axis=1) - 1).max() < 1e-12
    assert shares.min() >= 0
    assert (result.fun < 1e-9, result.fun_error, result.nfev) == (True, 0, 150)


def test_a_share_enters_although_the_one_that_follows_from_the_others_is_at_zero():
    variables = {
        name: Real(0, 1, guess=guess) for name, guess in zip("abc", (1, 0, 0), strict=True)
    }
    options = {"rules": total_of("abc", 1), "local_search": ["sqp"], "max_evals": 50, "seed": 1}
    assert optimize(nearest_to([0.6, 0.6, -0.5]), variables, **options).x == pytest.approx(
        {"a": 7 / 15, "b": 8 / 15, "c": 0}, abs=1e-5
    )


@pytest.mark.parametrize(
    ("variable", "total", "ideal"),
    [(Integer(0, 40), 40, [3, 20, 0, 17]), (Real(0, 1, step=0.05), 1, [0.15, 0.5, 0, 0.35])],
)
def test_whole_numbers_and_steps_keep_their_total(variable, total, ideal):
    variables = dict.fromkeys("abcd", variable)
    result = optimize(
        nearest_to(ideal), variables, rules=total_of("abcd", total), max_evals=250, **QUICK
    )
    assert np.sum(result.history[list("abcd")].tolist(), axis=1) == pytest.approx(total, abs=1e-12)
    assert list(result.x.values()) == ideal


def test_an_equality_that_no_whole_variable_can_be_solved_for():
    rule = LinearRule({"a": 6, "b": 10, "c": 15}, 61, 61)
    allowed = {
        one for one in itertools.product(range(7), repeat=3) if np.dot(one, [6, 10, 15]) == 61
    }
    with pytest.warns(UserWarning, match=f"Only {len(allowed)} designs"):
        designs = suggest(dict.fromkeys("abc", Integer(0, 6)), n=9, rules=rule, seed=1)
    assert {tuple(design.values()) for design in designs} == allowed


KINDS = [
    lambda unit: Real(-unit, 3 * unit),
    lambda unit: Real(0, 4 * unit, step=unit / 2),
    lambda unit: Real(unit / 100, 3 * unit, log=True),
    lambda unit: Real(0, None, guess=2 * unit),
    lambda unit: unit,
]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.data())
def test_any_rules_that_one_design_keeps_are_kept_by_all(data):
    """That design has every variable at one unit."""
    units = data.draw(st.lists(st.sampled_from([1e-9, 1.0, 1e6]), min_size=4, max_size=4))
    kinds = [KINDS[0], *data.draw(st.lists(st.sampled_from(KINDS), min_size=3, max_size=3))]
    variables = {name: kind(unit) for name, kind, unit in zip("abcd", kinds, units, strict=True)}
    rules = []
    for _ in range(data.draw(st.integers(1, 3))):
        weights = data.draw(st.lists(st.integers(-3, 3), min_size=4, max_size=4))
        below, above = data.draw(st.sampled_from([(0, 0), (0, np.inf), (np.inf, 0.5), (0.1, 0.1)]))
        coefficients = dict(zip("abcd", np.divide(weights, units), strict=True))
        rules.append(LinearRule(coefficients, sum(weights) - below, sum(weights) + above))
    seen = []
    cost = nearest_to(np.zeros(4))
    options = {"rules": rules, "max_evals": 20, "seed": 1, "surrogate_evals": 3}
    result = optimize(lambda d: seen.append(d) or cost(d), variables, **options)
    assert len(seen) == 20 or "No untried point" in result.message
    for design, rule in itertools.product(seen, rules):
        terms = [weight * design[name] for name, weight in rule.coefficients.items()]
        rounding = 1e-9 * (1 + np.abs(terms).sum())
        assert rule.lower - rounding <= sum(terms) <= rule.upper + rounding
    for design, (name, variable) in itertools.product(seen, variables.items()):
        if isinstance(variable, Real):
            assert variable.lower <= design[name] <= (variable.upper or np.inf)


@pytest.mark.parametrize("options", [{}, {"batch_size": 5}, {"preset": "mbfoa", "pop_size": 6}])
def test_functions_and_linear_rules_and_limits_together(options):
    def simulate(design):
        assert is_buildable(design)
        return {"f": -design["a"] - 2 * design["b"], "heat": design["b"] - design["c"]}

    def is_buildable(design):
        return design["kind"] == "cast" or design["b"] < 0.1

    variables = dict.fromkeys("abc", (0, 1)) | {"kind": Choice(["cast", "welded"])}
    options = {"max_evals": 90, "seed": 1, "limits": {"heat": (None, 0.2)}} | options
    result = optimize(simulate, variables, rules=[total_of("abc", 1), is_buildable], **options)
    assert (result.nfev, result.nfail) == (90, 0)
    assert result.outputs["heat"] <= 0.2
    if "preset" not in options:  # where a paper's preset ends after so few evaluations is luck
        assert result.fun == pytest.approx(-1.2, abs=0.01)


@pytest.mark.slow
def test_a_function_stays_in_this_process():
    def is_allowed(design, lock=threading.Lock()):  # noqa: B008
        return design["a"] > 0.5

    with ProcessPoolExecutor(1) as pool:
        result = optimize(len, {"a": (0, 1)}, rules=is_allowed, workers=pool, max_evals=4)
    assert result.history["a"].min() > 0.5


def test_a_function_that_allows_very_few_designs():
    def is_near(design):
        return abs(design["a"] - 0.3) < 0.01 and abs(design["b"] - 0.7) < 0.01

    variables = dict.fromkeys("ab", (0, 1))
    result = optimize(nearest_to([0.305, 0.7]), variables, rules=is_near, max_evals=40, **QUICK)
    assert (result.nfev, result.fun < 1e-8) == (40, True)
    assert all(map(is_near, suggest(variables, n=3, rules=is_near, seed=1)))


def test_a_guess_leads_to_others_that_no_random_draw_would_find():
    def is_near(design):
        return all(abs(value - 0.3) < 0.002 for value in design.values())

    designs = suggest(dict.fromkeys("abc", Real(0, 1, guess=0.3)), n=3, rules=is_near, seed=1)
    assert list(map(is_near, designs)) == [True] * 3


@pytest.mark.parametrize(
    ("ideal", "said"), [([0.5, 0.3, 0.2], ""), ([0.5, 0.5, -1], " At the lower bound: c.")]
)
def test_a_variable_that_follows_from_others_is_at_a_bound_only_if_it_is(ideal, said):
    options = {"rules": total_of("abc", 1), "max_evals": 60, "seed": 1}
    result = optimize(nearest_to(ideal), dict.fromkeys("abc", (0, 1)), **options)
    assert result.message == "Found a feasible point." + said


def test_with_noisy_false_a_small_space_is_used_up_and_the_run_ends():
    options = {"rules": total_of("abc", 3), "noisy": False, "max_evals": 14, **QUICK}
    result = optimize(nearest_to([1, 1, 1]), dict.fromkeys("abc", Integer(0, 3)), **options)
    assert len(set(result.history[list("abc")][:10].tolist())) == 10
    assert (result.nfev, result.success) == (10, True)


@pytest.mark.parametrize("way_in", [partial(optimize, len), suggest])
@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        (total_of("ab", 9), r"No design can keep rules\[0\]"),
        ([len, LinearRule({"n": 2}, 3, 3)], r"No design can keep rules\[1\]"),
        (LinearRule({"n": 1}, 1.2, 1.8), "No design can keep"),
        (LinearRule({"fixed": 1}, upper=1), "No design can keep"),
        ([total_of("ab", 1), total_of("ab", 1.001)], "all the linear rules at once"),
        ([LinearRule({"a": 1, "b": -1}, 0.5), LinearRule({"b": 1}, 0.6)], "at once"),
        (lambda design: design["a"] > 1, r"rules\[0\] said no to all"),
        (lambda design: design["a"] - 1, "must return True or False"),
        (total_of("ax", 1), "Unknown variable in a rule: 'x'"),
        (total_of(["kind"], 1), "write a function"),
        ("a + b <= 1", "must be a LinearRule or a function"),
    ],
)
def test_rules_that_nothing_can_keep_are_an_error_at_once(way_in, rules, cause, monkeypatch):
    monkeypatch.setattr("bfo_plugins._api.named.rules.MOST_DRAWS", 1000)
    variables = {"a": (0, 1), "b": (0, 1), "n": Integer(0, 9), "fixed": 2, "kind": Choice([1, 2])}
    with pytest.raises((TypeError, ValueError), match=cause):
        way_in(variables, rules=rules)


def test_a_large_offset_does_not_loosen_a_rule():
    moment = Integer(1_700_000_000_000, 1_700_000_001_000)
    rule = LinearRule({"end": 1, "start": -1}, lower=100)
    variables = {"start": moment, "end": moment}
    result = optimize(lambda d: d["end"] - d["start"], variables, rules=rule, max_evals=40, **QUICK)
    assert result.history["f"].min() >= 100


@pytest.mark.parametrize(("guess", "top"), [(1, 1e8), (1e-9, 1)])
def test_a_rule_may_need_an_open_variable_far_from_its_guess(guess, top):
    variables = {"a": Real(0, None, guess=guess), "b": (0, top)}
    designs = suggest(variables, n=3, rules=LinearRule({"a": 1, "b": 1}, 2 * top), seed=1)
    assert min(design["a"] + design["b"] for design in designs) >= 2 * top


def test_a_guess_that_is_moved_keeps_a_sensible_scale():
    variables = dict.fromkeys("ab", Real(0, None, guess=50))
    designs = suggest(variables, n=8, rules=LinearRule({"a": 1, "b": -1}, 200), seed=1)
    assert np.median([design["b"] for design in designs]) > 0.1


# Through minimize.


def test_a_kept_simplex_of_many_variables_is_not_left_to_a_lucky_draw():
    ideal = np.append([0, 0], np.full(12, 0.07))
    spy, rest = (
        Spy(lambda x: bowl(1 + x - ideal)),
        LinearConstraint(np.ones(14), ub=1, keep_feasible=True),
    )
    result = minimize(spy, [(0, 1)] * 14, constraints=rest, max_evals=250, seed=1)
    assert spy.points.sum(axis=1).max() <= 1
    assert result.fun < 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_kept_equalities_and_inequalities_give_slsqps_answer(seed):
    rng = np.random.default_rng(seed)
    matrix, inside = rng.normal(size=(4, 5)), rng.uniform(-1, 1, 5)
    lower, upper = matrix @ inside - [0, 0, 0.1, np.inf], matrix @ inside + [0, 0, 0.1, 0.3]
    kept, spy = LinearConstraint(matrix, lower, upper, keep_feasible=True), Spy()
    result = minimize(spy, [(-2, 2)] * 5, constraints=kept, max_evals=120, seed=seed)
    apart = [LinearConstraint(matrix[rows], lower[rows], upper[rows]) for rows in ([0, 1], [2, 3])]
    theirs = scipy_minimize(bowl, inside, bounds=[(-2, 2)] * 5, constraints=apart, tol=1e-12)
    values = spy.points @ matrix.T
    assert ((lower - 1e-12 <= values) & (values <= upper + 1e-12)).all()
    assert np.abs(spy.points).max() <= 2
    assert (result.fun, result.maxcv) == (pytest.approx(theirs.fun, rel=1e-6), 0)
    assert [len(one) for one in result.constr] == [4]


def test_a_whole_total_needs_no_keep_feasible_and_goes_on_from_a_journal_or_a_result(tmp_path):
    total, spy = LinearConstraint(np.ones(4), 30, 30), Spy(lambda x: bowl(x - [2, 20, 0, 4]))
    options = {"bounds": [(0, 30)] * 4, "constraints": total, "integrality": True, **QUICK}
    first = minimize(spy, max_evals=40, journal=tmp_path / "run", **options)
    result = minimize(spy, max_evals=200, journal=tmp_path / "run", **options)
    assert (len(spy.points), set(spy.points.sum(axis=1)), result.fun) == (200 + 1, {30}, 0)
    resumed = minimize(spy, max_evals=200, resume=first, constraints=total)
    assert resumed.history["f"].tolist() == read_journal(tmp_path / "run")["f"].tolist()


def test_a_whole_total_that_nothing_meets_is_broken_least_and_a_kept_one_is_an_error():
    options = {"bounds": [(0, 3)] * 2, "integrality": True, "max_evals": 30, **QUICK}
    result = minimize(bowl, constraints=LinearConstraint([1, 1], 9, 9), **options)
    assert (result.x.tolist(), result.success) == ([3, 3], False)
    with pytest.raises(ValueError, match="No point within the bounds"):
        minimize(bowl, constraints=LinearConstraint([1, 1], 9, 9, keep_feasible=True), **options)
    result = minimize(bowl, constraints=LinearConstraint([1, 1], 9, keep_feasible=True), **options)
    assert (result.nfev, result.success, "keep_feasible" in result.message) == (0, False, True)


def test_a_guess_that_breaks_a_kept_constraint_is_moved_and_a_fit_keeps_it_too():
    spy, total = (
        Spy(lambda p: p - [3, 5, 9]),
        LinearConstraint(np.ones(3), 11, 11, keep_feasible=True),
    )
    fit = least_squares(spy, [1, 1, 1], constraints=total, max_evals=120, seed=1)
    assert spy.points.sum(axis=1) == pytest.approx(11)
    assert fit.x == pytest.approx([1, 3, 7], abs=1e-4)


def test_a_guess_that_the_rules_take_to_0_keeps_its_scale():
    variables = {"a": Real(-1e-9, 3e-9), "b": Real(0, None, guess=2e-9)}
    rules = [LinearRule({"a": 1e9, "b": 1e9}, 3, 3), LinearRule({"a": 1e9}, 3 - 1e-9)]
    assert optimize(lambda d: d["b"], variables, rules=rules, max_evals=5, **QUICK).success
