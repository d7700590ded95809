"""How a script's function reaches the workers. Each test runs a script of its own."""

import multiprocessing
import subprocess
import sys
import textwrap

import pytest

pytestmark = pytest.mark.slow

OPENING = """
import functools, multiprocessing, os, sys, threading
from concurrent.futures import ProcessPoolExecutor
import numpy as np
from scipy.optimize import NonlinearConstraint
from bfo_plugins import minimize

def values(function, workers, n=6, **options):
    options = dict(max_evals=n, preset="mbfoa", seed=1, workers=workers) | options
    return minimize(function, [(0, 1)], **options).history["f"].tolist()
"""
CLOSING = """
if __name__ == "__main__":
    multiprocessing.set_start_method(sys.argv[1])
"""
METHODS = [name for name in ("fork", "spawn") if name in multiprocessing.get_all_start_methods()]
either_way = pytest.mark.parametrize("method", METHODS)


@pytest.fixture
def run(tmp_path):
    """Runs a script with this ``top``, and this ``main`` block, whose assertions must hold."""

    def run_script(method, top, main):
        main = textwrap.indent(textwrap.dedent(main), "    ")
        (tmp_path / "script.py").write_text(OPENING + textwrap.dedent(top) + CLOSING + main)
        command = [sys.executable, "script.py", method]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)
        assert done.returncode == 0, done.stderr

    return run_script


@either_way
def test_what_an_initializer_has_set_is_seen(run, method):
    top = """
        OFFSET = 0.0
        def prepare():
            global OFFSET
            OFFSET = 3.0
        def offset(x, more=0):
            return OFFSET + more
        class Model:
            def __call__(self, x):
                return offset(x)
    """
    main = """
        with ProcessPoolExecutor(1, initializer=prepare) as executor:
            for function in (offset, functools.partial(offset, more=0), Model()):
                assert values(function, executor) == [3] * 6
            assert values(offset, executor.map) == [3] * 6
            for more in (1, 2):
                assert values(lambda x: offset(x, more), executor) == [3 + more] * 6
        with multiprocessing.Pool(1, prepare) as pool:
            assert values(offset, pool.map) == [3] * 6
    """
    run(method, top, main)


@either_way
def test_a_workers_state_lasts_from_call_to_call(run, method):
    top = """
        rng = np.random.default_rng(1)
        def draw(x):
            return rng.normal()
        def counter():
            calls = []
            return lambda x: calls.append(x) or len(calls)
    """
    main = """
        with ProcessPoolExecutor(1) as executor:
            for workers in (executor, executor.map):
                assert len(set(values(draw, workers))) == 6
                assert len(set(values(lambda x: rng.normal(), workers))) == 6
                assert values(counter(), workers) == [1, 2, 3, 4, 5, 6]
    """
    run(method, top, main)


@either_way
def test_a_worker_with_an_outdated_script_gets_a_copy(run, method):
    top = """
        SCALE = 1
        def helper():
            return 1
        def scaled(x):
            return SCALE * helper()
        def late(x):
            return LATE
    """
    main = """
        with ProcessPoolExecutor(1) as executor:
            assert values(scaled, executor) == [1] * 6
            for SCALE in (2, 3):
                assert values(scaled, executor) == values(scaled, executor.map) == [SCALE] * 6
            assert values(scaled, 2) == [3] * 6
            SCALE = 1
            def helper():
                return 7
            assert values(scaled, executor) == [7] * 6
            LATE = 5
            assert values(late, executor) == [5] * 6
            for k in (1, 2):
                def default(x, k=k):
                    return k
                assert values(default, executor) == [k] * 6
    """
    run(method, top, main)


@either_way
def test_a_change_is_noticed_wherever_it_lies(run, method):
    top = """
        import operator
        LOCK, LEVEL, TABLE, combine = threading.Lock(), 1, {"k": 1, "f": lambda: 0}, operator.add
        class Settings:
            k = 1
            @property
            def level(self):
                return LEVEL
        def level(more):
            return LEVEL + more
        bound = functools.partial(level, 0)
        def by_attribute(x):
            return Settings.k
        def by_property(x):
            return Settings().level
        def by_partial(x):
            return bound()
        def by_table(x):
            return TABLE["k"]
        def by_library(x):
            return combine(2, -1)
        def under_a_lock(x):
            with LOCK:
                return LEVEL
        FUNCTIONS = [by_attribute, by_property, by_partial, by_table, by_library, under_a_lock]
    """
    main = """
        with ProcessPoolExecutor(1) as executor:
            assert [values(one, executor, n=1) for one in FUNCTIONS] == [[1]] * 6
            Settings.k = LEVEL = TABLE["k"] = 3
            combine = operator.sub
            assert [values(one, executor, n=1) for one in FUNCTIONS] == [[3]] * 6
    """
    run(method, top, main)


@either_way
def test_of_an_object_that_cannot_be_pickled_only_the_faulty_part_is_the_workers_own(run, method):
    top = """
        class Model:
            guard = threading.Lock()
            def __call__(self, x):
                with self.lock, self.guard, TABLE["lock"]:
                    return self.k * TABLE["k"]
        MODEL, TABLE = Model(), {"lock": threading.Lock(), "k": 1}
        MODEL.lock, MODEL.k = threading.Lock(), 1
    """
    main = """
        with ProcessPoolExecutor(1) as executor:
            assert values(MODEL, executor) == [1] * 6
            MODEL.k, TABLE["k"] = 3, 5
            assert values(MODEL, executor) == values(MODEL, 2) == [15] * 6
    """
    run(method, top, main)


@either_way
def test_an_initializers_settings_hold_beside_what_its_worker_lacks(run, method):
    top = """
        class Model:
            k = 1
            def __call__(self, x):
                return self.k * LATE
        def prepare():
            Model.k = 3
        def late(x):
            return Model.k * LATE
    """
    main = """
        with ProcessPoolExecutor(1, initializer=prepare) as executor:
            executor.submit(int).result()
            LATE = 2
            class Later:
                def __call__(self, x):
                    return late(x)
            assert values(late, executor) == values(Later(), executor) == [6] * 6
    """
    run(method, top, main)


SETTINGS = """
import threading
MESH = 1
class Solver:
    order = 1
    def factor(self):
        return 1
solver = Solver()
solver.lock, solver.passes = threading.Lock(), 1
"""
MODEL = """
import sqlite3
FAILED, _fine, is_ready, db = object(), False, False, None
def simulate(option=FAILED):
    global is_ready, db
    if not is_ready:
        is_ready, db = True, sqlite3.connect(":memory:")
    db.execute("select 1")
    from settings import MESH, solver
    return MESH * solver.order * solver.factor() * solver.passes * _fine, option
"""


def test_what_the_script_has_set_in_a_module_of_the_users_reaches_our_workers(run, tmp_path):
    (tmp_path / "settings.py").write_text(SETTINGS)
    (tmp_path / "model.py").write_text(MODEL)
    main = """
        import model, settings
        from model import FAILED
        model._fine, settings.MESH, settings.Solver.order, settings.solver.passes = True, 2, 3, 5
        settings.Solver.factor = lambda self: 7
        K = 11
        def objective(x):
            value, option = model.simulate()
            return value * (option is FAILED) * eval("K")
        assert values(objective, 2) == [objective(0)] * 6 == values(objective, 2) == [2310] * 6
    """
    run(METHODS[0], "", main)


def test_a_setting_is_sent_whatever_its_name_and_that_of_its_module(run, tmp_path):
    (tmp_path / "my-packages").mkdir()
    (tmp_path / "my-packages" / "beam.py").write_text("span = 0")
    (tmp_path / "bfo_lab_model.py").write_text("mass = 0\nloaded = False")
    main = """
        sys.path.append("my-packages")
        import beam, bfo_lab_model as model
        beam.span, model.mass, model.loaded = 100, 10, True
        assert values(lambda x: beam.span + model.mass + model.loaded, 2) == [111] * 6
    """
    run(METHODS[0], "", main)


def test_a_worker_renames_no_file_and_a_timeout_loses_no_line_of_a_log(run, tmp_path):
    (tmp_path / "new.txt").write_text("earlier")
    top = """
        import time
        log = open("log.txt", "a")
        def simulate(x):
            time.sleep(60 * (x[0] > 0.8))
            print(x, file=log)
            return 1.0
        os.replace("new.txt", "old.txt")
        open("new.txt", "x").close()
    """
    main = """
        assert values(simulate, 1, n=3, x0=[[0.1], [0.2], [0.9]], timeout=1)[:2] == [1, 1]
    """
    run(METHODS[0], top, main)
    assert (tmp_path / "old.txt").read_text() == "earlier"
    assert (tmp_path / "log.txt").read_text().split() == ["[0.1]", "[0.2]"]


def test_an_exception_with_arguments_of_its_own_keeps_its_class_and_text(run):
    top = """
        class Diverged(Exception):
            def __init__(self, step, residual=0):
                super().__init__(f"diverged at {step}")
                self.step = step
        class Stalled(Diverged):
            def __init__(self, step, residual):
                super().__init__(step)
    """
    main = """
        for kind in (Diverged, Stalled):
            def simulate(x):
                raise kind(3, 0.5)
            try:
                assert not values(simulate, 2)
            except kind as error:
                assert (str(error), error.step) == ("diverged at 3", 3)
    """
    run(METHODS[0], top, main)


def test_a_text_that_the_objective_does_not_name_stays_away_from_a_foreign_executor(run):
    main = """
        import pickle
        TOKEN = "hunter" + "2" * 9
        sent = []
        def remote_map(function, items):
            sent.append(pickle.dumps((function, items := list(items))))
            with ProcessPoolExecutor(1) as executor:
                return list(executor.map(function, items))
        assert values(lambda x: 1.0, remote_map) == [1] * 6
        assert sent and not any(TOKEN.encode() in data for data in sent)
    """
    run(METHODS[0], "", main)


def test_our_workers_run_the_top_of_a_guarded_script_and_can_start_a_pool_of_their_own(run):
    top = """
        import decimal
        decimal.getcontext().prec = 5
        @functools.cache
        def factor():
            return FACTOR
        def part(k):
            return k
        def simulate(x):
            with ProcessPoolExecutor(1) as executor:
                return factor() * executor.submit(part, decimal.getcontext().prec).result()
    """
    main = """
        FACTOR = 2
        assert values(simulate, 2, n=2) == [10] * 2
    """
    run(METHODS[0], top, main)


def test_workers_draw_other_noise_but_agree_on_data_that_a_generator_makes_once(run):
    top = """
        import time
        noise, for_data = np.random.default_rng(1), np.random.default_rng(2)
        data = functools.cache(lambda: for_data.normal())
        def draw(x):
            time.sleep(0.1)
            return noise.normal(), {"data": data(), "pid": os.getpid()}
    """
    main = """
        alone = values(draw, 1, n=3, timeout=60)
        assert alone == np.random.default_rng(1).normal(size=3).tolist()
        options = dict(preset="mbfoa", max_evals=20, seed=1)
        history = minimize(draw, [(0, 1)], workers=2, **options).history
        assert len(set(history["pid"])) == 2 and len(set(history["data"])) == 1
        assert len({*history["f"], *alone}) == 21  # each worker's first draw is the same
    """
    run(METHODS[0], top, main)


def test_a_large_objective_is_sent_only_to_a_worker_that_lacks_it(run):
    top = """
        import pickle
        DATA = np.ones(10**6)
        def total(x):
            return DATA.sum()
        class Weighing(ProcessPoolExecutor):
            sizes = []
            def submit(self, function, *arguments):
                self.sizes.append(len(pickle.dumps(function)))
                return super().submit(function, *arguments)
    """
    main = """
        with Weighing(1) as executor:
            assert values(total, executor, n=12, batch_size=1) == [10**6] * 12
        assert sum(executor.sizes) < 1.1 * DATA.nbytes
    """
    run(METHODS[0], top, main)


@either_way
def test_a_lambda_sees_what_a_named_function_has_stored(run, method):
    top = """
        LAST = {"stress": 0.0}
        def simulate(x):
            LAST["stress"] = x[0]
            return -x[0]
    """
    main = """
        limit = NonlinearConstraint(lambda x: LAST["stress"], 0, 0.5)
        with ProcessPoolExecutor(1) as executor:
            result = minimize(simulate, [(0, 1)], constraints=limit, workers=executor, max_evals=30)
        assert 0.4 < result.x[0] <= 0.5
    """
    run(method, top, main)


@either_way
def test_a_lock_at_the_top_works_and_the_scripts_own_exception_is_caught(run, method):
    top = """
        LOCK = threading.Lock()
        class MeshError(Exception):
            pass
        def locked(x):
            with LOCK:
                if x[0] == 1:
                    raise MeshError(REASON if x[0] > 1 else "folded")
                return 4
    """
    main = """
        REASON = "only the owner has this"
        with ProcessPoolExecutor(1) as executor:
            for workers in (2, executor):
                assert values(locked, workers) == [4] * 6
                try:
                    values(locked, workers, x0=[1])
                    sys.exit("it did not raise")
                except MeshError as error:
                    assert str(error) == "folded"
            assert values(lambda x: LOCK.locked(), executor) == [0] * 6
            try:
                values(lambda x, lock=threading.Lock(): lock.locked(), executor)
                sys.exit("it did not raise")
            except TypeError as error:
                assert "cannot be pickled" in str(error)
    """
    run(method, top, main)


def test_dask_loads_a_function_once_even_from_a_module_that_its_workers_lack(run, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    model = "calls = []\ndef count(x):\n    calls.append(x)\n    return len(calls)\n"
    (tmp_path / "elsewhere" / "model.py").write_text(model)
    top = """
        rng = np.random.default_rng(1)
        def draw(x):
            return rng.normal()
    """
    main = """
        from distributed import Client
        local = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1"}
        with Client(dashboard_address=None, **local) as client:
            assert len(set(values(draw, client))) == 6
            assert len(set(values(lambda x: rng.normal(), client))) == 6
            sys.path.append("elsewhere")
            import model
            assert sorted(values(model.count, client)) == [1, 2, 3, 4, 5, 6]
    """
    run("spawn", top, main)


def test_a_worker_keeps_only_the_objectives_of_runs_that_are_open(run):
    top = """
        def n_loaded(x):
            from bfo_plugins._running import shipping
            return sum(map(len, shipping._loaded.values()))
    """
    main = """
        with ProcessPoolExecutor(1) as executor:
            assert [values(n_loaded, executor, n=1) for _ in range(3)] == [[1]] * 3
    """
    run(METHODS[0], top, main)


UNGUARDED = """
import threading, bfo_plugins
print("top")
K, LOCK = 3, threading.Lock()
def simulate(x):
    return {}
print(bfo_plugins.minimize(simulate, [(0, 1)], max_evals=4, timeout=60, catch=Exception).fun)
"""


def ended(folder, script, how="script.py"):
    (folder / "script.py").write_text(script)
    options = {"cwd": folder, "capture_output": True, "text": True, "timeout": 200}
    return subprocess.run([sys.executable, *how.split()], input=script, **options)


@pytest.mark.parametrize("how", ["script.py", "-", "-m script"])
def test_a_script_with_no_guard_works_and_is_not_run_again(tmp_path, how):
    assert ended(tmp_path, UNGUARDED.format("K"), how).stdout == "top\n3.0\n"


def test_a_script_that_needs_a_guard_is_told_so(tmp_path):
    error = ended(tmp_path, UNGUARDED.format("LOCK.locked()")).stderr.splitlines()[-1]
    assert "LOCK cannot be pickled" in error
    assert 'if __name__ == "__main__"' in error


GUARDED = """
if __name__ == "__main__":
    print(bfo_plugins.minimize(lambda x: 7, [(0, 1)], max_evals=1, timeout=60).fun)
"""


@pytest.mark.parametrize(
    "top",
    [
        "bfo_plugins.minimize(sum, [(0, 1)], max_evals=1, timeout=60)",
        "open('data', 'w').close()",
        "shutil.rmtree('folder', ignore_errors=True)",
        "os.chdir('folder')",
    ],
)
def test_a_worker_runs_the_top_of_a_script_only_until_that_fails_or_destroys(tmp_path, top):
    script = f"""
import os, pathlib, shutil, bfo_plugins
here = pathlib.Path(__file__).resolve().parent
{top}
if __name__ == "__main__":
    (here / "folder").mkdir(exist_ok=True)
    for name in ("data", "folder/data"):
        (here / name).write_text("precious")
"""
    (tmp_path / "folder").mkdir()
    done = ended(tmp_path, script + GUARDED)
    assert (done.stdout, "only in part" in done.stderr) == ("7.0\n", True)
    assert [path.read_text() for path in tmp_path.rglob("data")] == ["precious"] * 2


def test_a_connection_that_the_guarded_part_has_changed_is_not_borrowed(tmp_path):
    script = """
import sqlite3, bfo_plugins
db = sqlite3.connect(":memory:")
def version(x):
    return db.execute("pragma user_version").fetchone()[0]
if __name__ == "__main__":
    db.execute("pragma user_version = 2")
    bfo_plugins.minimize(version, [(0, 1)], timeout=60)
"""
    assert "db, which the guarded part has used," in ended(tmp_path, script).stderr


def test_a_worker_that_never_gets_past_the_top_of_the_script_ends_a_timed_run(tmp_path):
    script = """
import time, bfo_plugins
bfo_plugins._running.workers.LONGEST_START = 1
time.sleep(600 * (__name__ != "__main__"))
"""
    assert "No worker has got as far" in ended(tmp_path, script + GUARDED).stderr


def test_worker_pool_sends_present_values_and_keeps_what_was_prepared(run):
    top = """
        import enum
        from bfo_plugins.toolkit import worker_pool
        Mode = enum.Enum("Mode", "FINE COARSE")
        SCALE, OFFSET = 1, 0
        def prepare():
            global OFFSET
            OFFSET = 10
        def scaled(mode):
            return OFFSET + SCALE * (mode is Mode.FINE), mode
    """
    main = """
        with worker_pool(1, prepare) as pool:
            for SCALE in (2, 3):
                assert pool.submit(scaled, Mode.FINE).result() == (10 + SCALE, Mode.FINE)
        with worker_pool(1) as pool:
            assert values(lambda x: SCALE, pool) == [3] * 6
    """
    run(METHODS[0], top, main)
