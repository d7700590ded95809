"""A dict as the guess gives names throughout."""

import pickle

import numpy as np
import pytest
import scipy.optimize
from core.api.fitting.decay import EXACT, GUESS, decay, decay_by_name

from bfo_plugins import least_squares, read_journal

QUICK = {"max_evals": 120, "seed": 1}


def test_the_names_reach_every_part_of_the_result(tmp_path):
    seen = []
    journal = tmp_path / "fit.jsonl"
    fit = least_squares(decay_by_name, GUESS, callback=seen.append, journal=journal, **QUICK)
    plain = least_squares(decay, [1, 1, 1], **QUICK)
    assert fit.x == dict(zip(GUESS, plain.x, strict=True))
    assert fit.stderr == dict(zip(GUESS, plain.stderr, strict=True))
    assert {type(value) for value in fit.x.values()} == {float}
    assert list(seen[0]) == list(GUESS)
    for table in (fit.history, read_journal(journal)):
        assert table["rate"].tolist() == plain.history["x1"].tolist()
    with pytest.raises(ValueError, match="another problem: it has names"):
        least_squares(decay_by_name, dict(reversed(GUESS.items())), journal=journal)


def test_a_name_that_a_column_has_already_gets_a_prefix():
    guess = {"f": 1, "x_f": 1, "status": 1}
    first = least_squares(lambda p: decay(list(p.values())), guess, **QUICK)
    fit = least_squares(lambda p: decay(list(p.values())), guess, max_evals=150, resume=first)
    assert fit.history.dtype.names[:4] == ("x_x_f", "x_f", "x_status", "f")
    assert len(fit.history) == 150
    assert list(fit.x) == list(guess)


@pytest.mark.parametrize("fixed", [["rate"], "rate", [1], -2, [False, True, False], {"rate"}])
def test_a_fixed_parameter_stays_and_costs_no_degree_of_freedom(fixed):
    fit = least_squares(decay_by_name, GUESS, fixed=fixed, **QUICK)
    others = least_squares(lambda b: decay([b[0], 1, b[1]]), [1, 1], **QUICK)
    assert (fit.history["rate"] == 1).all()
    assert list(fit.stderr.values()) == pytest.approx(np.insert(others.stderr, 1, 0), rel=1e-4)
    assert not fit.cov[1].any()
    assert "rate  = 1 (fixed)" in fit.report


def test_constraints_integers_and_decades_go_by_name():
    limit = scipy.optimize.NonlinearConstraint(lambda p: p["rate"], 0, 1.2)
    kinds = set()

    def residuals(p):
        kinds.add(type(p["top"]))
        return decay_by_name(p)

    options = {"integrality": ["top"], "log": "floor", "bounds": {"top": (0, 9)}}
    fit = least_squares(residuals, GUESS, constraints=limit, max_evals=250, seed=1, **options)
    assert kinds == {int}
    assert [fit.x["top"], fit.x["rate"]] == pytest.approx([3, 1.2], rel=1e-3)
    assert np.isnan(fit.stderr["top"])
    assert fit.engine.run.space.log.tolist() == [False, False, True]


@pytest.mark.slow
def test_they_work_with_workers_and_in_a_resumed_fit():
    first = pickle.loads(pickle.dumps(least_squares(decay_by_name, GUESS, max_evals=20, seed=1)))
    with pytest.raises(ValueError, match="must be a dict of top, rate, floor"):
        least_squares(decay, [1, 1, 1], resume=first)
    fit = least_squares(decay_by_name, GUESS, max_evals=150, workers=2, resume=first)
    assert list(fit.x.values()) == pytest.approx(EXACT.x)


def test_the_result_of_an_error_has_them_too():
    def breaks(p):
        return decay_by_name(p) if p["top"] < 2 else 1 / 0

    with pytest.raises(ZeroDivisionError) as caught:
        least_squares(breaks, GUESS, seed=1)
    stopped = caught.value.bfo_result
    assert stopped.fun.tolist() == decay_by_name(stopped.x).tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": {"rat": (0, 1)}}, "bounds has 'rat', but the parameters are top, rate, floor"),
        ({"bounds": {"rate": 3}}, "bounds of rate must be"),
        ({"bounds": {"rate": (2, None)}}, "guess of rate is 1.0, not in its bounds"),
        ({"fixed": ["flor"]}, "fixed has 'flor'"),
        ({"fixed": [3]}, "fixed has 3"),
        ({"fixed": list(GUESS)}, "nothing to fit"),
        ({"fixed": {"rate": 2}}, "values go in the guess"),
        ({"x0": [1, 1, 1], "fixed": ["rate"]}, "give a dict as the guess"),
        ({"x0": {"top": [1, 2]}}, "guess of top must be one finite number"),
        ({"x0": {"top": "high"}}, "guess of top"),
        ({"x0": {1: 2.0}}, "texts as its keys"),
        ({"nan_policy": "drop"}, "nan_policy"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        least_squares(decay_by_name, **{"x0": GUESS} | options)


def test_a_resumed_fit_keeps_its_bounds_and_what_is_fixed():
    first = least_squares(decay_by_name, GUESS, fixed="rate", bounds={"top": (0, 2)}, max_evals=20)
    fit = least_squares(decay_by_name, GUESS, max_evals=100, resume=first)
    assert [fit.x["top"], fit.x["rate"]] == pytest.approx([2, 1])
