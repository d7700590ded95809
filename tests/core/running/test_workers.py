"""Worker processes, through ``minimize`` and the lab, when things go wrong."""

import os
import signal
import subprocess
import sys
import threading

import pytest
from pymoo.problems.functional import FunctionalProblem

from bfo_lab import compare, read_results

pytestmark = pytest.mark.slow

SCRIPT = """
import os, signal, sys, time
import bfo_plugins

class Awkward(Exception):
    def __init__(self, one, two):
        super().__init__(one + two)

def n_lines(name):
    return len(open(name).readlines()) if os.path.exists(name) else 0

def objective(x):
    if sys.argv[2] == "hang":
        os.write(1, b"busy\\n")
        time.sleep(600)
    if x[0] > 0.99:
        name, n_others = ("values", 3) if sys.argv[1] == "minimize" else ("kept", 2)
        while n_lines(name) < n_others:  # until the other worker has done all that it can
            time.sleep(0.01)
        if sys.argv[2] == "crash":
            os._exit(3)
        raise Awkward(1, 2)
    with open("values", "a") as file:
        print(x[0], file=file)
    return x[0]

if __name__ == "__main__":
    # A test run in the background inherits an ignored SIGINT.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        if sys.argv[1] == "minimize":
            x0 = [[0.5], [1], [0.25], [0.75]]
            bfo_plugins.minimize(objective, [(0, 1)], x0=x0, batch_size=4, workers=2, seed=1)
        else:
            from pymoo.problems.functional import FunctionalProblem
            from bfo_lab import compare
            problems = {"a": "sphere", "b": FunctionalProblem(1, objective, xl=0.995, xu=1)}
            compare(["mbfoa"], problems, budget=9, runs=2, jobs=2, results="kept", progress=False)
    except BaseException as error:
        print(repr(error))
        if sys.argv[1] == "minimize":
            result = error.bfo_result
            print(result.nfev, result.fun, result.history["f"].tolist(), result.success)
"""
both = pytest.mark.parametrize("driver", ["minimize", "lab"])


@pytest.fixture
def start(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return lambda *arguments: subprocess.Popen(
        [sys.executable, "script.py", *arguments], cwd=tmp_path, start_new_session=True, **pipes
    )


def ending(process):
    """The pipes close only when every worker has gone too."""
    try:
        return process.communicate(timeout=120)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        raise


@pytest.mark.parametrize(
    ("trouble", "cause"), [("crash", "A worker process crashed"), ("awkward", "Awkward(3)")]
)
def test_a_lost_worker_is_an_error_and_the_other_results_are_kept(start, trouble, cause):
    out, err = ending(start("minimize", trouble))
    error, kept = out.splitlines()
    assert cause in error
    assert kept == "3 0.25 [0.5, 0.25, 0.75] False"
    assert not err


def test_the_lab_keeps_the_runs_that_ended_before_a_worker_was_lost(start, tmp_path):
    out, err = ending(start("lab", "crash"))
    assert ("A worker process crashed" in out, err) == (True, "")
    (comparison,) = read_results(tmp_path / "kept")
    assert [(one.key.problem, one.key.seed) for one in comparison.trials] == [("a", 1), ("a", 2)]


@both
def test_ctrl_c_ends_busy_workers_quietly(start, driver):
    process = start(driver, "hang")
    assert [process.stdout.readline() for _ in range(2)] == ["busy\n"] * 2
    os.killpg(process.pid, signal.SIGINT)
    out, err = ending(process)
    assert ("KeyboardInterrupt" in out, err) == (True, "")


@both
def test_workers_end_with_a_killed_owner(start, driver):
    process = start(driver, "hang")
    assert [process.stdout.readline() for _ in range(2)] == ["busy\n"] * 2
    process.kill()
    assert ending(process)[0] == ""


def test_the_lab_runs_a_problem_that_cannot_be_copied_in_its_own_process():
    lock = threading.Lock()
    problem = FunctionalProblem(1, lambda x: x[0] + lock.locked(), xl=0, xu=1)
    with pytest.warns(UserWarning, match="take turns in this process"):
        comparison = compare(["mbfoa"], {"a": problem}, budget=9, runs=2, jobs=2, progress=False)
    assert len(comparison.trials) == 2
