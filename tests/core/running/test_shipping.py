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


def test_what_cannot_be_put_right_gives_a_warning_with_its_name(run):
    top = """
        import warnings
        class Model:
            pass
        MODEL = Model()
        MODEL.lock, MODEL.k = threading.Lock(), 1
        def modelled(x):
            return MODEL.k
        def late(x):
            return LATE
    """
    main = """
        with warnings.catch_warnings(record=True) as shown:
            with ProcessPoolExecutor(1) as executor:
                values(modelled, executor)
                MODEL.k = 3
                values(modelled, executor)
            with ProcessPoolExecutor(1, initializer=int) as executor:
                executor.submit(int).result()
                LATE = 2
                assert values(late, executor) == [2] * 6
        first, second = (str(one.message) for one in shown)
        assert "their own MODEL" in first and "define LATE at the top" in second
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


def test_a_script_with_no_main_block_is_told_so(tmp_path):
    script = """
        import multiprocessing, bfo_plugins
        multiprocessing.set_start_method("spawn", force=True)
        bfo_plugins.minimize(sum, [(0, 1)], timeout=60, catch=Exception)
    """
    (tmp_path / "script.py").write_text(textwrap.dedent(script))
    command = [sys.executable, "script.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert 'if __name__ == "__main__"' in done.stderr.splitlines()[-1]
