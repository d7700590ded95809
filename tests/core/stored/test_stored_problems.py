"""What 0.3.0 stored of a noisy run, an order, open bounds and a fit opens whole and goes on."""

import json
import pickle
import shutil

import numpy as np
import pytest
import scipy.optimize
from stored_objects import decay, noisy_bowl, ring, valley
from support import FIXTURES, Spy, bowl, drive, ripples, two_bowls, unpacked

from bfo_plugins import Permutation, least_squares, minimize, read_journal

STORED = unpacked("runs-0.3.0.pickle.xz")
BOUNDS = [(-5, 5)] * 3
SHORTEST_TOUR = ring(np.arange(24))
LEAST_COST = scipy.optimize.least_squares(decay, [3, 1, 1]).cost


def stored_result(name):
    return pickle.loads(STORED["results"][name][0])


def stored_engine(name):
    """The engine, and the three points that it had out."""
    return pickle.loads(STORED["engines"][name][0])


@pytest.mark.parametrize("name", STORED["results"])
def test_a_stored_result_is_whole(name):
    result, facts = stored_result(name), STORED["results"][name][1]
    for field in ("x", "fun", "fun_error", "nfev", "searches"):
        assert np.asarray(result[field]).tolist() == facts[field], field
    assert result.history["x0"].tolist() == facts["x0"]
    assert result.engine.best.x.tolist() == facts["x"]


@pytest.mark.parametrize("name", STORED["engines"])
def test_a_stored_engine_is_whole(name):
    engine, out = stored_engine(name)
    facts = STORED["engines"][name][1]
    assert engine.best.x.tolist() == facts["x"]
    assert (engine.best.f, engine.best_error) == pytest.approx((facts["f"], facts["error"]))
    assert engine.n_evals == facts["n_evals"]
    # Of the two former searches that it replaces, one becomes the trust region.
    assert engine.run.search_names.count("trust-region") == 1
    renamed = {"response": "trust-region"}
    searches = [(renamed.get(name, name), *counts) for name, *counts in facts["searches"]]
    assert engine.searches.tolist() == searches
    assert len(engine.askers(out.tickets)) == 3


def test_a_noisy_result_resumes():
    before = stored_result("noisy")
    result = minimize(noisy_bowl(2), max_evals=1200, resume=stored_result("noisy"))
    assert result.history["f"][:150].tolist() == before.history["f"].tolist()
    assert bowl(result.x) < 0.1
    assert 0 < result.fun_error < before.fun_error


def test_a_result_of_an_order_resumes():
    assert stored_result("order").fun > 1.5 * SHORTEST_TOUR
    result = minimize(ring, max_evals=2500, resume=stored_result("order"))
    assert result.fun == pytest.approx(SHORTEST_TOUR)


def test_a_result_with_open_bounds_resumes():
    result = minimize(valley, max_evals=1200, vectorized=True, resume=stored_result("open bounds"))
    assert result.x == pytest.approx([1, 1, 1], abs=1e-4)
    assert result.engine.run.space.open_above.tolist() == [True, True, False]


def test_a_fit_resumes():
    assert stored_result("fit").cost > 10 * LEAST_COST
    result = least_squares(decay, [20, 9, -4], max_evals=600, resume=stored_result("fit"))
    assert result.cost == pytest.approx(LEAST_COST)


def test_a_result_that_stopped_within_a_batch_resumes():
    before = stored_result("in mid batch")
    spy = Spy(ripples)
    result = minimize(spy, max_evals=600, batch_size=8, resume=stored_result("in mid batch"))
    assert len(spy.points) == 1 + 600 - before.nfev
    assert result.history["f"][: before.nfev].tolist() == before.history["f"].tolist()
    assert result.fun < 0.5 * before.fun


@pytest.mark.parametrize(
    ("name", "function", "true_value", "good_enough"),
    [
        ("noisy", noisy_bowl(2), bowl, 0.1),
        ("order", ring, ring, SHORTEST_TOUR + 1e-9),
        ("open bounds", valley, valley, 1e-9),
    ],
    ids=["noisy", "order", "open bounds"],
)
def test_a_stored_engine_takes_the_results_that_were_out(name, function, true_value, good_enough):
    engine, out = stored_engine(name)
    engine.tell(out.tickets, function(out.x))
    drive(engine, function, engine.max_evals)
    assert true_value(engine.best.x[None])[0] < good_enough


def test_the_stored_engine_of_a_fit_takes_residuals():
    engine, out = stored_engine("fit")
    while len(out.x):
        with np.errstate(over="ignore"):
            residuals = np.array([decay(x) for x in out.x])
            costs = (residuals**2).sum(axis=1) / 2
        engine.tell(out.tickets, costs, residuals=residuals)
        out = engine.ask()
    assert engine.best.f == pytest.approx(LEAST_COST)


@pytest.mark.parametrize(
    ("name", "solve", "function", "options"),
    [
        ("noisy", minimize, noisy_bowl(2), {"bounds": BOUNDS}),
        ("order", minimize, ring, {"bounds": Permutation(8), "batch_size": 4}),
        ("fit", least_squares, decay, {"x0": [20, 9, -4]}),
        ("front", minimize, two_bowls, {"bounds": BOUNDS, "n_obj": 2}),
    ],
    ids=["noisy", "order", "fit", "front"],
)
def test_a_stored_journal_is_whole_and_goes_on(name, solve, function, options, tmp_path):
    path = shutil.copy(FIXTURES / f"journal-0.3.0-{name}.jsonl", tmp_path / "run.jsonl")
    _, *lines = map(json.loads, path.read_text().splitlines())
    firsts = [line["x"][0] for line in lines]
    assert read_journal(path)["x0"].tolist() == firsts
    spy = Spy(function)
    result = solve(spy, journal=path, max_evals=60, **options)
    assert result.nfev == 60
    assert 1 <= len(spy.points) - (60 - len(lines)) <= (16 if name == "noisy" else 2)
    assert result.history["x0"][: len(lines)].tolist() == firsts
