"""How the user's functions are called, and what becomes of what they return or raise."""

import threading
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint
from support import Spy, bowl

from bfo_plugins import minimize, read_journal

BOUNDS = [(-5, 5)] * 3
X = ["x0", "x1", "x2"]


def scribbling(function):
    def overwrites_its_argument(x):
        value = function(x)
        x[...] = 99
        return value

    return overwrites_its_argument


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("constrained", [False, True])
def test_each_function_may_overwrite_the_point_that_it_is_given(constrained, vectorized):
    def history(wrap):
        caps = [NonlinearConstraint(wrap(np.sum), -np.inf, 1)] * 2 if constrained else []
        options = {"max_evals": 30, "seed": 1, "constraints": caps, "vectorized": vectorized}
        return minimize(wrap(bowl), BOUNDS, **options).history[[*X, "f", "violation"]].tolist()

    assert history(scribbling) == history(lambda function: function)


def test_an_overflow_within_the_users_own_bounds_is_an_error():
    with pytest.raises(OverflowError):
        minimize(lambda x: 10.0 ** (400 + float(x[0])), BOUNDS, max_evals=20)


@pytest.mark.slow
def test_an_error_that_cannot_be_pickled_still_comes_back_from_a_worker():
    def raises(x):
        raise KeyError("no mesh", threading.Lock())

    with pytest.raises(RuntimeError, match=r"KeyError.*no mesh"):
        minimize(raises, BOUNDS, workers=2, max_evals=4)


def test_an_extra_of_any_type_is_kept_as_text(tmp_path):
    journal = tmp_path / "run.jsonl"
    result = minimize(
        lambda x: (bowl(x), {"folder": Path("runs")}), BOUNDS, max_evals=3, journal=journal
    )
    assert result.history["folder"].tolist() == read_journal(journal)["folder"].tolist()
    assert result.history["folder"].tolist() == ["runs"] * 3


def failing_once(function, call):
    spy = Spy(function)

    def raises_on_that_call(x):
        value = spy(x)
        if len(spy.batches) == call:
            raise KeyboardInterrupt
        return value

    return raises_on_that_call


def test_a_vectorised_batch_that_is_interrupted_is_offered_again():
    options = {"max_evals": 40, "vectorized": True}
    unbroken = minimize(bowl, BOUNDS, seed=1, **options)
    with pytest.raises(KeyboardInterrupt) as caught:
        minimize(failing_once(bowl, 2), BOUNDS, seed=1, **options)
    resumed = minimize(bowl, resume=caught.value.bfo_result, **options)
    assert resumed.history[X].tolist() == unbroken.history[X].tolist()


@pytest.mark.parametrize("call", range(24, 32))
def test_a_batch_whose_screening_is_interrupted_is_offered_again(call):
    def cap(function):
        return NonlinearConstraint(function, -np.inf, 10, keep_feasible=True)

    with pytest.raises(KeyboardInterrupt) as caught:
        minimize(bowl, BOUNDS, constraints=cap(failing_once(np.sum, call)), max_evals=40, seed=1)
    stopped = caught.value.bfo_result
    assert 0 < stopped.nfev < 40
    assert minimize(bowl, constraints=cap(np.sum), resume=stopped).nfev == 40
