"""Our pool's processes, and what a run leaves behind in an executor of the user's."""

import multiprocessing
import os
import subprocess
import threading
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest
from scipy.optimize import OptimizeWarning
from support import bowl, ends_soon

from bfo_plugins import least_squares, minimize
from bfo_plugins._running import backends, workers

BOUNDS = [(-5, 5)] * 3
QUICK = {"max_evals": 20, "surrogate_evals": 0}
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:An evaluation failed")]


def with_its_process(x):
    return bowl(x), {"pid": os.getpid()}


@pytest.mark.parametrize("options", [{}, {"batch_size": 6, "asynchronous": True}])
def test_the_pool_keeps_to_its_size_and_ends_with_the_run(options):
    def slow(x):
        time.sleep(0.05)
        return with_its_process(x)

    result = minimize(slow, BOUNDS, workers=2, **options, **QUICK)
    pids = set(result.history["pid"])
    assert len(pids) == 2
    assert not pids & {child.pid for child in multiprocessing.active_children()}


def test_a_worker_that_is_cut_off_is_ended_at_once_and_not_with_the_run(tmp_path):
    def hangs_first(x):
        if not x.any():
            (tmp_path / "pid").write_text(str(os.getpid()))
            time.sleep(60)
        return bowl(x)

    def has_ended(x):
        ended.append(ends_soon(int((tmp_path / "pid").read_text())))
        return True

    ended = []
    minimize(hangs_first, BOUNDS, x0=[0, 0, 0], timeout=3, callback=has_ended, **QUICK)
    assert ended == [True]


def test_what_a_crashed_worker_had_started_is_ended_too(tmp_path):
    def crashes_first(x):
        if not x.any():
            (tmp_path / "pid").write_text(str(subprocess.Popen(["sleep", "60"]).pid))
            os._exit(3)
        return bowl(x)

    result = minimize(crashes_first, BOUNDS, x0=[0, 0, 0], workers=2, catch=Exception, **QUICK)
    assert result.nfail == 1
    assert ends_soon(int((tmp_path / "pid").read_text()))


class CountingPool(ThreadPoolExecutor):
    """Notes the most jobs that it has held at once."""

    def __init__(self, size):
        super().__init__(size)
        self.futures = []
        self.most = 0

    def submit(self, *arguments):
        self.futures.append(super().submit(*arguments))
        self.most = max(self.most, sum(not future.done() for future in self.futures))
        return self.futures[-1]


def test_a_thread_that_is_still_held_is_given_no_more_work():
    release = threading.Event()

    def hangs_first(x):
        if not x.any():
            release.wait(60)
        time.sleep(0.02)
        return bowl(x)

    with CountingPool(2) as pool:
        options = {"x0": [0, 0, 0], "seed": 1, "timeout": 2, "preset": "mbfoa", "pop_size": 8}
        result = minimize(hangs_first, BOUNDS, workers=pool, max_evals=24, **options)
        release.set()
    assert (result.nfev, result.nfail, pool.most) == (24, 1, 2)


def test_a_run_gives_up_when_every_thread_stays_held(monkeypatch):
    monkeypatch.setattr(workers, "LEAST_WAIT_FOR_HUNG", 0.1)
    release = threading.Event()
    with ThreadPoolExecutor(2) as pool:
        result = minimize(lambda x: release.wait(60), BOUNDS, workers=pool, timeout=0.05, **QUICK)
        release.set()
    assert (result.nfev, result.success) == (2, False)
    assert "every worker is held" in result.message


def test_after_an_error_the_queue_of_an_executor_is_not_worked_off():
    def fails_first(x):
        if not x.any():
            raise KeyError("no mesh")
        time.sleep(0.2)
        return bowl(x)

    with CountingPool(1) as pool, pytest.raises(KeyError) as caught:
        minimize(fails_first, BOUNDS, x0=[0, 0, 0], workers=pool, batch_size=20, preset="mbfoa")
    assert len(pool.futures) == 20
    assert caught.value.bfo_result.nfev < 10


def test_after_ctrl_c_the_queue_of_an_executor_is_emptied():
    release = threading.Event()

    class InterruptedPool(CountingPool):
        def submit(self, *arguments):
            if len(self.futures) == 5:
                raise KeyboardInterrupt
            return super().submit(*arguments)

    with InterruptedPool(1) as pool:
        with pytest.raises(KeyboardInterrupt):
            minimize(lambda x: release.wait(60), BOUNDS, workers=pool, batch_size=9)
        release.set()
    assert [future.cancelled() for future in pool.futures[1:]] == [True] * 4


def test_every_thread_of_a_dask_cluster_gets_work(tmp_path):
    from distributed import Client

    def meets_the_others(x):
        (tmp_path / str(x[0])).touch()
        deadline = time.monotonic() + 20
        while len(os.listdir(tmp_path)) < 3 and time.monotonic() < deadline:
            time.sleep(0.01)
        return len(os.listdir(tmp_path))

    local = {"n_workers": 1, "threads_per_worker": 3, "host": "127.0.0.1"}
    with Client(dashboard_address=None, **local) as client:
        result = minimize(meets_the_others, BOUNDS, workers=client, max_evals=3)
    assert result.history["f"].tolist() == [3, 3, 3]


def crashes_at_the_origin(x):
    if not x.any():
        os._exit(3)
    return bowl(x)


STARTS = [[1, 1, 1], [2, 2, 2], [0, 0, 0], [3, 3, 3], [4, 4, 4]]


@pytest.mark.parametrize("options", [{"seed": 1}, {"asynchronous": True}])
def test_a_crash_that_breaks_the_users_executor_ends_the_run_with_its_result(options, tmp_path):
    options = {"x0": STARTS, "catch": Exception, "journal": tmp_path / "run"} | options | QUICK
    with ProcessPoolExecutor(1) as pool:
        result = minimize(crashes_at_the_origin, BOUNDS, workers=pool, **options)
    assert result.history["status"].tolist() == ["ok", "ok", "crashed: the worker died"]
    assert (result.success, result.fun) == (False, 0)
    assert "broken for good" in result.message
    with ProcessPoolExecutor(1) as pool:
        result = minimize(crashes_at_the_origin, BOUNDS, workers=pool, **options)
    assert (result.nfev, result.nfail) == (20, 1)


def test_a_broken_executors_map_ends_the_run_likewise():
    with ProcessPoolExecutor(1) as pool:
        options = {"x0": STARTS, "catch": Exception}
        result = minimize(crashes_at_the_origin, BOUNDS, workers=pool.map, **options)
    assert (result.nfev, "broken for good" in result.message) == (2, True)


def test_without_catch_a_broken_executor_raises_as_it_does_itself():
    with ProcessPoolExecutor(1) as pool, pytest.raises(BrokenExecutor) as caught:
        minimize(crashes_at_the_origin, BOUNDS, x0=STARTS, workers=pool, seed=1)
    assert caught.value.bfo_result.nfev == 2


@pytest.mark.parametrize("n_calls", [10, 53])  # in the search, and in the last Jacobian
def test_a_fit_survives_a_broken_executor(n_calls):
    def residuals(p):
        calls.append(p)
        if len(calls) == n_calls:
            os._exit(3)
        return np.append(p - 2, p.prod())

    calls = []
    with ProcessPoolExecutor(1) as pool:
        fit = least_squares(residuals, [1, 1], workers=pool, catch=Exception, max_evals=60, seed=1)
    assert (fit.nfev, fit.nfail) == (n_calls, 1)
    assert np.isfinite(fit.cost)


def sleeps_at_the_origin(x):
    time.sleep(0 if x.any() else 3)
    return bowl(x)


def test_start_up_and_queueing_do_not_count_against_the_timeout():
    with ProcessPoolExecutor(1, initializer=time.sleep, initargs=(1.5,)) as pool:
        pool.submit(time.sleep, 1.5)  # somebody else's
        options = {"x0": STARTS, "max_evals": 4, "seed": 1, "timeout": 1}
        result = minimize(sleeps_at_the_origin, BOUNDS, workers=pool, **options)
    assert result.history["status"].tolist() == ["ok", "ok", "timeout: over 1 s", "ok"]


def test_dasks_queue_does_not_count_against_the_timeout():
    from distributed import Client

    local = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1"}
    with Client(dashboard_address=None, **local) as client:
        somebody_elses = client.submit(time.sleep, 2)
        options = {"x0": STARTS, "max_evals": 4, "seed": 1, "timeout": 1}
        result = minimize(sleeps_at_the_origin, BOUNDS, workers=client, **options)
        assert somebody_elses.done()
    assert result.history["status"].tolist() == ["ok", "ok", "timeout: over 1 s", "ok"]


@pytest.mark.parametrize("options", [{"seed": 1}, {"asynchronous": True, "timeout": 0.5}])
def test_a_cluster_with_no_workers_is_pointed_out_once_and_max_time_holds(options, monkeypatch):
    from distributed import Client

    monkeypatch.setattr(backends, "RECOUNT_EVERY", 0.1)
    monkeypatch.setattr(backends, "WARN_OF_NO_WORKERS_AFTER", 0.3)
    local = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": None}
    with Client(**local) as client, pytest.warns(OptimizeWarning, match="no workers") as shown:
        result = minimize(bowl, BOUNDS, workers=client, max_time=2.5, **options)
    assert len([one for one in shown if one.category is OptimizeWarning]) == 1
    assert (result.nfev, result.message.startswith("max_time has passed.")) == (0, True)


@pytest.mark.parametrize("limit", [{"max_evals": 3}, {"max_time": 1.5}])
@pytest.mark.parametrize("asynchronous", [False, True])
def test_nobody_waits_for_a_hung_worker_once_the_budget_or_the_time_is_gone(limit, asynchronous):
    release = threading.Event()
    options = {"x0": STARTS, "timeout": 0.5, "asynchronous": asynchronous} | limit
    with ThreadPoolExecutor(1) as pool:
        result = minimize(
            lambda x: bowl(x) if x.any() else release.wait(90), BOUNDS, workers=pool, **options
        )
        release.set()
    assert (result.nfev, result.nfail, result.success) == (3, 1, True)


def test_a_map_that_would_mix_up_the_values_is_refused():
    with ThreadPool(1) as pool, pytest.raises(ValueError, match="in the order of the points"):
        minimize(bowl, BOUNDS, workers=pool.imap_unordered)
