"""Our own pool: what it costs, and which processes it signals."""

import math
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor, as_completed

import numpy as np
import psutil
import pytest
from support import ends_soon

from bfo_plugins import minimize
from bfo_plugins.toolkit import _guardian, _pool, worker_pool

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not hasattr(os, "killpg"), reason="it needs groups of processes"),
]


@pytest.fixture
def pool():
    pool = _pool.Pool()
    yield pool
    pool.close()


@pytest.fixture
def signalled(monkeypatch):
    """The ids that were to be signalled. None is."""

    def note(pid, number):
        if number:
            ids.append(pid)
        else:  # which only asks whether it exists
            kill(pid, 0)

    ids, kill = [], os.kill
    monkeypatch.setattr(os, "kill", note)
    monkeypatch.setattr(os, "killpg", note)
    return ids


def result_of(pool, function, *arguments):
    future = pool.submit(function, *arguments)
    while not future.done():
        pool.wait(1)
    return future.result()


def test_a_pool_signals_no_worker_of_one_that_started_at_the_same_time(signalled, monkeypatch):
    def start(pool):
        together.wait(60)
        return pool.submit(time.sleep, 0.2)

    monkeypatch.setattr(_pool, "TIME_TO_LEAVE", 20)
    for _ in range(5):
        pools, together = [_pool.Pool(), _pool.Pool()], threading.Barrier(2)
        with ThreadPoolExecutor(2) as threads:
            futures = list(threads.map(start, pools))
        for pool, future in zip(pools, futures, strict=True):
            own = pool.workers[0].pid
            signalled.clear()
            pool.end(future)
            pool.close()
            assert set(signalled) == {own}


@pytest.mark.parametrize("goes_on", [False, True])
def test_a_worker_that_died_idle_and_was_reaped_is_not_signalled(pool, signalled, goes_on):
    pid = result_of(pool, os.getpid)
    result_of(pool, signal.setitimer, signal.ITIMER_REAL, 0.3)  # which ends it
    while pid in [child.pid for child in multiprocessing.active_children()]:
        time.sleep(0.01)
    if goes_on:
        pool.wait(1)
        assert result_of(pool, os.getpid) != pid
    pool.close()
    assert not signalled


@pytest.mark.parametrize(("seconds_ago", "is_ours"), [(0, True), (3600, False)])
def test_a_group_is_ours_only_if_it_has_a_member_from_the_workers_time(
    seconds_ago, is_ours, signalled
):
    # A leader that leaves a member behind, which lives until its input is closed.
    command = ["sh", "-c", "exec 3<&0; cat <&3 &"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as leader:
        worker = psutil.Process(leader.pid)
        leader.wait()
        _guardian.end_family(worker, time.time() - seconds_ago)
    assert signalled == [leader.pid] * is_ours


def test_a_worker_that_is_killed_while_idle_costs_no_evaluation():
    def kill_the_workers(x):
        for child in set(multiprocessing.active_children()) - others:
            killed.append(child.pid)
            child.kill()
            child.join()

    killed, others = [], set(multiprocessing.active_children())
    options = {"preset": "mbfoa", "pop_size": 4, "seed": 1, "callback": kill_the_workers}
    result = minimize(np.sum, [(0, 1)], workers=2, max_evals=8, **options)
    assert (result.nfev, result.nfail, len(killed) >= 2) == (8, 0, True)


def forks_and_dies():
    if not os.fork():
        time.sleep(60)
    os._exit(1)


def test_a_death_is_noticed_though_a_fork_of_the_worker_lives_on(pool):
    with pytest.raises(_pool.WorkerDiedError):
        result_of(pool, forks_and_dies)


def draw(x):
    time.sleep(0.05)
    return np.random.random()  # noqa: NPY002


def test_the_workers_do_not_all_draw_the_same_noise():
    history = minimize(draw, [(0, 1)], workers=3, max_evals=12, preset="mbfoa").history
    assert len(set(history["f"])) == 12


def test_more_workers_than_can_be_waited_for_at_once(monkeypatch):
    monkeypatch.setattr(_pool, "MOST_WAITED_FOR", 1)
    assert minimize(np.sum, [(0, 1)], workers=2, max_evals=9).nfev == 9


MANY = """
import multiprocessing, os, resource, threading, time, warnings
import bfo_plugins
warnings.simplefilter("always")
multiprocessing.set_start_method("fork")
resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024))
threads = set()
os.register_at_fork(before=lambda: threads.add(threading.active_count()))
def slow(x):
    time.sleep(0.2)
    return x[0], {"pid": os.getpid()}
options = dict(preset="mbfoa", pop_size=128, max_evals=128, seed=1, progress=True)
result = bfo_plugins.minimize(slow, [(0, 1)], workers=128, **options)
print(len(set(result.history["pid"])), threads)
"""


def test_128_workers_start_within_1024_files_and_beside_no_thread():
    command = [sys.executable, "-c", MANY]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert (done.stdout, "Warning" in done.stderr) == ("128 {1}\n", False)


HOLDING_THE_GIL = """
import ctypes, multiprocessing, os, subprocess, sys
import bfo_plugins
def holds(x):
    children = [subprocess.Popen(["sleep", "60"], start_new_session=own) for own in (False, True)]
    print(os.getpid(), *(child.pid for child in children), flush=True)
    ctypes.PyDLL(None).sleep(60)
multiprocessing.set_start_method(sys.argv[1])
bfo_plugins.minimize(holds, [(0, 1)], timeout=100, max_evals=1)
"""


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_a_worker_that_holds_the_gil_ends_with_a_killed_owner(method):
    command = [sys.executable, "-c", HOLDING_THE_GIL, method]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as owner:
        pids = [int(pid) for pid in owner.stdout.readline().split()]
        pids += [child.pid for child in psutil.Process(owner.pid).children()]
        owner.kill()
    assert len(pids) > 3
    assert all(map(ends_soon, pids))


def test_a_run_in_a_daemon_thread_does_not_keep_python_from_ending():
    code = (
        "import threading, time, bfo_plugins\n"
        "run = lambda: bfo_plugins.minimize(lambda x: time.sleep(600), [(0, 1)], workers=2)\n"
        "threading.Thread(target=run, daemon=True).start()\n"
        "time.sleep(1)"
    )
    assert subprocess.run([sys.executable, "-c", code], timeout=100).returncode == 0


def test_a_run_leaves_no_process_and_no_open_file():
    def in_use():
        return psutil.Process().num_fds(), set(psutil.Process().children())

    minimize(np.sum, [(0, 1)], workers=2, max_evals=4)  # multiprocessing starts its own helpers
    n_files, children = in_use()
    minimize(np.sum, [(0, 1)], workers=2, max_evals=4)
    assert in_use()[0] <= n_files
    assert in_use()[1] <= children


def test_worker_pool_is_an_executor_like_the_standard_one():
    with worker_pool(2) as pool:
        futures = [pool.submit(round, i + 0.26, ndigits=1) for i in range(3000)]
        assert sum(1 for _ in as_completed(futures)) == 3000
        assert futures[2].result() == 2.3
        with pytest.raises(ValueError, match=r"domain|nonnegative"):
            pool.submit(math.sqrt, -1).result()
        with pytest.raises(Exception, match="pickle"):
            pool.submit(id, threading.Lock()).result()
        late = [pool.submit(time.sleep, 0.2) for _ in range(6)]
        assert late[-1].cancel()
    assert [future.done() for future in late] == [True] * 6
    with pytest.raises(RuntimeError, match="shut down"):
        pool.submit(int)
