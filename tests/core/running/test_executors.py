"""Our pool's processes, and what a run leaves behind in an executor of the user's."""

import multiprocessing
import os
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import bowl, ends_soon

from bfo_plugins import minimize
from bfo_plugins._running import workers

BOUNDS = [(-5, 5)] * 3
QUICK = {"max_evals": 20, "surrogate_evals": 0}
pytestmark = pytest.mark.filterwarnings("ignore:An evaluation failed")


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
