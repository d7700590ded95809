"""A run that goes on, from a result or from a journal, never mixes two problems."""

import dataclasses
import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning
from support import Spy, bowl, ripples, two_bowls

from bfo_plugins import Preset, Recipe, hookimpl, least_squares, minimize

BOUNDS = [(-5, 5)] * 2
QUICK = {"surrogate_evals": 0}


@pytest.fixture(params=["resume", "journal"])
def go_on(request, tmp_path):
    """Runs with the ``first`` keywords, and returns what comes of going on with the ``second``."""

    def run(first, second, function=bowl, n_first=40):
        def counted(*arguments):
            calls.append(arguments)
            return function(*arguments)

        calls = []
        journal = {"journal": tmp_path / "run.jsonl", "seed": 1, **QUICK}
        if request.param == "journal":
            minimize(function, BOUNDS, max_evals=n_first, **journal, **first)
            way = journal
        else:
            result = minimize(function, BOUNDS, max_evals=n_first, seed=1, **QUICK, **first)
            way = {"resume": pickle.loads(pickle.dumps(result))}
        try:
            return minimize(counted, BOUNDS, max_evals=60, **way, **second)
        except ValueError:
            assert not calls
            raise

    return run


def linear(top):
    return LinearConstraint([[1, 1]], -np.inf, top)


def in_args(top):
    return {"type": "ineq", "fun": lambda x, top: top - x.sum(), "args": (top,)}


def in_a_closure(top):
    return NonlinearConstraint(lambda x: x.sum() - top, -np.inf, 0)


def kept(top):
    return NonlinearConstraint(lambda x: x.sum() - top, -np.inf, 0, keep_feasible=True)


def equality(top):
    return {"type": "eq", "fun": lambda x: x.sum() - top}


def yes_or_no(top):
    return NonlinearConstraint(lambda x: float(x.sum() <= top), 1, np.inf)


def failing_beyond(top):
    return NonlinearConstraint(lambda x: 0.0 if x.sum() <= top else np.nan, -1, 1)


def noisy(top, seed=None):
    rng = np.random.default_rng(seed)
    return NonlinearConstraint(lambda x: x.sum() - top + rng.normal(0, 0.05), -np.inf, 0)


def forgiving(top):
    """It gives a value even for None."""
    return NonlinearConstraint(lambda x: np.nan_to_num(np.array(x, float)).sum() - top, -np.inf, 0)


FORMS = [forgiving, linear, in_args, in_a_closure, kept, equality, yes_or_no, failing_beyond]


@pytest.mark.parametrize("form", [*FORMS, lambda top: noisy(top, seed=top)])
def test_a_tighter_constraint_is_refused(go_on, form):
    with pytest.raises(ValueError, match="from another problem"):
        go_on({"constraints": form(3)}, {"constraints": form(0)})


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("n_first", [1, 40])
def test_the_same_constraint_is_taken(go_on, form, n_first):
    assert go_on({"constraints": form(1)}, {"constraints": form(1)}, n_first=n_first).nfev == 60


@pytest.mark.parametrize("seed", range(8))
def test_the_same_noisy_constraint_is_taken(go_on, seed):
    first, second = ({"constraints": noisy(1, [seed, i])} for i in range(2))
    assert go_on(first, second, n_first=55).nfev == 60


def test_a_change_is_noticed_after_a_single_evaluation(go_on):
    with pytest.raises(ValueError, match="from another problem"):
        go_on({"constraints": in_a_closure(3)}, {"constraints": in_a_closure(2.999)}, n_first=1)


def test_a_change_that_touches_only_the_middle_of_a_front_is_noticed(go_on):
    def with_a_gap(width):
        gap = NonlinearConstraint(lambda x: float(abs(x[0]) < width), -np.inf, 0)
        return {"n_obj": 2, "constraints": gap}

    with pytest.raises(ValueError, match="from another problem"):
        go_on(with_a_gap(0), with_a_gap(0.4), two_bowls, n_first=150)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (linear(1), ()),
        ((), linear(1)),
        (in_a_closure(1), NonlinearConstraint(lambda x: [x.sum() - 1, 0], -np.inf, 0)),
    ],
)
def test_another_number_of_constraints_is_refused(go_on, first, second):
    with pytest.raises(ValueError, match="from another problem"):
        go_on({"constraints": first}, {"constraints": second})


def test_a_constraint_that_works_only_after_the_objective_is_taken_with_a_warning(go_on):
    def problem():
        def simulate(x, stresses):
            stresses[x.tobytes()] = x.sum()
            return bowl(x)

        stresses = {}
        limit = NonlinearConstraint(lambda x: stresses[x.tobytes()], -np.inf, 1)
        return {"args": (stresses,), "constraints": limit}, simulate

    (first, simulate), (second, _) = problem(), problem()
    with pytest.warns(OptimizeWarning, match="cannot be checked .* KeyError"):
        assert go_on(first, second, simulate).nfev == 60


def test_a_constraint_that_reads_what_the_objective_left_is_taken_with_a_warning(go_on):
    def simulate(x):
        last["stress"] = x.sum()
        return bowl(x)

    last = {}
    options = {"constraints": NonlinearConstraint(lambda x: last["stress"], -np.inf, 1)}
    with pytest.warns(OptimizeWarning, match="does not use its x"):
        assert go_on(options, options, simulate).nfev == 60


def test_a_journal_notices_a_constraint_that_has_eased_away_from_the_best(tmp_path):
    def run(top):
        limit = NonlinearConstraint(lambda x: max(0, x[0] - top), -np.inf, 0)
        minimize(bowl, BOUNDS, constraints=limit, max_evals=40, seed=1, journal=tmp_path / "run")

    run(0.5)
    with pytest.raises(ValueError, match="from another problem"):
        run(4)


def test_an_argument_that_the_objective_changes_itself_is_no_other_problem(go_on):
    def counting(x, calls):
        calls["n"] += 1
        return bowl(x)

    options = {"args": ({"n": 0},)}
    assert go_on(options, options, counting).nfev == 60


@pytest.mark.parametrize(("first", "second"), [((), (3,)), ((3,), ())])
def test_an_argument_that_is_added_or_dropped_is_refused(go_on, first, second):
    with pytest.raises(ValueError, match="other numbers"):
        go_on({"args": first}, {"args": second}, lambda x, shift=0: bowl(x - shift))


def test_the_result_that_a_callback_got_knows_its_problem_too():
    def keep(intermediate_result):
        stored.append(pickle.dumps(intermediate_result))

    stored = []
    minimize(shifted, BOUNDS, (1,), max_evals=20, callback=keep)
    with pytest.raises(ValueError, match="other numbers"):
        minimize(shifted, BOUNDS, (2,), resume=pickle.loads(stored[0]))


@dataclasses.dataclass
class Steel:
    stiffness: float
    contraction: float


def shifted(x, shift):
    return bowl(x - np.mean(np.asarray(shift)))


@pytest.mark.parametrize(
    "form",
    [
        float,
        np.float32,
        lambda a: [2e11, a],
        lambda a: np.append(np.arange(99), a),
        lambda a: pd.DataFrame({"name": ["a", "b"], "load": [a, 2]}),
        lambda a: {"loads": [[1, 2], [a]]},
        lambda a: Steel(2e11, a),
        lambda a: None if a == 1 else a,
    ],
)
def test_other_numbers_in_the_objectives_args_are_refused(go_on, form):
    with pytest.raises(ValueError, match=r"other numbers in .*args\[0\] of the objective"):
        go_on({"args": (form(1),)}, {"args": (form(1.001),)}, lambda x, _: bowl(x))


@pytest.mark.parametrize(
    ("first", "second"),
    [("one/folder", "another"), (True, False), (0.1 + 0.2, 0.3), (np.nan, np.nan)],
)
def test_arguments_that_are_no_data_and_last_digits_may_differ(go_on, first, second):
    assert go_on({"args": (first,)}, {"args": (second,)}, lambda x, _: bowl(x)).nfev == 60


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.permutations([1.0, 2.0, 4.0, 8.0]))
def test_the_order_of_the_data_counts(data):
    first = minimize(shifted, BOUNDS, ([1.0, 2.0, 4.0, 8.0],), max_evals=1)
    if data == sorted(data):
        assert minimize(shifted, BOUNDS, (data,), max_evals=2, resume=first).nfev == 2
    else:
        with pytest.raises(ValueError, match="other numbers"):
            minimize(shifted, BOUNDS, (data,), max_evals=2, resume=first)


@pytest.mark.parametrize(("first", "second"), [("2.1", "2.2"), (None, 3)])
def test_another_version_of_the_objective_is_refused(go_on, first, second):
    with pytest.raises(ValueError, match=f"objective_version {first!r}"):
        go_on({"objective_version": first}, {"objective_version": second})


def test_the_same_version_is_taken(go_on):
    assert go_on({"objective_version": 2}, {"objective_version": "2"}).nfev == 60


def test_a_fit_to_other_data_or_of_another_version_is_refused(tmp_path):
    def fit(data, **options):
        return least_squares(lambda p, y: p - y, [1, 1], kwargs={"y": data}, **options)

    first = fit([2, 3], max_evals=20, journal=tmp_path / "fit", objective_version="a")
    for way in ({"resume": first}, {"journal": tmp_path / "fit"}):
        with pytest.raises(ValueError, match="other numbers"):
            fit([2, 4], objective_version="a", **way)
        with pytest.raises(ValueError, match="objective_version"):
            fit([2, 3], objective_version="b", **way)


LEVY = Preset(base="mbfoa", slots={"direction": "levy"})


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ({}, {"preset": "bfoa"}, "preset, 'forager'"),
        ({"preset": "bfoa"}, {"preset": "forager"}, "preset, 'bfoa'"),
        ({"preset": LEVY}, {"preset": Preset(base="mbfoa")}, "preset"),
        ({"preset": "mbfoa"}, {"preset": Recipe("mbfoa", pop_size=9)}, "preset"),
        ({}, {"integrality": [1, 0]}, "integrality"),
        ({"integrality": True}, {"integrality": False}, "integrality"),
        ({}, {"log": True}, "log"),
        ({}, {"n_obj": 2}, "n_obj"),
        ({}, {"bounds": Bounds(-4, 5)}, "bounds"),
    ],
)
def test_a_setting_that_differs_is_refused(first, second, cause):
    earlier = minimize(bowl, BOUNDS, max_evals=5, **first)
    with pytest.raises(ValueError, match=f"A resumed run keeps its {cause}"):
        minimize(bowl, resume=earlier, max_evals=9, **second)


@pytest.mark.parametrize(
    "options",
    [
        {"preset": "bfoa", "integrality": [1, 0], "log": False, "bounds": Bounds([-5, -5], 5)},
        {"preset": LEVY},
        {"noisy": True, "init": "sobol", "without": ["scan"]},
        {"preset": Recipe("mbfoa", pop_size=9)},
    ],
)
def test_the_same_settings_may_be_given_again_or_left_out(options):
    result = minimize(bowl, **{"bounds": BOUNDS} | options, max_evals=5)
    result = minimize(bowl, resume=result, max_evals=9)
    assert minimize(bowl, resume=result, max_evals=12, **options).nfev == 12


@pytest.mark.parametrize("stop", [{"max_evals": 30}, {"target": 12, "batch_size": 8}])
def test_resuming_leaves_the_earlier_result_as_it_was(stop):
    first = minimize(ripples, BOUNDS, seed=1, **stop, **QUICK)
    before = first.nfev, first.engine.max_evals, first.engine.best.f
    options = {"max_evals": 80, "batch_size": stop.get("batch_size")}
    once, twice = (minimize(ripples, resume=first, **options) for _ in range(2))
    assert (first.engine.n_evals, first.engine.max_evals, first.engine.best.f) == before
    assert once.nfev == len(once.history) == 80
    assert once.history["f"].tolist() == twice.history["f"].tolist()


def test_a_run_that_can_no_longer_be_copied_goes_on_with_a_warning():
    class Locking:
        @hookimpl
        def bfo_evaluated(self):
            self.lock = threading.Lock()

    spy = Spy()
    options = {"preset": "mbfoa", "pop_size": 6, "x0": [[3, 3]] * 6, "seed": 1}
    first = minimize(spy, BOUNDS, target=2, plugins=[Locking()], **options)
    assert (first.success, first.nfev) == (True, len(spy.points))
    with pytest.warns(OptimizeWarning, match="cannot be copied"):
        assert minimize(bowl, resume=first, max_evals=300).nfev == 300
