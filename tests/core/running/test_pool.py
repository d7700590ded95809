"""Our own pool: what it costs, and which processes it ends."""

import math
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor, as_completed

import numpy as np
import psutil
import pytest
from joblib.externals.loky import ProcessPoolExecutor
from support import ends_soon

from bfo_plugins import minimize
from bfo_plugins.toolkit import _pool, worker_pool

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not hasattr(os, "killpg"), reason="it needs groups of processes"),
]


@pytest.fixture
def pool():
    pool = _pool.Pool()
    yield pool
    pool.close()


def result_of(pool, function, *arguments):
    future = pool.submit(function, *arguments)
    while not future.done():
        pool.wait(1)
    return future.result()


def test_a_pool_ends_no_worker_of_one_that_started_at_the_same_time():
    def start(pool):
        together.wait(60)
        return result_of(pool, os.getpid)

    pools, together = [_pool.Pool(), _pool.Pool()], threading.Barrier(2)
    with ThreadPoolExecutor(2) as threads:
        first, second = threads.map(start, pools)
    pools[0].end(pools[0].submit(time.sleep, 60))
    pools[0].close()
    assert ends_soon(first)
    assert result_of(pools[1], os.getpid) == second
    pools[1].close()


def test_a_call_can_be_ended_before_its_worker_has_started(pool):
    others = set(psutil.Process().children(recursive=True))
    pool.end(pool.submit(time.sleep, 60))
    assert set(psutil.Process().children(recursive=True)) <= others


def test_a_worker_whose_keeper_was_killed_is_still_ended(pool):
    pid = result_of(pool, os.getpid)
    psutil.Process(pid).parent().kill()
    time.sleep(0.1)
    pool.end(pool.submit(time.sleep, 60))
    assert ends_soon(pid)


def test_a_keeper_that_has_gone_and_was_reaped_elsewhere_is_not_signalled(pool, monkeypatch):
    worker = psutil.Process(result_of(pool, os.getpid))
    keeper = worker.parent()
    worker.kill()
    keeper.wait(60)  # its id is now free for any other process
    signalled = []
    monkeypatch.setattr(os, "killpg", lambda pid, number: signalled.append(pid))
    pool.close()
    assert not signalled


def starts_a_solver():
    return os.getpid(), subprocess.Popen(["sleep", "60"], start_new_session=True).pid


def test_a_keeper_that_is_told_to_end_clears_up_first(pool):
    worker, solver = result_of(pool, starts_a_solver)
    psutil.Process(worker).parent().terminate()
    assert ends_soon(solver)


def test_a_worker_that_is_killed_while_idle_costs_no_evaluation():
    def kill_the_workers(x):
        for keeper in set(psutil.Process().children()) - others:
            for worker in keeper.children():
                killed.append(worker.pid)
                worker.kill()
                assert ends_soon(worker.pid)

    killed, others = [], set(psutil.Process().children())
    options = {"preset": "mbfoa", "pop_size": 4, "seed": 1, "callback": kill_the_workers}
    result = minimize(np.sum, [(0, 1)], workers=2, max_evals=8, **options)
    assert (result.nfev, result.nfail, len(killed) >= 2) == (8, 0, True)


def leaves_solvers(x, file, ending):
    """One is in a session of its own, one in the background, and one is both."""
    for command in ("setsid sleep 60 & echo $!", "sleep 60 & echo $!"):
        subprocess.run(f"({command}) >> {file}", shell=True, check=True)
    with file.open("a") as opened:
        print(subprocess.Popen(["sleep", "60"], start_new_session=True).pid, file=opened)
    if ending == "crash":
        os._exit(1)
    time.sleep(60 * (ending == "timeout"))
    return 0.0


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets a process adopt orphans")
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("ending", ["return", "timeout", "crash"])
def test_no_solver_outlives_a_run_and_no_other_process_is_ended(tmp_path, ending):
    file = tmp_path / "solvers"
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as bystander:
        options = {"max_evals": 2, "timeout": 2, "workers": 2, "catch": Exception}
        minimize(leaves_solvers, [(0, 1)], args=(file, ending), **options)
        assert bystander.poll() is None
    pids = [int(pid) for pid in file.read_text().split()]
    assert (len(pids), [pid for pid in pids if psutil.pid_exists(pid)]) == (6, [])


HELD = threading.Lock()


def takes_the_lock(x):
    with HELD:
        return x[0]


def test_a_worker_does_not_inherit_a_lock_that_another_thread_holds():
    with HELD:
        assert minimize(takes_the_lock, [(0, 1)], max_evals=2, timeout=5).nfail == 0


def n_evaluated_with_a_timeout():
    return minimize(sum, [(0, 1)], max_evals=3, timeout=60).nfev


def test_a_timeout_works_within_a_worker_of_joblib_and_within_a_daemonic_one():
    with ProcessPoolExecutor(1) as loky:
        assert loky.submit(n_evaluated_with_a_timeout).result() == 3
    with multiprocessing.get_context("spawn").Pool(1) as daemonic:
        assert daemonic.apply(n_evaluated_with_a_timeout) == 3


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


def test_a_worker_takes_one_open_file(pool):
    n_before = psutil.Process().num_fds()
    for _ in range(3):
        pool.add_worker()
    assert psutil.Process().num_fds() == n_before + 3


HOLDING_THE_GIL = """
import ctypes, os, subprocess
import bfo_plugins
def holds(x):
    children = [subprocess.Popen(["sleep", "60"], start_new_session=own) for own in (False, True)]
    print(os.getpid(), *(child.pid for child in children), flush=True)
    ctypes.PyDLL(None).sleep(60)
bfo_plugins.minimize(holds, [(0, 1)], timeout=100, max_evals=1)
"""


def test_a_worker_that_holds_the_gil_ends_with_a_killed_owner():
    command = [sys.executable, "-c", HOLDING_THE_GIL]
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
