"""A run that goes on, from a result or from a journal, never mixes two problems."""

import contextlib
import functools
import itertools
import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning
from support import Spy, bowl, ripples, two_bowls

from bfo_plugins import Integer, Preset, Recipe, hookimpl, least_squares, minimize, optimize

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
        path = tmp_path / "run.jsonl"
        journal = {"journal": path, "seed": 1, **QUICK}
        if request.param == "journal":
            minimize(function, BOUNDS, max_evals=n_first, **journal, **first)
            way = journal
        else:
            result = minimize(function, BOUNDS, max_evals=n_first, seed=1, **QUICK, **first)
            way = {"resume": pickle.loads(pickle.dumps(result))}
        stored = path.read_bytes() if path.exists() else None
        try:
            return minimize(counted, BOUNDS, max_evals=60, **way, **second)
        except ValueError:
            assert len(calls) <= 16
            assert stored == (path.read_bytes() if path.exists() else None)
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


def test_a_constraint_that_works_only_after_the_objective_is_taken(go_on):
    def problem():
        def simulate(x, stresses):
            stresses[x.tobytes()] = x.sum()
            return bowl(x)

        stresses = {}
        limit = NonlinearConstraint(lambda x: stresses[x.tobytes()], -np.inf, 1)
        return {"args": (stresses,), "constraints": limit}, simulate

    (first, simulate), (second, _) = problem(), problem()
    assert go_on(first, second, simulate).nfev == 60


def test_a_constraint_that_reads_what_the_objective_left_is_taken(go_on):
    def simulate(x):
        last["stress"] = x.sum()
        return bowl(x)

    last = {}
    options = {"constraints": NonlinearConstraint(lambda x: last["stress"], -np.inf, 1)}
    assert go_on(options, options, simulate).nfev == 60


def test_an_argument_that_the_objective_changes_itself_is_no_other_problem(go_on):
    def counting(x, calls):
        calls["n"] += 1
        return bowl(x)

    options = {"args": ({"n": 0},)}
    assert go_on(options, options, counting).nfev == 60


@pytest.mark.parametrize(("first", "second"), [((), (3,)), ((3,), ())])
def test_an_argument_that_is_added_or_dropped_is_refused(go_on, first, second):
    with pytest.raises(ValueError, match=r"its best point gave .* verify=False"):
        go_on({"args": first}, {"args": second}, lambda x, shift=0: bowl(x - shift))


def test_the_result_that_a_callback_got_knows_its_problem_too():
    def keep(intermediate_result):
        stored.append(pickle.dumps(intermediate_result))

    stored = []
    minimize(shifted, BOUNDS, (1,), max_evals=20, callback=keep)
    with pytest.raises(ValueError, match=r"its best point gave .* verify=False"):
        minimize(shifted, BOUNDS, (2,), resume=pickle.loads(stored[0]))


def shifted(x, shift):
    return bowl(x - np.mean(np.asarray(shift)))


@pytest.mark.parametrize(
    ("first", "second", "shift_of"),
    [
        (1, 1.000001, float),
        ("steel", "oak", len),
        (True, False, float),
        (pd.DataFrame({"load": [1, 2]}), pd.DataFrame({"load": [1, 3]}), np.mean),
    ],
)
def test_any_argument_that_changes_the_values_is_refused(go_on, first, second, shift_of):
    with pytest.raises(ValueError, match="its best point gave"):
        go_on({"args": (first,)}, {"args": (second,)}, lambda x, a: ripples(x) + shift_of(a))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shift", [0, 15])
def test_noise_is_told_from_a_change(go_on, shift, seed):
    rng = np.random.default_rng(seed)

    def noisy_bowl(x, offset):
        return bowl(x) + offset + rng.normal()

    with pytest.raises(ValueError, match="now gives") if shift else contextlib.nullcontext():
        go_on({"args": (0,)}, {"args": (shift,)}, noisy_bowl)


def test_a_best_point_that_now_fails_is_refused(go_on):
    with pytest.raises(ValueError, match="now fails"):
        go_on({"args": (0,)}, {"args": (np.nan,)}, lambda x, offset: bowl(x) + offset)


@pytest.mark.parametrize(
    "form", [float, lambda a: np.array([1, a]), lambda a: {"one": {"v": [a]}, "two": {"v": 1}}]
)
def test_a_further_output_that_has_changed_is_refused(go_on, form):
    with pytest.raises(ValueError, match=r"the output '\w+' has changed"):
        go_on({"args": (1,)}, {"args": (2,)}, lambda x, a: (bowl(x), {"more": form(a)}))


def test_timings_and_texts_among_the_outputs_are_no_change(go_on):
    clock = itertools.count(1.7e9, 1e-3)

    def timed(x, folder):
        return bowl(x), {
            "now": next(clock) + len(folder) * 1e5,
            "folder": folder,
            "job": len(folder),
        }

    assert go_on({"args": ("here",)}, {"args": ("there",)}, timed).nfev == 60


def test_the_check_is_one_call_outside_the_budget_and_can_be_turned_off(tmp_path):
    unbroken = minimize(ripples, BOUNDS, max_evals=60, seed=1)
    first = minimize(ripples, BOUNDS, max_evals=30, seed=1, journal=tmp_path / "run")
    for verify, way in [(True, {"journal": tmp_path / "run"}), (False, {"resume": first})]:
        spy = Spy(ripples)
        result = minimize(spy, BOUNDS, max_evals=60, seed=1, verify=verify, **way)
        assert len(spy.points) == 30 + verify
        assert result.history["f"].tolist() == unbroken.history["f"].tolist()


@pytest.mark.parametrize(
    ("first", "second"),
    [("one/folder", "another"), (True, False), (4, 8)],
)
def test_arguments_that_do_not_change_the_values_may_differ(go_on, first, second):
    assert go_on({"args": (first,)}, {"args": (second,)}, lambda x, _: bowl(x)).nfev == 60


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
        with pytest.raises(ValueError, match=r"its best point gave .* verify=False"):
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


class Step:
    def __init__(self, size, more=None):
        self.size, self.more = size, more

    @hookimpl
    def bfo_step(self):
        return self.size


@pytest.mark.parametrize(
    "form",
    [
        lambda size: {"preset": "bfoa", "step": Step(size)},
        lambda size: {"preset": "bfoa", "plugins": [Step(np.array([[size, 0.1]]))]},
        lambda size: {"preset": "bfoa", "step": Step(0.1, more={size})},
        lambda size: {"preset": "bfoa", "step": Step(0.1, more=functools.partial(max, size))},
        lambda size: {"preset": "bfoa", "step": Step(0.1, more=bowl if size < 0.2 else ripples)},
        lambda size: {"preset": Recipe("bfoa", step=Step(size))},
        lambda size: {"preset": Preset(slots={"step": Step(size)})},
        lambda size: {"preset": Recipe("bfoa", equality_tolerance=size)},
    ],
)
def test_a_plugin_may_be_given_again_but_not_with_other_parameters(form):
    first = pickle.loads(pickle.dumps(minimize(bowl, BOUNDS, max_evals=5, **form(0.1))))
    assert minimize(bowl, resume=first, max_evals=9, **form(0.1)).nfev == 9
    with pytest.raises(ValueError, match="A resumed run keeps its"):
        minimize(bowl, resume=first, max_evals=9, **form(0.2))


@pytest.mark.filterwarnings("ignore:An evaluation failed")
def test_catch_batch_size_and_vectorized_are_kept():
    class FoldedError(Exception):
        pass

    def fragile(x):
        if len(spy.batches) % 3 == 2:
            raise FoldedError
        return bowl(x)

    spy = Spy(fragile)
    options = {"catch": FoldedError, "batch_size": 4, "vectorized": True}
    first = pickle.loads(pickle.dumps(minimize(spy, BOUNDS, max_evals=12, **options)))
    assert minimize(spy, resume=first, max_evals=40).nfail > first.nfail
    assert {len(batch) for batch in spy.batches[-7:]} == {4}


def test_the_same_seed_and_start_change_nothing_and_others_are_used():
    def later_points(**options):
        result = minimize(ripples, resume=first, max_evals=90, **options)
        return result.history[["x0", "x1"]][20:].tolist()

    first = minimize(ripples, BOUNDS, x0=[3, 3], max_evals=20, seed=1)
    assert later_points(seed=1, x0=[3, 3]) == later_points() != later_points(seed=2)
    assert (4, -4) in later_points(x0=[4, -4])
    assert minimize(ripples, resume=first, max_evals=30, x0=[1, 1], f0=0).fun == 0


def test_a_function_among_the_rules_must_be_given_again_and_must_allow_the_answer():
    def go_on(*rules):
        return optimize(lambda d: -d["a"], {"a": (0, 9)}, rules=rules, max_evals=30, resume=first)

    first = optimize(lambda d: -d["a"], {"a": (0, 9)}, rules=[lambda d: d["a"] < 5], max_evals=20)
    assert go_on(lambda d: d["a"] < 5).history["a"].max() < 5
    with pytest.raises(ValueError, match="among its rules"):
        go_on()
    with pytest.raises(ValueError, match="now breaks a rule"):
        go_on(lambda d: d["a"] < first.x["a"])


def test_a_fixed_parameter_keeps_its_value():
    first = least_squares(lambda p: p - [2, 3], [1, 1], fixed=[1], max_evals=20)
    with pytest.raises(ValueError, match=r"keeps x\[1\] fixed at 1: for 3"):
        least_squares(lambda p: p - [2, 3], [1, 3], resume=first)


def test_a_fixed_object_is_judged_by_what_it_gives_and_not_by_its_text(tmp_path):
    def run(**columns):
        variables = {"a": (0, 9), "data": pd.DataFrame(columns)}
        options = {"journal": tmp_path / "run", "max_evals": 12}
        return optimize(lambda d: ((d["data"]["y"] - d["a"]) ** 2).sum(), variables, **options)

    run(y=[1, 2], note=["a", "b"])
    assert run(y=[1, 2], note=["c", "d"]).success
    with pytest.raises(ValueError, match=r"another problem.* earlier="):
        run(y=[1, 3], note=["a", "b"])


def test_points_that_a_rule_had_excluded_are_tried_once_it_allows_them():
    def run(rule, **options):
        return optimize(lambda d: abs(d["a"] - 8), {"a": Integer(0, 30)}, rules=[rule], **options)

    assert run(lambda d: True, resume=run(lambda d: d["a"] > 15)).x == {"a": 8}


def test_other_residuals_are_refused_although_their_cost_is_the_same():
    def residuals(p, sign):
        return sign * (p - np.array([1, 2, 6]))

    first = least_squares(residuals, [1], args=(1,), max_evals=20)
    with pytest.raises(ValueError, match="the residuals have changed"):
        least_squares(residuals, [1], args=(-1,), resume=first)


@pytest.mark.filterwarnings("ignore:An evaluation failed")
def test_a_refusal_names_the_error_with_which_the_best_point_fails(go_on):
    with pytest.raises(ValueError, match="ZeroDivisionError"):
        go_on({"args": (1,)}, {"args": (0,), "catch": Exception}, lambda x, a: 1 / a + bowl(x))
