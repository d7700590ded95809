"""Worker processes, through ``minimize`` and the lab, when things go wrong."""

import os
import signal
import subprocess
import sys

import pytest

SCRIPT = """
import os, signal, sys, time
import bfo_plugins

class Awkward(Exception):
    def __init__(self, one, two):
        super().__init__(one + two)

def objective(x):
    if sys.argv[2] == "hang":
        os.write(1, b"busy\\n")
        time.sleep(600)
    if x[0] > 0.99:
        time.sleep(2)  # so that the other worker's results are in
        if sys.argv[2] == "crash":
            os._exit(3)
        raise Awkward(1, 2)
    return x[0]

if __name__ == "__main__":
    # A test run in the background inherits an ignored SIGINT.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        if sys.argv[1] == "minimize":
            bfo_plugins.minimize(objective, [(0, 1)], x0=[[0.5], [1]], workers=2, seed=1)
        else:
            from pymoo.problems.functional import FunctionalProblem
            from bfo_lab import compare
            problems = {"a": "sphere", "b": FunctionalProblem(1, objective, xl=0.995, xu=1)}
            compare(["mbfoa"], problems, budget=9, runs=2, jobs=2, results="kept", progress=False)
    except BaseException as error:
        kept = error.bfo_result.nfev if sys.argv[1] == "minimize" else len(list(open("kept")))
        print(f"kept {kept}: {error!r}")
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
    ("driver", "trouble"), [("minimize", "crash"), ("minimize", "awkward"), ("lab", "crash")]
)
def test_a_lost_worker_is_an_error_and_earlier_results_are_kept(start, driver, trouble):
    out, err = ending(start(driver, trouble))
    assert ("Awkward: 3" if trouble == "awkward" else "A worker process crashed") in out
    assert out.startswith(("kept 1", "kept 2", "kept 3", "kept 4"))
    assert not err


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
