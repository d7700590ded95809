"""What ends a run before its budget, and what must not."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint
from stored_objects import noisy_bowl
from support import Spy, bowl

from bfo_plugins import hookimpl, minimize

BOUNDS = [(-5, 5)] * 3


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_infeasible_point_does_not_reach_the_target(vectorized):
    beyond = NonlinearConstraint(lambda x: x[0], 4.9, np.inf)
    options = {"x0": [1, 1, 1], "target": 1000, "seed": 1, "vectorized": vectorized}
    result = minimize(bowl, BOUNDS, constraints=beyond, **options)
    assert result.history["violation"][0] > 0
    assert (result.success, result.constr_violation) == (True, 0)


def test_under_noise_a_single_draw_does_not_reach_the_target():
    result = minimize(noisy_bowl(1), BOUNDS, target=1000, noisy=True, seed=1)
    assert result.success
    assert result.fun_error > 0


@pytest.mark.parametrize("maxiter", [0, 1, 4])
def test_maxiter_does_not_count_the_placing_of_the_colony(maxiter):
    assert minimize(bowl, BOUNDS, maxiter=maxiter, seed=1).nit == maxiter + 1


def test_a_callback_stops_asynchronous_workers():
    with ThreadPoolExecutor(2) as pool:
        result = minimize(bowl, BOUNDS, workers=pool, callback=lambda x: True, max_evals=300)
    assert result.message.startswith("The callback stopped the run.")
    assert result.nfev < 300


@pytest.mark.slow
def test_a_schedule_follows_the_clock_when_only_the_time_is_limited():
    shares, elapsed = [], []

    class Progress:
        @hookimpl
        def bfo_generation_ended(self, run):
            shares.append(run.progress)
            elapsed.append(time.monotonic() - began)

    def slow(x):
        time.sleep(0.01)
        return bowl(x)

    began = time.monotonic()
    minimize(slow, BOUNDS, max_time=3.0, preset="bfols", pop_size=4, plugins=[Progress()])
    assert shares == sorted(shares)
    assert (np.array(shares) <= np.array(elapsed) / 3.0).all()
    assert shares[-1] > 0.3


@pytest.mark.slow
def test_when_time_is_up_workers_begin_no_more_of_the_batch():
    def slow(x):
        time.sleep(0.3)
        return bowl(x)

    result = minimize(slow, BOUNDS, max_time=0.2, workers=2, batch_size=40, preset="bfols")
    assert (result.nfev, "max_time" in result.message) == (2, True)


@pytest.mark.filterwarnings("ignore:An evaluation failed")
def test_failures_do_not_end_a_run_in_which_anything_has_worked():
    spy = Spy(lambda x: bowl(x) if len(spy.batches) == 1 else {}["broken"])
    result = minimize(spy, BOUNDS, catch=KeyError, max_evals=120, preset="mbfoa", seed=1)
    assert (result.nfev, result.nfail) == (120, 119)


@pytest.mark.parametrize("max_evals", [None, 10**5])
def test_a_timed_run_that_is_resumed_follows_a_budget_and_not_the_clock(max_evals):
    first = minimize(np.sum, [(0, 1)] * 2, max_time=1e-3, seed=1)
    n_first = first.nfev
    options = {"max_evals": max_evals, "callback": lambda x: True}
    engine = minimize(np.sum, [(0, 1)] * 2, resume=first, **options).engine
    assert engine.max_evals == pytest.approx(max_evals or 10_000, abs=n_first)
    assert engine.run.progress < 0.1


@pytest.mark.parametrize("n_allowed", [0, 1], ids=["at the start", "later"])
def test_max_time_ends_the_search_for_an_allowed_point(n_allowed):
    def slow(x):
        calls.append(x)
        time.sleep(0.002)
        return 0.0 if n_allowed and not x.any() else 1.0

    calls = []
    kept = NonlinearConstraint(slow, -np.inf, 0, keep_feasible=True)
    options = {"x0": [0, 0, 0], "noisy": False, "preset": "mbfoa", "seed": 1}
    result = minimize(bowl, BOUNDS, constraints=kept, max_time=0.5, **options)
    assert result.message.startswith("max_time has passed.")
    assert (result.nfev, result.success) == (n_allowed, bool(n_allowed))
    assert len(calls) < 1000
