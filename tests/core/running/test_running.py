"""Executors, failures, the history and known values."""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import NonlinearConstraint, OptimizeWarning
from support import Spy, bowl, ends_soon, ripples, two_bowls

from bfo_plugins import Engine, minimize
from bfo_plugins._running import loop
from bfo_plugins._state import evaluations

BOUNDS = [(-5, 5)] * 3
QUICK = {"max_evals": 40, "surrogate_evals": 0}
pytestmark = pytest.mark.filterwarnings("ignore:An evaluation failed")
ON_PROCESSES = pytest.param({"workers": 2}, marks=pytest.mark.slow)


def test_the_other_workers_go_on_while_one_is_held():
    calls, rest_is_done = [], threading.Event()

    def uneven(x):
        calls.append(x)
        if len(calls) == 40:
            rest_is_done.set()
        return bowl(x) if x.any() or rest_is_done.wait(30) else np.nan

    with ThreadPoolExecutor(3) as pool:
        result = minimize(uneven, BOUNDS, x0=[0, 0, 0], workers=pool, **QUICK)
        assert pool.submit(int).result() == 0  # it has not been shut down
    assert (result.nfev, len(calls), result.nfail) == (40, 40, 0)


def test_an_executors_size_is_read_from_it():
    everybody = threading.Barrier(7, timeout=30)
    with ThreadPoolExecutor(7) as pool:
        assert minimize(lambda x: everybody.wait(), BOUNDS, workers=pool, max_evals=21).nfev == 21


@pytest.mark.slow
def test_a_seed_fixes_the_run_wherever_it_is_and_idle_workers_are_named_once(monkeypatch):
    offset = 2.0

    def closure(x):
        time.sleep(0.02)
        return ripples(x - offset)

    monkeypatch.setattr(loop, "IDLE_AFTER", 0.1)
    expected = minimize(closure, BOUNDS, seed=1, **QUICK)
    with ProcessPoolExecutor(4) as pool:
        for workers in (4, pool):
            with pytest.warns(OptimizeWarning, match="asynchronous=True") as shown:
                assert (
                    minimize(closure, BOUNDS, seed=1, workers=workers, **QUICK).fun == expected.fun
                )
            assert len([one for one in shown if one.category is OptimizeWarning]) == 1


@pytest.mark.slow
def test_a_function_with_no_file_works_under_spawn_and_its_loading_is_not_timed():
    code = (
        "import multiprocessing, time, bfo_plugins; multiprocessing.set_start_method('spawn')\n"
        "class SlowToLoad:\n"
        "    def __reduce__(self): return time.sleep, (3,)\n"
        "k, ballast = 3, SlowToLoad()\n"
        "def near(x): return (abs(x[0] - k), ballast)[0]\n"
        "options = dict(workers=2, max_evals=9, timeout=2.5)\n"
        "print(bfo_plugins.minimize(lambda x: near(x), [(0, 5)], **options).nfail)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], timeout=120) == b"0\n"


@pytest.mark.slow
def test_dask_survives_a_worker_that_is_killed(tmp_path):
    from distributed import Client

    def suicidal(x, folder=tmp_path):
        if x[0] == 1 and not (folder / "died").exists():
            (folder / "died").touch()
            os._exit(1)
        return float(x @ x), {"pid": os.getpid()}

    local = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with Client(dashboard_address=None, **local) as client:
        x0 = [[2, 2, 2], [3, 3, 3], [4, 4, 4], [1, 1, 1]]
        result = minimize(suicidal, BOUNDS, x0=x0, workers=client, **QUICK)
        assert client.submit(abs, -1).result() == 1
    assert (result.nfev, result.nfail, (tmp_path / "died").exists()) == (40, 0, True)
    assert len(set(result.history["pid"])) >= 2


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_a_timeout_ends_the_evaluation_and_what_it_started(workers, tmp_path):
    def hangs(x):
        if x[0] == 0:
            children = [subprocess.Popen(["sleep", "60"], start_new_session=own) for own in (0, 1)]
            (tmp_path / "pids").write_text(" ".join(str(child.pid) for child in children))
            children[0].wait()
        return bowl(x)

    result = minimize(hangs, BOUNDS, x0=[0, 0, 0], workers=workers, timeout=3, **QUICK)
    assert (result.nfev, result.nfail) == (40, 1)
    assert "timeout: over 3 s" in result.history["status"]
    for pid in map(int, (tmp_path / "pids").read_text().split()):
        assert ends_soon(pid)


@pytest.mark.slow
def test_an_executor_that_cannot_kill_goes_on_without_the_hung_worker():
    release = threading.Event()

    def hangs(x):
        return bowl(x) if x.any() else release.wait(60)

    with ThreadPoolExecutor(2) as pool:
        result = minimize(hangs, BOUNDS, x0=[0, 0, 0], workers=pool, timeout=3, **QUICK)
        release.set()
    assert (result.nfev, result.nfail) == (40, 1)


def fragile(x):
    if x[0] == 0:
        raise KeyError("no mesh")
    if x[0] == -1:
        os._exit(3)
    return bowl(x)


@pytest.mark.slow
def test_caught_errors_and_crashes_are_failures_and_the_first_is_shown():
    x0 = [[0, 0, 0], [0, 1, 1], [-1, 0, 0]]
    with pytest.warns(OptimizeWarning, match=r"(?s)Traceback.*no mesh") as shown:
        result = minimize(fragile, BOUNDS, x0=x0, catch=Exception, timeout=60, seed=1, **QUICK)
    assert len([one for one in shown if one.category is OptimizeWarning]) == 1
    expected = ["error: KeyError: 'no mesh'"] * 2 + ["crashed: the worker died", "ok"]
    assert (result.history["status"][:4].tolist(), result.nfail, result.nfev) == (expected, 3, 40)
    with pytest.raises(KeyError):
        minimize(fragile, BOUNDS, x0=x0, catch=[ValueError, OSError])


@pytest.mark.parametrize("options", [{}, ON_PROCESSES, {"vectorized": True}])
def test_a_run_in_which_everything_fails_stops_early_and_says_why(options):
    result = minimize(lambda x: {}["typo"], BOUNDS, catch=KeyError, **options)
    assert not result.success
    assert 50 <= result.nfev < 70
    assert "KeyError: 'typo'" in result.message


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"batch_size": 4}, {}])
def test_an_error_keeps_whatever_else_has_finished(options):
    with pytest.raises(KeyError) as caught:
        minimize(fragile, [(0, 3)], x0=[[0], [1], [2], [3]], workers=4, max_evals=4, **options)
    assert "in fragile" in str(caught.value.__cause__)
    assert caught.value.bfo_result.nfev == 3
    assert minimize(fragile, None, resume=caught.value.bfo_result, catch=KeyError).nfev == 4


@pytest.mark.parametrize("options", [{}, {"workers": map}, ON_PROCESSES, {"vectorized": True}])
def test_stop_iteration_is_an_error_like_any_other(options):
    with pytest.raises(StopIteration) as caught:
        minimize(lambda x: next(iter(())), BOUNDS, **options)
    assert caught.value.bfo_result.nfev == 0


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_history_has_every_evaluation(vectorized):
    def model(x):
        f = np.where(x[..., :1] > 3, np.nan, two_bowls(x))
        return f, {"stress": 2 * x[..., 1], "status": "mine"}

    spy, cap = Spy(model), NonlinearConstraint(np.sum, -np.inf, 1)
    options = {"n_obj": 2, "constraints": cap, "integrality": [0, 1, 0], "vectorized": vectorized}
    result = minimize(spy, BOUNDS, seed=1, **options, **QUICK)
    table, x = pd.DataFrame(result.history), spy.points
    assert np.array_equal(table[["x0", "x1", "x2"]], x)
    assert np.array_equal(table[["f0", "f1"]], model(x)[0], equal_nan=True)
    assert np.allclose(table.violation, np.maximum(x.sum(axis=1) - 1, 0))
    assert (table.status == "ok").tolist() == (x[:, 0] <= 3).tolist()
    assert result.nfail == (x[:, 0] > 3).sum() > 0
    assert table.stress.equals(2 * table.x1)
    assert set(table.extra_status) == {"mine"}
    assert list(pd.DataFrame(result.searches)) == ["name", "n_evals", "n_improved"]


def test_a_long_history_keeps_its_latest_rows_and_counts_every_failure(monkeypatch):
    monkeypatch.setattr(evaluations, "MAX_ROWS", 3000)
    spy = Spy(lambda x: np.where(x[:, 0] > 4, np.nan, ripples(x)))
    result = minimize(spy, BOUNDS, max_evals=12_000, seed=1, vectorized=True, preset="mbfoa")
    assert len(result.history) == 3000
    assert np.array_equal(result.history["x0"][1:], spy.points[-2999:, 0])
    assert np.nanmin(result.history["f"]) == result.fun
    assert result.nfail == (spy.points[:, 0] > 4).sum()


@pytest.mark.parametrize("whole", [False, True])
def test_known_values_are_used_and_only_the_best_is_paid_for(whole):
    rows, spy = np.random.default_rng(1).integers(-5, 5, (30, 3)), Spy()
    result = minimize(spy, BOUNDS, x0=rows, f0=bowl(rows), max_evals=25, integrality=whole, seed=1)
    assert result.nfev == len(spy.points) == 25
    is_repeated = (spy.points[:, None] == rows).all(axis=2).any(axis=0)
    assert set(bowl(rows[is_repeated])) == {bowl(rows).min()}
    assert result.fun < 1e-9


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"f0": 1.0}, "give x0 too"),
        ({"x0": [0, 0, 0], "f0": [1, 2]}, "f0 must have 1 value"),
        ({"catch": "ValueError"}, "class of exception"),
        ({"timeout": 0}, "timeout must be"),
        ({"timeout": 5, "workers": map}, "Executor"),
        ({"workers": "many"}, "workers must be"),
        ({"init": [[9, 0]]}, "must have 3 variables"),
        ({"objective_version": ["2"]}, "a text or a number"),
        ({"resume": "run.jsonl"}, "must be an earlier result"),
    ],
)
def test_bad_settings_are_refused_at_once(options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        minimize(bowl, BOUNDS, **options)


@pytest.mark.parametrize("in_flight", [2, 3])
def test_no_search_cuts_in_before_the_starting_points(in_flight):
    x0 = np.linspace(-4, 4, 20)[:, None] * np.ones(3)
    engine, out, asked = Engine(BOUNDS, x0=x0, seed=1), [], []
    while len(asked) < len(x0):
        out.append(engine.ask(1))
        asked.append(out[-1].x[0])
        if len(out) == in_flight:
            tickets, x = out.pop(0)
            engine.tell(tickets, (x**2).sum(axis=1))
    assert np.array_equal(asked, x0)


def test_after_an_error_the_queue_is_withdrawn_before_the_rest_is_waited_for(monkeypatch):
    monkeypatch.setattr("bfo_plugins._running.workers.LONGEST_WAIT", 60)
    calls, was_withdrawn = [], threading.Event()

    class Watched(ThreadPoolExecutor):
        def submit(self, *arguments):
            future = super().submit(*arguments)
            future.add_done_callback(lambda ended: ended.cancelled() and was_withdrawn.set())
            return future

    def fails_at_first(x):
        calls.append(x)
        if len(calls) == 1:
            raise ZeroDivisionError
        assert was_withdrawn.wait(10)  # the thread may take a second before the error is seen
        return bowl(x)

    with Watched(1) as pool, pytest.raises(ZeroDivisionError) as caught:
        minimize(fails_at_first, BOUNDS, workers=pool, batch_size=6, seed=1)
    assert caught.value.bfo_result.nfev == len(calls) - 1 <= 1
