"""The standard suites, names that stand for several problems, and plain functions."""

import pickle
import sys
from functools import partial

import numpy as np
import pytest
from pytest import approx
from support import Spy, bowl

from bfo_lab import compare, get_problem, tune
from bfo_lab.problems import suites
from bfo_lab.problems.catalogue import SUITES

SMALL = {"budget": 20, "runs": 1, "jobs": 1, "progress": False}
POINTS = np.random.default_rng(1).uniform(-5, 5, (3, 10))


@pytest.fixture
def ioh():
    return pytest.importorskip("ioh")


@pytest.mark.parametrize("name", SUITES["bbob"] + SUITES["cec2022"])
def test_a_function_has_the_values_and_the_optimum_of_iohs(ioh, name):
    suite, number = name.split("/f")
    if suite == "bbob":
        theirs = ioh.get_problem(int(number), 1, 10)
    else:
        theirs = ioh.get_problem(1000 + int(number), 1, 10, ioh.ProblemClass.CEC2022)
    ours = pickle.loads(pickle.dumps(get_problem(name)))
    assert ours.evaluate(POINTS).ravel().tolist() == list(theirs(POINTS))
    assert (ours.xl.tolist(), ours.xu.tolist()) == (list(theirs.bounds.lb), list(theirs.bounds.ub))
    assert ours.evaluate(theirs.optimum.x) == approx([ours.best_known], abs=1e-8)


def test_cec_2017_has_its_29_functions_and_none_lies_below_its_optimum():
    pytest.importorskip("minionpy")
    comparison = compare(["pymoo:random"], "cec2017", **SMALL)
    assert [trial.optimum / 100 for trial in comparison.trials] == [1, *range(3, 31)]
    assert all(trial.best > trial.optimum for trial in comparison.trials)
    assert compare(["forager"], ["cec2017/f3"], **SMALL | {"budget": 2000}).trials[0].best == 300


@pytest.mark.slow
def test_each_run_on_bbob_has_another_instance_with_the_same_optimal_value(ioh):
    problem = get_problem("bbob/f1", 3)
    for seed in (1, 2, 3):
        best = ioh.get_problem(1, seed, 3).optimum.x
        assert problem.for_a_run(seed).evaluate(best) == approx([problem.best_known], abs=1e-10)
    options = SMALL | {"dim": 3, "runs": 3, "jobs": 2}
    same_points = compare(["nbfo"], ["bbob/f1"], **options)  # it starts from a fixed set
    assert len(set(same_points.values("bbob/f1", "nbfo"))) == 3


def test_a_suite_that_is_shifted_already_is_left_as_it_is(ioh):
    comparison = compare(["bfoa"], ["bbob/f1", "sphere"], shifted=True, **SMALL)
    assert comparison.problems == ["bbob/f1", "sphere (shifted)"]
    assert comparison.trials[0] == compare(["bfoa"], ["bbob/f1"], **SMALL).trials[0]


def test_a_tiny_error_counts_as_none_and_a_small_one_does_not(ioh):
    options = SMALL | {"dim": 2, "budget": 600, "target": 1e-8}
    solved, near = compare(["forager", "bfols,pop_size=9"], ["bbob/f2"], **options).trials
    assert solved.best == solved.optimum == approx(solved.trace[-1][1], abs=1e-8)
    assert near.best == near.trace[-1][1] > near.optimum


@pytest.mark.parametrize(
    ("name", "dim", "sizes"),
    [
        ("bbob/f1", 1, "2 to 1000"),
        ("cec2022/f1", 30, "2, 10 or 20"),
        ("cec2022/f6", 2, "10 or 20"),
        ("cec2017/f29", 20, "10, 30, 50 or 100"),
    ],
)
def test_a_size_that_a_suite_lacks_is_refused(name, dim, sizes):
    with pytest.raises(ValueError, match=f"{name} is defined for {sizes} variables"):
        get_problem(name, dim)


@pytest.mark.parametrize(("suite", "package"), [("bbob", "ioh"), ("cec2017", "minionpy")])
def test_without_the_extra_the_error_names_it(monkeypatch, suite, package):
    monkeypatch.setitem(sys.modules, package, None)
    suites._function.cache_clear()
    with pytest.raises(ValueError, match=f"extra 'suites'.*pip install {package}"):
        compare(["bfoa"], [suite], **SMALL)


def test_a_suites_name_stands_for_its_problems():
    comparison = compare(["bfoa"], ["sphere", "zhao", "zhao/f2", "zdt"], dim=3, **SMALL)
    zhao = [f"zhao/f{i}" for i in range(1, 9)]
    assert comparison.problems == ["sphere", *zhao, "zdt1", "zdt2", "zdt3", "zdt4", "zdt6"]


def tilt(x, weight=1.0):
    return weight * x.sum()


@pytest.mark.parametrize(
    ("problems", "options", "label", "dim"),
    [
        ([tilt], {"bounds": [(1, 2)] * 3}, "tilt", 3),
        (tilt, {"bounds": (1, 2), "dim": 4}, "tilt", 4),
        ((tilt, [(1, 2)] * 2), {}, "tilt", 2),
        ([(tilt, np.array([[1, 2]] * 2)), "sphere"], {}, "tilt", 2),
        ([tilt, "sphere"], {"bounds": (1, 2), "budget": 400}, "tilt", 10),
        ({"mine": (partial(tilt, weight=1.0), (1, 2))}, {"dim": 2}, "mine", 2),
        ({"mine": lambda *args: tilt(*args)}, {"bounds": (1, 2), "dim": 2}, "mine", 2),
        ({"mine": lambda x: x.sum()}, {"bounds": (1, 2), "dim": 2}, "mine", 2),
    ],
)
def test_a_plain_function_with_bounds_is_a_problem(problems, options, label, dim):
    comparison = compare(["forager"], problems, **SMALL | {"budget": 99} | options)
    assert comparison.values(label, "forager") == approx([dim], abs=1e-3)


def test_two_pairs_are_two_problems_and_need_two_names():
    pairs = [(tilt, (1, 2)), (bowl, (1, 2))]
    assert compare(["bfoa"], pairs, **SMALL).problems == ["tilt", "bowl"]
    with pytest.raises(ValueError, match="Two problems are called tilt"):
        compare(["bfoa"], [(tilt, (1, 2)), (tilt, (2, 3))], **SMALL)


def test_a_plain_function_is_called_once_for_each_evaluation_and_may_fail():
    spy = Spy(lambda x: None if x[0] < 1.5 else x.sum())
    problems = {"half": (spy, [(1, 2)] * 2)}
    comparison = compare(["bfols,pop_size=5", "pymoo:de,pop_size=5"], problems, **SMALL)
    assert len(spy.points) == 2 * 20
    assert all(2.5 <= trial.best < 4 for trial in comparison.trials)


def test_stored_runs_are_not_reused_for_other_bounds_or_another_function(tmp_path):
    def n_reused(function, bounds):
        options = SMALL | {"results": tmp_path / "runs.jsonl"}
        return compare(["bfoa"], {"mine": (function, bounds)}, **options).n_reused

    assert [n_reused(tilt, (1, 2)), n_reused(tilt, (1, 2))] == [0, 1]
    assert [n_reused(tilt, (1, 3)), n_reused(lambda x: x[0], (1, 2))] == [0, 0]

    def closure_over(data):
        return lambda x: tilt(x) + data.sum()

    data = np.zeros(2000)
    assert [n_reused(closure_over(data), (1, 2)) for _ in range(2)] == [0, 1]
    data[1000] = 1
    assert n_reused(closure_over(data), (1, 2)) == 0


def test_several_values_from_a_plain_function_are_refused():
    with pytest.raises(RuntimeError, match="must return one number, not 10"):
        compare(["bfoa"], [lambda x: x], bounds=(0, 1), **SMALL)


def test_tune_takes_a_plain_function():
    tuning = tune("bfoa", [tilt], bounds=(1, 2), slots=["step"], trials=2, test_runs=1, **SMALL)
    assert tuning.comparison.problems == ["tilt"]


@pytest.mark.slow
def test_a_lambda_is_a_problem_on_several_processes_too():
    options = SMALL | {"bounds": (1, 2), "dim": 2, "budget": 99, "jobs": 2}
    comparison = compare(["forager", "bfoa"], {"mine": lambda x: x.sum()}, **options)
    assert comparison.values("mine", "forager") == approx([2], abs=1e-3)
