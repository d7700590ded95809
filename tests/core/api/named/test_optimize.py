"""One call gives every output, and all that comes back is in the user's own words."""

import pickle
import re
from collections import namedtuple
from io import StringIO

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import OptimizeWarning

from bfo_lab import plot_history
from bfo_lab.cli import main
from bfo_lab.reporting.run_report import RunReport
from bfo_plugins import Choice, Integer, minimize, optimize, read_journal
from bfo_plugins.toolkit import LocalSearch

VARIABLES = {"width": (0, 4), "fingers": Integer(1, 5), "model": Choice(["slow", "fast"]), "vdd": 2}
GOALS = {"maximize": "speed", "limits": {"power": (None, 6)}}
QUICK = {"seed": 1, "surrogate_evals": 15}


def circuit(design):
    """With power at most p, the best is the fast model with 3 fingers and a width of p / 2."""
    speed = design["width"] + (design["model"] == "fast") - (design["fingers"] - 3) ** 2
    return {"speed": speed, "power": design["vdd"] * design["width"], "corner": "typical"}


class Counted:
    def __init__(self, function=circuit):
        self.function, self.designs = function, []

    def __call__(self, design):
        self.designs.append(dict(design))
        return self.function(design)


@pytest.fixture(scope="module")
def first():
    return optimize(circuit, VARIABLES, **GOALS, max_evals=90, **QUICK)


def test_the_result_has_the_design_the_outputs_and_the_users_sign(first):
    assert first.x == {"width": pytest.approx(3), "fingers": 3, "model": "fast", "vdd": 2}
    assert first.outputs == circuit(first.x)
    assert (first.fun, first.binding, first.success) == (first.outputs["speed"], ["power"], True)


def test_each_evaluation_is_one_call_and_one_row():
    counted = Counted()
    result = optimize(counted, VARIABLES, **GOALS, max_evals=30, **QUICK)
    table = pd.DataFrame(result.history)
    assert list(table)[:7] == [*VARIABLES, "speed", "power", "corner"]
    assert table[list(VARIABLES)].to_dict("records") == counted.designs
    assert table["speed"].tolist() == [circuit(design)["speed"] for design in counted.designs]
    assert ((table["violation"] > 0) == (table["power"] > 6)).all()
    assert result.nfev == len(counted.designs) == 30


def test_a_printed_result_shows_which_limits_bind(first):
    limits = {"power": (None, 6), "speed": (-50, 50)}
    result = optimize(
        circuit, VARIABLES, maximize="speed", limits=limits, earlier=first, max_evals=1
    )
    lines = [" ".join(line.split()) for line in str(pickle.loads(pickle.dumps(result))).split("\n")]
    assert {"model fast", "speed 4 maximised, from -50 to 50", "corner typical"} <= set(lines)
    assert "power 6 at most 6: binds" in lines


def test_the_units_of_a_limit_do_not_matter():
    def run(unit):
        def simulate(design):
            return {"f": design["a"] + design["b"], "g": unit * design["a"], "h": design["b"]}

        limits = {"g": (0.9 * unit, None), "h": (0.9, None)}
        result = optimize(simulate, {"a": (0, 1), "b": (0, 1)}, limits=limits, max_evals=30, seed=1)
        return result.history["violation"].tolist()

    assert run(2.0**-40) == run(1.0) == run(2.0**40)


def test_two_equal_limits_are_met_to_within_a_share_of_their_size():
    def simulate(design):
        return {
            "f": design["a"] ** 2 + design["b"] ** 2,
            "delay": 1e-9 * (design["a"] + design["b"]),
        }

    limits = {"delay": (1e-9, 1e-9)}
    result = optimize(simulate, {"a": (-2, 2), "b": (-2, 2)}, limits=limits, max_evals=80, seed=1)
    assert result.x == pytest.approx({"a": 0.5, "b": 0.5}, abs=1e-3)


def test_a_limit_that_cannot_be_met_is_named_in_its_own_units():
    result = optimize(
        circuit, VARIABLES, minimize="speed", limits={"power": (50, None)}, max_evals=60, **QUICK
    )
    assert not result.success
    assert "breaks the lower limit of power by 42." in result.message
    assert "at least 50: broken" in str(result)


def test_several_objectives_give_lists():
    result = optimize(circuit, VARIABLES, minimize="power", maximize="speed", max_evals=80, **QUICK)
    assert len(result.x) > 5
    assert result.outputs == [circuit(design) for design in result.x]
    assert result.fun == [[one["power"], one["speed"]] for one in result.outputs]
    assert (np.diff(result.fun, axis=0) > 0).all()  # more speed costs more power
    assert "of the front's" in str(result)


@pytest.mark.parametrize(
    ("wrapped", "goals"),
    [
        (lambda value: -value, {}),
        (lambda value: np.array([value]), {"maximize": "yield"}),
        (lambda value: pd.Series({"yield": value}), {"maximize": "yield"}),
        (lambda value: namedtuple("Out", "y")(np.float32(value)), {"maximize": ["y"]}),
    ],
)
def test_other_forms_of_answer(wrapped, goals):
    result = optimize(lambda d: wrapped(d["a"]), {"a": Integer(0, 3)}, **goals, max_evals=6)
    assert (result.x, abs(result.fun)) == ({"a": 3}, 3)


def test_a_variable_may_be_the_objective():
    goals = {"minimize": "width", "limits": {"power": (3, None)}}
    result = optimize(circuit, VARIABLES, **goals, max_evals=60, **QUICK)
    assert result.fun == result.x["width"] == pytest.approx(1.5)
    assert optimize(circuit, VARIABLES, **goals, earlier=result, max_evals=1).fun == result.fun


@pytest.mark.parametrize(
    "options", [{}, pytest.param({"catch": Exception, "workers": 2}, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize(
    ("goals", "cause"),
    [
        ({"maximize": "sped"}, "'sped'. Did you mean 'speed'.* corner, power, speed"),
        ({"maximize": "speed", "limits": {"Power": (0, 1)}}, "Did you mean 'power'"),
        ({}, "Say which output .* speed, power, corner"),
        ({"minimize": "corner"}, "'corner' must be real numbers"),
    ],
)
def test_a_misspelt_output_is_an_error_at_the_first_result(goals, cause, options):
    with pytest.raises(ValueError, match=cause) as caught:
        optimize(circuit, VARIABLES, **goals, **options)
    assert caught.value.bfo_result.nfev == 0


@pytest.mark.parametrize("failure", [None, {}, {"power": 1}, {"speed": 99, "power": np.nan}])
def test_after_that_a_missing_output_is_a_failure(failure):
    counted = Counted(lambda d: failure if len(counted.designs) % 3 == 0 else circuit(d))
    result = optimize(counted, VARIABLES, **GOALS, max_evals=30, **QUICK)
    assert (result.nfail, result.fun <= 4) == (10, True)


def test_infinity_keeps_a_limit_on_its_open_side():
    def simulate(design):
        return {"f": design["a"], "life": np.inf if design["a"] < 0.5 else 20}

    result = optimize(simulate, {"a": (0, 1)}, limits={"life": (10, None)}, max_evals=30, **QUICK)
    assert (result.nfail, result.outputs["life"]) == (0, np.inf)


def test_with_nothing_but_failures_there_is_no_design():
    result = optimize(lambda design: None, VARIABLES, **GOALS, max_evals=5)
    assert (result.x, result.outputs, result.success) == (None, {}, False)
    assert np.isnan(result.history["speed"]).all()


@pytest.mark.parametrize(
    "form",
    [
        lambda history: history,
        lambda history: pd.DataFrame(history).to_dict("records"),
        lambda history: pd.read_csv(StringIO(pd.DataFrame(history).to_csv())),
    ],
)
def test_earlier_rows_cost_no_call_and_are_judged_by_the_new_limit(first, form):
    counted, goals = Counted(), {"maximize": "speed", "limits": {"power": (None, 4)}}
    result = optimize(counted, VARIABLES, **goals, earlier=form(first.history), max_evals=1)
    allowed = first.history[first.history["power"] <= 4]
    assert len(counted.designs) == result.nfev == 1
    assert result.outputs["power"] <= 4
    assert result.fun >= allowed["speed"].max() - 1e-12
    assert (result.history["search"] == "earlier").sum() == 90
    assert ((result.history["violation"] > 0) == (result.history["power"] > 4)).all()
    again = optimize(circuit, VARIABLES, **goals, earlier=result.history, max_evals=30, **QUICK)
    assert (again.x["width"], len(again.history)) == (pytest.approx(2), 121)


@pytest.mark.parametrize(
    ("change", "rules"),
    [
        ({"width": 4.01}, ()),
        ({"vdd": 3}, ()),
        ({"power": None}, ()),
        ({}, lambda design: design["width"] != 1),
    ],
)
def test_an_earlier_row_that_is_no_design_of_this_problem_is_never_the_answer(change, rules):
    row = {"width": 1, "fingers": 3, "model": "fast", "speed": 99, "power": 1} | change
    with pytest.warns(OptimizeWarning, match="1 of the table's 1 rows are left out: row 0"):
        result = optimize(circuit, VARIABLES, **GOALS, rules=rules, earlier=[row], max_evals=5)
    assert result.fun < 99


def test_two_earlier_repeats_do_not_stand_against_far_better_designs():
    earlier = [{"a": 0.1, "y": 60}, {"a": 0.1, "y": 63}]
    options = {"maximize": "y", "earlier": earlier, "max_evals": 8, "seed": 1}
    assert optimize(lambda design: 58 + 35 * design["a"], {"a": (0, 1)}, **options).fun > 75


def test_the_users_names_win_over_those_of_the_history(tmp_path):
    def simulate(design):
        return {"seconds": design["status"] + 7, "status": -1.0, "outputs": 0}

    variables = {"status": (0, 1), "f": 3}
    result = optimize(
        simulate, variables, minimize="seconds", max_evals=5, journal=tmp_path / "run"
    )
    for history in (result.history, read_journal(tmp_path / "run")):
        assert (history["seconds"] == history["status"] + 7).all()
        assert (set(history["output_status"]), set(history["bfo_status"])) == ({-1}, {"ok"})
        assert RunReport(history).feasible.all()
    again = optimize(simulate, variables, minimize="seconds", max_evals=1, earlier=result.history)
    assert again.history.dtype.names == result.history.dtype.names


def test_a_journal_goes_on_and_is_shown_in_the_users_words(tmp_path, capsys):
    path, counted = tmp_path / "run.jsonl", Counted()
    whole = optimize(circuit, VARIABLES, **GOALS, max_evals=30, **QUICK)
    for max_evals in (17, 30):
        result = optimize(counted, VARIABLES, **GOALS, max_evals=max_evals, journal=path, **QUICK)
    assert (len(counted.designs), result.x, result.outputs) == (30 + 1, whole.x, whole.outputs)
    columns = [*VARIABLES, "speed", "power", "corner", "violation"]
    assert read_journal(path)[columns].tolist() == whole.history[columns].tolist()
    assert '"model": "fast"' in path.read_text()
    main(["show", str(path), "--html", str(tmp_path / "run.html")])
    best = capsys.readouterr().out.split("The highest single value")[1].splitlines()
    assert [cell.strip() for cell in best[2].split("|")[1:5]] == [
        "speed",
        "width",
        "fingers",
        "model",
    ]
    assert float(best[4].split("|")[1]) == pytest.approx(result.fun)
    assert result.x["model"] in best[4]


@pytest.mark.parametrize("way", ["journal", "resume"])
@pytest.mark.parametrize(
    "change",
    [
        {"limits": {"power": (None, 5)}},
        {"limits": {"speed": (None, 6)}},
        {"maximize": None, "minimize": "speed"},
        {"variables": VARIABLES | {"vdd": 3}},
        {"variables": VARIABLES | {"model": Choice(["fast", "slow"])}},
        {"rules": lambda design: design["width"] > 3.5},
    ],
)
def test_another_problem_is_refused(way, change, tmp_path):
    options = {"variables": VARIABLES, **GOALS, "journal": tmp_path / "run", "max_evals": 9}
    result = optimize(circuit, **options, seed=1)
    if way == "resume":
        options |= {"journal": None, "resume": result}
    with pytest.raises(ValueError, match=r"another problem|keeps its variables"):
        optimize(circuit, **options | change)


def test_an_interrupted_run_is_resumed_with_its_earlier_rows(first):
    def interrupted(design):
        if len(counted.designs) == 7:
            raise KeyboardInterrupt
        return circuit(design)

    counted, options = Counted(interrupted), {**GOALS, "max_evals": 15}
    whole = optimize(circuit, VARIABLES, earlier=first.history[:9], **options, **QUICK)
    with pytest.raises(KeyboardInterrupt) as caught:
        optimize(counted, VARIABLES, earlier=first.history[:9], **options, **QUICK)
    stopped = pickle.loads(pickle.dumps(caught.value.bfo_result))
    result = optimize(circuit, VARIABLES, resume=stopped, **options)
    assert result.history["speed"].tolist() == whole.history["speed"].tolist()
    with pytest.raises(ValueError, match="result of optimize"):
        minimize(sum, resume=stopped)


def test_the_target_the_callback_and_the_bar_have_the_users_sign(capsys):
    seen = []

    def watch(intermediate_result):
        seen.append((intermediate_result.fun, circuit(intermediate_result.x)["speed"]))

    result = optimize(
        circuit, VARIABLES, **GOALS, target=3.9, callback=watch, progress=True, **QUICK
    )
    assert (result.success, result.fun >= 3.9, result.nfev < 100) == (True, True, True)
    assert seen
    assert all(shown == true for shown, true in seen)
    assert re.search(r"speed \d", capsys.readouterr().err)


def test_the_plot_rises_for_what_is_maximised_and_takes_any_name(first, tmp_path):
    (axes,) = RunReport(first.history).progress().axes
    assert (axes.get_ylabel(), axes.lines[-1].get_ydata()[-1]) == ("speed", first.fun)
    odd = optimize(
        lambda d: {"$\\nope$": 1}, {"a": Choice(["$\\x$", "<b>"])}, minimize="$\\nope$", max_evals=2
    )
    plot_history(odd, tmp_path / "odd.png")
    assert "<b>" not in RunReport(odd.history).html("odd")


def test_under_noise_the_outputs_are_means():
    def noisy(design):
        return {"gain": -((design["a"] - 1) ** 2) + rng.normal(0, 0.1), "heat": rng.normal(5, 1)}

    rng = np.random.default_rng(1)
    result = optimize(noisy, {"a": (-3, 3)}, maximize="gain", max_evals=150, **QUICK)
    repeats = result.history[np.isclose(result.history["a"], result.x["a"], rtol=1e-9, atol=0)]
    assert len(repeats) >= 5
    assert result.outputs == {"gain": result.fun, "heat": pytest.approx(repeats["heat"].mean())}
    assert (result.x["a"], "+/-" in str(result)) == (pytest.approx(1, abs=0.3), True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:An evaluation failed")
def test_workers_catch_presets_and_plugins():
    class Nearby(LocalSearch):
        def search(self, start, space, rng):
            yield start.position + 0.1 * rng.standard_normal((2, space.dim))

    def fragile(design):
        return {}["mesh"] if design["fingers"] == 1 else circuit(design)

    options = {
        "preset": "mbfoa",
        "pop_size": 6,
        "plugins": [Nearby()],
        "catch": KeyError,
        "seed": 1,
    }
    result = optimize(fragile, VARIABLES, **GOALS, workers=2, timeout=60, max_evals=60, **options)
    assert result.nfail == (result.history["fingers"] == 1).sum() > 0
    assert "Nearby" in result.history["search"]
    assert result.outputs == circuit(result.x)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"limits": {"power": 6}}, r"must be a pair, such as \(75, None\)"),
        ({"limits": {"power": (6, 1)}}, "reversed"),
        ({"limits": [("power", 6)]}, "must be a dict"),
        ({"minimize": "speed"}, "named twice"),
        ({"minimize": True}, "output's name"),
        ({"minimize": "power", "target": 1}, "one objective"),
        ({"x0": [1]}, "give the variables a guess"),
        ({"constraints": []}, "limits on outputs"),
        ({"earlier": "run.csv"}, "read_csv"),
        ({"earlier": [{"width": 1, "fingers": 1, "model": "fast"}]}, "lacks a column.*'speed'"),
    ],
)
def test_a_mistake_is_named_before_any_call(options, cause):
    counted = Counted()
    with pytest.raises((TypeError, ValueError), match=cause):
        optimize(counted, VARIABLES, maximize="speed", **{"max_evals": 3} | options)
    assert not counted.designs
