"""The record: no point is paid for twice, and the answer is never forgotten or outdated."""

import copy
import pickle

import numpy as np
import pymoo.optimize
import pytest
from scipy.optimize import OptimizeWarning, rosen
from support import Box, Spy, bowl, drive, ripples, two_bowls

from bfo_plugins import Engine, Integer, minimize, optimize
from bfo_plugins._state import evaluations
from bfo_plugins.toolkit import LocalSearch
from bfo_pymoo import BFO


class Forgetful(LocalSearch):
    """It asks for the same few points over and over, also within one batch."""

    weight = 1.0

    def search(self, start, space, rng):
        results = yield rng.integers(3, size=(5, space.dim)) / 2
        x = space.decode(results.position)
        came = results.f < np.inf
        assert results.f[came] == pytest.approx(bowl(x)[came])


def n_repeats(points):
    return len(points) - len(np.unique(points, axis=0))


def test_rounded_values_with_a_small_integer():
    spy = Spy(lambda x: float(f"{1 + rosen(x[:3]) + 5 * (x[3] - 1) ** 2:.4g}"))
    options = {"integrality": [0, 0, 0, 1], "noisy": False, "surrogate_evals": 20}
    minimize(spy, [(-2, 2)] * 3 + [(0, 2)], max_evals=400, seed=1, **options)
    assert (len(spy.points), n_repeats(spy.points)) == (400, 0)


@pytest.mark.parametrize("n_workers", [1, 7])
def test_twins_that_are_out_together_cost_one_evaluation_and_a_copy_remembers(n_workers):
    engine = Engine([(-5, 5)] * 2, seed=1, noisy=False, max_evals=150, plugins=[Forgetful()])
    rng = np.random.default_rng(1)
    out = []
    told = []
    while engine.n_evals < 150:
        out += zip(*engine.ask(n_workers - len(out)), strict=True)
        engine = pickle.loads(pickle.dumps(engine)) if len(told) % 25 == 0 else engine
        ticket, x = out.pop(rng.integers(len(out)))
        engine.tell(ticket, np.nan if x[0] == 5 else bowl(x))
        told.append(x)
    assert (len(told), len(out), n_repeats(told)) == (150, 0, 0)
    assert engine.accounts[-1].n_free + engine.accounts[1].n_free > 10


def test_through_pymoo():
    problem = Box(bowl, n_var=2)
    algorithm = BFO(noisy=False, plugins=[Forgetful()])
    pymoo.optimize.minimize(problem, algorithm, ("n_eval", 150), seed=1)
    assert (len(problem.spy.points), n_repeats(problem.spy.points)) == (150, 0)


def test_a_small_space_is_used_up_before_any_point_comes_again():
    engine = Engine([(0, 3)] * 2, integrality=True, seed=1, noisy=False)
    points = drive(engine, bowl, 40, size=1)
    assert (len(points), n_repeats(points[:16])) == (40, 0)


@pytest.mark.parametrize("integrality", [True, [1, 0, 1]])
@pytest.mark.parametrize("batch_size", [None, 5])
def test_by_default_only_the_probe_repeats_a_point(integrality, batch_size):
    options = {"integrality": integrality, "batch_size": batch_size, "plugins": [Forgetful()]}
    result = minimize(bowl, [(-5, 5)] * 3, max_evals=200, seed=1, surrogate_evals=9, **options)
    searched = result.history[result.history["search"] != "probe"][["x0", "x1", "x2"]]
    assert len(set(searched.tolist())) == len(searched) > 185


@pytest.mark.parametrize("batch_size", [None, 5])
def test_a_run_ends_once_it_has_tried_every_point_unless_they_are_noisy(batch_size):
    def run(deviation):
        options = {"integrality": True, "max_evals": 60, "seed": 1, "batch_size": batch_size}
        return minimize(lambda x: 1 + bowl(x) + deviation * rng.normal(), [(0, 2)] * 2, **options)

    rng = np.random.default_rng(1)
    exact = run(0)
    assert (exact.success, exact.fun, exact.nfev) == (True, 1, 9 + 2)  # two look for noise
    assert "No untried point" in exact.message
    assert run(0.1).nfev == 60


def test_a_long_run_keeps_its_answers_outputs(monkeypatch):
    def simulate(design):
        return {"f": abs(design["a"] - 500), "field": np.full(3, design["a"])}

    monkeypatch.setattr(evaluations, "MAX_ROWS", 30)
    variables = {"a": Integer(0, 10**6, guess=500)}
    result = optimize(simulate, variables, max_evals=300, preset="bfoa", seed=1)
    assert result.outputs["field"].tolist() == [500] * 3
    assert (len(result.history), result.history["f"][0]) == (30, 0)


def test_a_long_run_keeps_its_front(monkeypatch):
    monkeypatch.setattr(evaluations, "MAX_ROWS", 30)
    engine = Engine([(-5, 5)] * 2, n_obj=2, seed=1, surrogate_evals=0)
    drive(engine, two_bowls, 600)
    assert len(engine.front.f) > 30
    assert np.array_equal(engine.front.f, two_bowls(engine.front.x))


def test_copies_share_their_past_and_not_their_futures():
    engine = Engine([(-5, 5)] * 2, "bfoa", seed=1)
    drive(engine, bowl, 2000)
    twins = [copy.deepcopy(engine) for _ in range(20)]
    assert len(pickle.dumps(twins)) < 5 * len(pickle.dumps(engine))
    for place, one in enumerate([engine, *twins[:2]]):
        one.adopt([place, 0], -1 - place)
    assert [one.best.x[0] for one in [engine, *twins[:2]]] == [0, 1, 2]


def test_a_search_reads_the_latest_results_and_the_best_before_them():
    engine = Engine([(0, 100)], "bfoa", seed=1)
    engine.adopt(np.arange(100)[:, None], np.abs(np.arange(100) - 30.2))
    points = engine.run.results(latest=5, best=2)
    assert points.tickets.tolist() == [30, 31, 95, 96, 97, 98, 99]
    assert points.position[:, 0] == pytest.approx(points.tickets / 100)


@pytest.mark.parametrize("x", [[7, 0], [0.5, 0.5]], ids=["beyond a bound", "a fraction"])
def test_a_point_that_is_told_outside_the_space_is_never_the_answer(x):
    engine = Engine([(0, 1)] * 2, integrality=[0, 1], seed=1)
    tickets, asked = engine.ask(2)
    with pytest.warns(OptimizeWarning, match="1 of 2 told results cannot be used"):
        engine.tell(tickets, [-5, 1], x=[x, asked[1]])
    assert engine.best.f == 1


@pytest.mark.parametrize("size", [None, 4])
@pytest.mark.parametrize("kind", ["plain", "constrained", "front", "whole"])
def test_a_run_follows_a_function_that_changes(kind, size):
    def posed(x, shift):
        f = two_bowls(x - shift) if kind == "front" else ripples(x - shift)
        return (f + 5 * shift, x[:, :1] - 4) if kind == "constrained" else (f + 5 * shift,)

    options = {"n_obj": 1 + (kind == "front"), "integrality": kind == "whole"}
    engine = Engine([(-15, 15)] * 2, seed=1, surrogate_evals=0, **options)
    drive(engine, lambda x: posed(x, 0), 150, size)
    drive(engine, lambda x: posed(x, 2), 500, size)
    front = engine.front
    assert np.array_equal(front.f.ravel(), posed(front.x, 2)[0].ravel())
    assert "The function changed" in engine.outcome
    assert not engine.run.noisy


def test_under_noise_the_answer_is_from_after_a_change():
    rng = np.random.default_rng(1)
    engine = Engine([(-5, 5)] * 2, seed=1, max_evals=500, noisy=True)
    for offset, n_evals in [(0, 200), (50, 500)]:
        drive(engine, lambda x, offset=offset: bowl(x) + offset + rng.normal(size=len(x)), n_evals)
    assert engine.best.f == pytest.approx(50 + bowl(engine.best.x), abs=5)


def test_points_outside_the_bounds_do_not_count_as_tried():
    engine = Engine([(0, 5)], integrality=True, seed=1, noisy=False)
    engine.adopt(np.arange(7, 13)[:, None], np.ones(6))
    assert sorted(drive(engine, bowl, 6, size=1).ravel()) == [*range(6)]


def test_the_twin_of_an_excluded_point_keeps_its_violation():
    engine = Engine([(0, 5)], "bfoa", x0=[[1], [1]], pop_size=2, noisy=False, n_ineq=1)
    engine.exclude(engine.ask().tickets, g=[[2]])
    engine.ask()
    assert engine.run.colony.violation.tolist() == [2, 2]


def test_a_result_that_was_out_during_a_change_is_not_the_answer():
    engine = Engine([(-5, 5)] * 2, seed=1)
    slow, quick = engine.ask(2).tickets
    engine.run.evaluations.note_change(since=quick)
    engine.tell(quick, 10)
    engine.tell(slow, -5)
    assert engine.best.f == 10


def test_a_fraction_of_an_evaluation_is_no_room_in_the_budget():
    engine = Engine([(-5, 5)] * 2, seed=1)
    engine.max_evals = 2.5
    assert len(engine.ask(5).x) == 2


def test_pymoo_keeps_the_further_outputs_of_a_point_that_the_record_answered():
    problem = Box(bowl, n_var=2, vtype=float)
    algorithm = BFO("bfoa", noisy=False, sampling=np.zeros((4, 2)), pop_size=4)
    result = pymoo.optimize.minimize(problem, algorithm, ("n_gen", 1), seed=1)
    assert np.array_equal(result.pop.get("double"), 2 * result.pop.get("X"))


@pytest.mark.parametrize("is_an_outage", [False, True])
def test_a_best_that_has_begun_to_fail_is_given_up_unless_all_fail(is_an_outage):
    engine = Engine([(-5, 5)] * 2, seed=1, surrogate_evals=0)
    drive(engine, bowl, 60)
    drive(engine, lambda x: np.where((x[:, 0] > 0) | is_an_outage, np.nan, bowl(x)), 400)
    assert (engine.best.x[0] > 0) == is_an_outage
