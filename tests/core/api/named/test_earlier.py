"""Earlier results guide a run, and its answer is still one that it has measured."""

import numpy as np
import pymoo.optimize
import pytest
from support import Box, bowl

from bfo_plugins import Integer, optimize, read_journal
from bfo_pymoo import BFO

VARIABLES = {"depth": (1, 5), "width": (0, 3)}
GOALS = {"minimize": "mass", "limits": {"sag": (None, 1)}, "seed": 1}
BOTH = {"minimize": ["mass", "sag"], "seed": 1, "surrogate_evals": 0}


class Beam:
    """A model whose sag is off by a factor. It keeps the designs that it was given."""

    def __init__(self, factor=1.0):
        self.factor, self.designs = factor, []

    def __call__(self, design):
        self.designs.append(design)
        mass = 3 * design["depth"] + (design["width"] - 1) ** 2
        return {"mass": mass, "sag": self.factor * 8 / design["depth"] ** 3}


@pytest.mark.parametrize("batch_size", [None, 4])
@pytest.mark.parametrize("factor", [0.7, 1.0, 1.4])
@pytest.mark.parametrize("max_evals", [1, 80])
def test_the_answer_has_been_measured_by_this_call(factor, max_evals, batch_size):
    earlier, beam = optimize(Beam(factor), VARIABLES, **GOALS, max_evals=60).history, Beam()
    options = {"earlier": earlier, "max_evals": max_evals, "batch_size": batch_size}
    result = optimize(beam, VARIABLES, **GOALS, **options)
    assert len(beam.designs) == result.nfev == max_evals
    assert result.x in beam.designs
    assert result.outputs == beam(result.x)
    assert result.success == (result.outputs["sag"] <= 1)
    if max_evals > 1:
        assert result.fun == pytest.approx(6, abs=0.05)
        assert ("only as hints" in result.message) == (factor != 1)


def test_a_row_with_a_typing_error_gives_way_to_the_next():
    rows = [{"n": n, "f": abs(n - 700)} for n in (100, 400, 700, 900)] + [{"n": 5, "f": -695}]
    result = optimize(
        lambda d: abs(d["n"] - 700), {"n": Integer(0, 999)}, earlier=rows, max_evals=3
    )
    assert (result.x, result.fun) == ({"n": 700}, 0)


def test_rows_with_fewer_digits_than_the_function_gives_still_agree():
    rows = [{"a": a, "f": round(np.cosh(a), 4)} for a in (-2.1, -0.3, 0.9, 1.7)]
    result = optimize(lambda d: np.cosh(d["a"]), {"a": (-3, 3)}, earlier=rows, max_evals=1)
    assert (result.fun, result.message) == (np.cosh(-0.3), "Found a feasible point.")


@pytest.mark.parametrize("factor", [0.7, 1.0])
@pytest.mark.parametrize("max_evals", [20, 150])
def test_so_has_each_design_of_a_front(factor, max_evals):
    earlier, beam = optimize(Beam(factor), VARIABLES, **BOTH, max_evals=150).history, Beam()
    result = optimize(beam, VARIABLES, **BOTH, earlier=earlier, max_evals=max_evals)
    assert len(result.x) > 5
    assert all(design in beam.designs for design in result.x)
    assert result.outputs == [beam(design) for design in result.x]
    assert set(result.history["search"]) > {"earlier", "colony"}  # it has searched too


def test_under_noise_earlier_repeats_are_not_reported_as_this_calls():
    def noisy(design):
        calls.append(design["a"])
        return design["a"] + rng.normal(0, 0.5)

    rng, calls = np.random.default_rng(1), []
    rows = [{"a": 0.5, "f": rng.normal(0.5, 0.5)} for _ in range(30)]
    result = optimize(noisy, {"a": (0, 9)}, earlier=rows, noisy=True, max_evals=30, seed=1)
    assert np.isclose(calls, result.x["a"], rtol=1e-9).any()


def test_a_failed_row_stays_failed_if_the_objective_is_a_variable():
    def wall(design):
        return None if design["t"] < 3 else {"sag": 1 / design["t"]}

    rows = [{"t": 1.0, "status": "failed: no finite value"}, {"t": 4.0, "status": "ok"}]
    result = optimize(wall, {"t": (0, 10)}, minimize="t", earlier=rows, max_evals=1)
    assert (result.x, result.history["bfo_status"][0]) == ({"t": 4}, "failed: no finite value")


@pytest.mark.parametrize("way", ["journal", "resume"])
def test_a_run_that_goes_on_keeps_its_rows_and_takes_further_ones(way, tmp_path):
    def run(max_evals, earlier, **options):
        options |= {"earlier": earlier, "max_evals": max_evals}
        return optimize(Beam(), VARIABLES, **GOALS, **options)

    designs = [{"depth": 3.0, "width": 2.0}, {"depth": 4.0, "width": 1.0}, {"depth": 2, "width": 1}]
    *rows, best = [design | Beam()(design) for design in designs]
    path = tmp_path / "run"
    first = run(4, rows, journal=path)
    assert read_journal(path)["mass"].tolist() == first.history["mass"].tolist()
    again = {"journal": path} if way == "journal" else {"resume": first}
    for earlier in (rows, None):
        assert (
            run(9, earlier, **again).history["mass"].tolist()
            == run(9, rows).history["mass"].tolist()
        )
    result = run(14, [*rows, best], **again)
    assert (result.fun, result.history["search"].tolist().count("earlier")) == (6, 3)


def test_pymoo_checks_a_starting_population_that_has_values():
    stale = pymoo.optimize.minimize(Box(lambda x: bowl(x) - 9), BFO(), ("n_eval", 60), seed=1).pop
    result = pymoo.optimize.minimize(Box(bowl), BFO(sampling=stale), ("n_eval", 40), seed=1)
    assert result.F[0] == bowl(result.X)
    assert "only as hints" in result.message


@pytest.mark.parametrize("factor", [0.7, 1.4])
def test_a_history_that_holds_outdated_rows_is_not_taken_for_noise(factor):
    coarse = optimize(Beam(factor), VARIABLES, **GOALS, max_evals=40)
    fine = optimize(Beam(), VARIABLES, **GOALS, max_evals=80, earlier=coarse.history)
    result = optimize(Beam(), VARIABLES, **GOALS, max_evals=3, earlier=fine.history)
    assert (result.fun, result.message) == (pytest.approx(6, abs=0.05), "Found a feasible point.")


def test_earlier_results_do_not_put_the_descents_off():
    earlier = optimize(Beam(0.7), VARIABLES, **GOALS, max_evals=40).history
    result = optimize(Beam(), VARIABLES, **GOALS, max_evals=20, earlier=earlier, sensing="none")
    assert "sqp" in result.history["search"][40:]


def test_the_same_seed_does_not_pay_for_the_earlier_designs_while_their_best_is_checked():
    options = {**GOALS, "max_evals": 16, "batch_size": 8, "seed": 1}
    earlier = optimize(Beam(), VARIABLES, **options).history
    designs = optimize(Beam(), VARIABLES, **options, earlier=earlier).history[list(VARIABLES)]
    assert len(set(designs[:16].tolist()) & set(designs[16:].tolist())) == 1
