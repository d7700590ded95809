import errno
import json
import multiprocessing
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, OptimizeWarning
from stored_objects import noisy_bowl
from support import FIXTURES, Spy, bowl, ripples, two_bowls

from bfo_plugins import Permutation, least_squares, minimize, read_journal
from bfo_plugins._running import journal

BOUNDS = [(-5, 5)] * 3
CAP = LinearConstraint([[1, 1, 1]], ub=0)
KEPT_CAP = LinearConstraint([[1, 1, 1]], ub=0, keep_feasible=True)
X = ["x0", "x1", "x2"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (ripples, {"constraints": CAP, "integrality": [1, 0, 0]}),
        (two_bowls, {"n_obj": 2, "batch_size": 4}),
        (lambda x: np.nan if x[0] > 2 else (ripples(x), {"a": np.inf}), {}),
        (lambda x: np.abs(np.diff(x)).sum(), {"bounds": Permutation(9)}),
    ],
)
def test_a_journal_cut_at_any_byte_gives_the_unbroken_run(function, options, path):
    options = {"bounds": BOUNDS, "max_evals": 50, "seed": 1, "surrogate_evals": 10} | options
    options["verify"] = False  # so that the calls can be counted
    unbroken, data = minimize(function, journal=path, **options), path.read_bytes()
    for size in [0, 5, len(data) - 1, *np.random.default_rng(1).integers(len(data), size=7)]:
        path.write_bytes(data[:size])
        n_kept, spy = max(data[: size + 1].count(b"\n") - 1, 0), Spy(function)
        for _ in range(2):
            result = minimize(spy, journal=path, **options)
            assert (len(spy.batches), result.nfev) == (50 - n_kept, 50)
            assert np.array_equal(result.history[X], unbroken.history[X])
        assert np.array_equal(read_journal(path)[X], unbroken.history[X])


PROGRAM = """
import os, sys, time, bfo_plugins
def slow(x):
    os.write(1, repr(x.tolist()).encode() + b"\\n")
    time.sleep(600 if "hang" in sys.argv else 0.01 + 0.01 * abs(x[0]))
    return float((x - 1) @ (x - 1) + x[0] ** 4)
options = dict(max_evals=150, workers=3, journal="run.jsonl", surrogate_evals=20, noisy=False)
bfo_plugins.minimize(slow, [(-5, 5)] * 3, verify=False, **options)
"""


@pytest.mark.slow
def test_a_journal_is_locked_for_as_long_as_its_process_lives(path):
    command = [sys.executable, "-c", PROGRAM, "hang"]
    with subprocess.Popen(command, cwd=path.parent, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline()
            with pytest.raises(ValueError, match="in use by another running process"):
                minimize(bowl, BOUNDS, journal=path, max_evals=5)
        finally:
            process.kill()
    assert minimize(bowl, BOUNDS, journal=path, max_evals=5).nfev == 5


@pytest.mark.slow
def test_a_real_process_is_killed_at_many_moments_and_repeats_nothing(path):
    rng, code = np.random.default_rng(1), None
    for attempt in range(9):
        done = [list(row) for row in read_journal(path)[X].tolist()] if attempt else []
        command = [sys.executable, "-c", PROGRAM]
        with subprocess.Popen(command, cwd=path.parent, stdout=subprocess.PIPE) as process:
            lines = [process.stdout.readline()]
            if attempt < 8:
                time.sleep(rng.uniform(0, 0.2))
                process.kill()
            lines += process.stdout.readlines()  # this ends only once every worker has
            code = process.wait()
        assert not [line for line in lines if line and json.loads(line) in done]
    assert (code, len(read_journal(path))) == (0, 150)
    assert read_journal(path)["f"].min() < 0.3


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.strip().encode(),
        lambda text: text.replace("\n", " \n\n").encode(),
    ],
    ids=["Notepad", "PowerShell", "no last newline", "blank lines"],
)
def test_it_opens_after_an_editor_has_saved_it(saved, path):
    minimize(ripples, BOUNDS, max_evals=20, journal=path)
    path.write_bytes(saved(path.read_text()))
    spy = Spy(ripples)
    assert minimize(spy, BOUNDS, max_evals=35, journal=path).nfev == 35
    assert (len(spy.points), len(read_journal(path))) == (1 + 15, 35)


@pytest.mark.parametrize("change", [{"preset": "mbfoa"}, {"x0": [0, 0, 0]}, {"lost": 9}])
def test_a_run_that_cannot_be_replayed_is_learned_from(change, path):
    first = minimize(ripples, BOUNDS, max_evals=40, seed=1, journal=path)
    lines, spy, change = path.read_text().splitlines(True), Spy(ripples), dict(change)
    if lost := change.pop("lost", None):
        path.write_text("".join(lines[:lost] + lines[lost + 1 :]))
    for _ in range(2):
        result = minimize(spy, BOUNDS, max_evals=70, seed=1, journal=path, verify=False, **change)
        assert (result.nfev, len(spy.points)) == (70, 30 + bool(lost))
        assert result.fun <= first.fun
    table = read_journal(path)
    searched = table[table["search"] != "probe"]  # which repeats the best, to check for noise
    assert len(np.unique(searched[X])) == len(searched) > 62


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bounds": [(-5, 6)] * 3}, "another problem: it has bounds"),
        ({"integrality": True}, "it has integers"),
        ({"n_obj": 2}, "it has n_obj 1"),
        ({"constraints": CAP}, "it has constraints"),
        ({"text": "x,f\n1,2\n"}, "not a journal"),
        ({"text": '{"bfo_journal": 2}\n'}, "format 2.*upgrade"),
    ],
)
def test_another_file_is_refused_and_left_as_it_is(options, cause, path):
    minimize(bowl, BOUNDS, max_evals=5, journal=path)
    options = {"bounds": BOUNDS} | options
    path.write_text(text := options.pop("text", path.read_text()))
    with pytest.raises(ValueError, match=cause):
        minimize(bowl, journal=path, **options)
    assert path.read_text() == text


def test_a_finished_fit_is_read_back_with_one_call(path):
    spy = Spy(lambda b: np.append(b - 1, b[0] * b[1]))
    first, again = (least_squares(spy, [2, 3], max_evals=60, journal=path) for _ in range(2))
    assert len(spy.points) - 1 == first.nfev == again.nfev == 60
    assert np.array_equal(first.jac, again.jac)


def test_the_first_released_journal_opens_whole_and_goes_on(path):
    shutil.copy(FIXTURES / "journal-1.jsonl", path)
    table, spy = read_journal(path), Spy(ripples)
    assert (len(table), (table["status"] != "ok").sum()) == (30, 1)
    assert np.array_equal(table["double"][1:], 2 * table["x0"][1:])
    result = minimize(spy, BOUNDS, constraints=CAP, max_evals=40, journal=path)
    assert (len(spy.points), result.nfev, result.nfail) == (1 + 10, 40, 1)


SEEDS = {
    "number": lambda: 1,
    "generator": lambda: np.random.default_rng(1),
    "sequence": lambda: np.random.SeedSequence(1),
    "RandomState": lambda: np.random.RandomState(1),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "options",
    [
        {"preset": "mbfoa", "pop_size": 6, "local_search": "compass"},
        {"bounds": [(0, 11)] * 2, "integrality": True, "surrogate_evals": 0},
        {"integrality": [1, 1, 0], "constraints": KEPT_CAP, "surrogate_evals": 0},
    ],
)
def test_a_journal_does_not_change_a_seeded_run(seed, options, path):
    options = {"bounds": BOUNDS, "max_evals": 120, "verify": False} | options
    plain, spy = Spy(ripples), Spy(ripples)
    minimize(plain, seed=SEEDS[seed](), **options)
    for _ in range(2):  # the second time, it is cut in half
        minimize(spy, seed=SEEDS[seed](), journal=path, **options)
        path.write_text("".join(path.read_text().splitlines(True)[:61]))
    assert np.array_equal(spy.points, np.vstack([plain.points, plain.points[60:]]))


def test_a_journal_does_not_change_a_fit(path):
    def residuals(b):
        return np.append(b - 1, b[0] * b[1])

    fits = [least_squares(residuals, [2, 3], seed=1, journal=one) for one in (None, path)]
    assert fits[0].history["f"].tolist() == fits[1].history["f"].tolist()


def test_with_noisy_false_a_run_with_a_journal_pays_for_no_point_twice(path):
    spy = Spy(ripples)
    options = {"preset": "mbfoa", "pop_size": 6, "local_search": "compass", "noisy": False}
    for max_evals in (90, 200):
        minimize(spy, BOUNDS, max_evals=max_evals, seed=1, journal=path, **options)
    assert len(np.unique(spy.points, axis=0)) == 200


@pytest.mark.parametrize(("options", "x0"), [({}, 7), ({"integrality": True}, 0.5)])
def test_a_point_that_is_none_of_the_problem_is_not_moved_with_its_value_kept(options, x0, path):
    minimize(bowl, BOUNDS, max_evals=5, journal=path, **options)
    lines = path.read_text().splitlines()
    lines[3] = json.dumps(json.loads(lines[3]) | {"x": [x0, 0, 0], "f": -1})
    path.write_text("\n".join(lines))
    with pytest.warns(OptimizeWarning, match=f"1 of 3 earlier results .* variable 0 is {x0}"):
        result = minimize(bowl, BOUNDS, max_evals=20, journal=path, **options)
    assert result.fun == bowl(result.x)
    assert result.history["x0"][2] == x0


@pytest.mark.parametrize("sync_every", [-1, 1000], ids=["after a line", "on closing"])
def test_a_full_disk_costs_no_result_and_frees_the_file(sync_every, path, monkeypatch):
    def fsync(descriptor):
        if len(spy.batches) >= 7:
            raise OSError(errno.ENOSPC, "No space left on device")

    spy = Spy()
    monkeypatch.setattr(journal, "SYNC_EVERY", sync_every)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match="No space") as caught:
            minimize(spy, BOUNDS, max_evals=20, journal=path)
    result = caught.value.bfo_result
    assert result.nfev == len(result.history) == len(spy.points)
    assert minimize(bowl, BOUNDS, max_evals=25, journal=path).nfev == 25


def test_a_journal_does_not_answer_the_repeats_that_measure_noise(path):
    result = minimize(noisy_bowl(1), BOUNDS, max_evals=100, seed=1, journal=path)
    assert "noisy" in result.message
    assert result.fun_error > 0.05


def test_a_smaller_budget_begins_nothing_that_was_under_way(path):
    minimize(ripples, BOUNDS, max_evals=40, batch_size=20, seed=1, journal=path)
    path.write_text("".join(path.read_text().splitlines(True)[:26]))
    spy = Spy(ripples)
    assert minimize(spy, BOUNDS, max_evals=30, batch_size=20, journal=path).nfev == 30
    assert len(spy.points) == 1 + 5


def test_arrays_among_the_extras_come_back_as_arrays_and_lists_as_lists(path):
    extras = {"field": np.array([[1.5, np.nan]]), "counts": np.arange(3), "list": [1, 2]}
    result = minimize(lambda x: (bowl(x), extras), BOUNDS, max_evals=2, journal=path)
    for table in (result.history, read_journal(path)):
        for name, value in extras.items():
            assert repr(table[name][0]) == repr(value)


def test_a_long_journal_is_read_with_its_best_row(path, monkeypatch):
    monkeypatch.setattr("bfo_plugins._state.evaluations.MAX_ROWS", 20)
    minimize(bowl, BOUNDS, x0=[1, 1, 1], preset="bfoa", max_evals=70, journal=path)
    table = read_journal(path)
    assert (len(table), table["f"][0]) == (20, 0)


def test_extras_that_json_has_no_number_for_come_back_as_numbers(path):
    minimize(lambda x: (bowl(x), {"gain": -np.inf}), BOUNDS, max_evals=2, journal=path)
    assert read_journal(path)["gain"].tolist() == [-np.inf] * 2


@pytest.mark.parametrize("change", [{"x": [1, 2]}, {"x": [1, 2, "nan"]}, {"f": [1, 2]}])
def test_a_line_that_does_not_fit_the_problem_is_named(change, path):
    minimize(bowl, BOUNDS, max_evals=3, journal=path)
    lines = path.read_text().splitlines()
    lines[2] = json.dumps(json.loads(lines[2]) | change)
    path.write_text("\n".join(lines))
    with pytest.raises(ValueError, match=r"Line 3 .* is damaged"):
        read_journal(path)


def test_slow_results_are_forced_to_the_disk_as_they_come(path, monkeypatch):
    def counting_fsync(descriptor):
        n_lines.append(len(path.read_text().splitlines()))
        fsync(descriptor)

    def slow(x):
        time.sleep(0.02)
        return bowl(x)

    n_lines, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", counting_fsync)
    monkeypatch.setattr(journal, "SYNC_EVERY", 0.01)
    minimize(slow, BOUNDS, max_evals=3, journal=path)
    assert n_lines == [1, 2, 3, 4, 4]


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="only a fork inherits the lock")
def test_a_process_that_the_objective_forks_does_not_keep_the_lock(path):
    context = multiprocessing.get_context("fork")
    is_running = context.Event()
    child = context.Process(target=lambda: (is_running.set(), time.sleep(60)))

    def forks(x):
        child.start()
        is_running.wait(60)
        return bowl(x)

    try:
        minimize(forks, BOUNDS, max_evals=1, journal=path)
        assert minimize(bowl, BOUNDS, max_evals=2, journal=path).nfev == 2
    finally:
        child.kill()
        child.join()
