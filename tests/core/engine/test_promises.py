"""Promises of the engine, each tested where it is hardest to keep."""

import gc
import os
import pickle
import signal
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import moocore
import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from support import Spy, bowl, drive, ripples, two_bowls

from bfo_plugins import Engine, hookimpl, minimize
from bfo_plugins.toolkit import LocalSearch, yield_points

BOUNDS = [(-5, 5)] * 3


@pytest.mark.parametrize("n_obj", [2, 4])
def test_a_thinned_front_holds_no_point_that_the_run_has_beaten(n_obj):
    rng, engine = np.random.default_rng(1), Engine(BOUNDS, n_obj=n_obj, local_search="none")
    f = rng.dirichlet(np.ones(n_obj), 6000) + 0.0005 * 40 ** (n_obj > 2) * rng.random((6000, 1))
    for part in np.split(f, 30):
        engine.adopt(rng.random((200, 3)), part)
    unbeaten = {tuple(row) for row in moocore.filter_dominated(f)}
    assert len(unbeaten) > 600
    assert {tuple(row) for row in engine.front.f} <= unbeaten


@pytest.mark.parametrize(
    "options",
    [{}, {"batch_size": 4}, {"n_obj": 2}, {"constraints": LinearConstraint([[1, 1, 1]], ub=0)}],
    ids=["plain", "batches", "front", "constrained"],
)
@pytest.mark.parametrize("budget", [25, pytest.param(90, marks=pytest.mark.slow)])
def test_a_resumed_run_is_the_unbroken_one_at_every_break_point(options, budget):
    function, calls = two_bowls if "n_obj" in options else ripples, []
    start = {"max_evals": budget, "seed": 1, "surrogate_evals": 14}
    unbroken = minimize(function, BOUNDS, **start, **options)

    def fragile(x):  # it breaks before every evaluation
        calls.append(x)
        if len(calls) % 2:
            raise ZeroDivisionError
        return function(x)

    while len(calls) < 2 * budget:
        try:
            result = minimize(fragile, BOUNDS, **start, **options)
        except ZeroDivisionError as error:
            assert error.bfo_result.nfev == len(calls) // 2 == len(error.bfo_result.history)
            start = {"resume": pickle.loads(pickle.dumps(error.bfo_result)), "verify": False}
    assert np.array_equal(result.history[["x0", "x1", "x2"]], unbroken.history[["x0", "x1", "x2"]])


@pytest.mark.parametrize("target", [3.001, 3.5, 20])
def test_workers_change_no_result_with_a_target_and_constraints(target):
    options = {"target": target, "constraints": LinearConstraint([[1, 1, 1]], ub=0), "seed": 2}
    with ThreadPoolExecutor(3) as pool:
        results = [minimize(bowl, BOUNDS, workers=w, **options) for w in (1, pool, pool.map)]
    assert len({(result.nfev, *result.x) for result in results}) == 1


class Interrupter:
    def __init__(self, is_a_signal):
        self.is_a_signal = is_a_signal

    @hookimpl
    def bfo_evaluated(self, run):
        if run.n_evals == 30 and self.is_a_signal:
            os.kill(os.getpid(), signal.SIGINT)
        elif run.n_evals == 30:
            raise KeyboardInterrupt


@pytest.mark.parametrize("is_a_signal", [True, False])
def test_ctrl_c_inside_tell_loses_no_result(is_a_signal):
    spy, options = Spy(ripples), {"preset": "mbfoa", "pop_size": 10, "seed": 1, "max_evals": 80}
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            minimize(spy, BOUNDS, plugins=[Interrupter(is_a_signal)], **options)
    finally:
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert caught.value.bfo_result.nfev == 30
    assert minimize(spy, BOUNDS, resume=caught.value.bfo_result, verify=False).nfev == 80
    unbroken = Spy(ripples)
    minimize(unbroken, BOUNDS, **options)
    assert np.array_equal(spy.points, unbroken.points)


def test_ctrl_c_inside_exclude_waits_until_every_plugin_has_seen_the_points():
    seen = []

    class Impatient:
        @hookimpl
        def bfo_evaluated(self, points):
            os.kill(os.getpid(), signal.SIGINT)
            seen.append(len(points))

    engine = Engine(BOUNDS, "mbfoa", seed=1, plugins=[Impatient()])
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            engine.exclude(engine.ask(2).tickets, np.ones((2, 1)))
    finally:
        signal.signal(signal.SIGINT, before)
    assert seen == [2]


starts, alive = [], weakref.WeakSet()


class Owner(LocalSearch):
    """Its optimiser refers to the search itself, as a user's does."""

    def __init__(self, in_a_greenlet):
        self.in_a_greenlet = in_a_greenlet

    def search(self, start, space, rng):
        def optimiser(evaluate):
            while self.in_a_greenlet:
                evaluate(rng.random(space.dim))

        starts.append(None)
        alive.add(self)
        yield from yield_points(optimiser) if self.in_a_greenlet else ()
        while True:
            yield rng.random(space.dim)


@pytest.mark.parametrize("in_a_greenlet", [False, True])
def test_a_change_of_thread_replays_a_search_at_most_once(in_a_greenlet):
    starts.clear()
    engine = Engine(BOUNDS, "mbfoa", seed=1, pop_size=4, local_search=Owner(in_a_greenlet))
    for n_evals in range(5, 40):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(drive, engine, bowl, n_evals).result()
    assert (len(starts), engine.accounts[1].n_evals) == (1 + in_a_greenlet, 35)


def test_a_run_may_be_collected_while_a_thread_pool_is_starting_a_thread():
    """The pools share a lock, which is held then. A search that took it to close would hang."""
    engines = [Engine(BOUNDS, "mbfoa", seed=1, pop_size=4, local_search=Owner(True))]
    before = set(threading.enumerate())
    for n_evals in (6, 8):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(drive, engines[0], bowl, n_evals).result()
    (own_thread,) = set(threading.enumerate()) - before

    class CollectsWhenRead:
        def __str__(self):
            engines.clear()
            gc.collect()
            return "name"

    with ThreadPoolExecutor(1, thread_name_prefix=CollectsWhenRead()) as pool:
        pool.submit(int).result()
    own_thread.join(30)
    assert not own_thread.is_alive()


def test_a_run_that_ends_in_mid_search_leaves_no_greenlet():
    gc.collect()
    before = list(alive)
    for seed in range(3):
        minimize(bowl, BOUNDS, max_evals=60, seed=seed, plugins=[Owner(True)])
    gc.collect()
    gc.collect()
    assert [search for search in alive if search not in before] == []


def test_results_that_never_come_are_not_gone_through_again():
    engine, lost = Engine(BOUNDS, seed=1, surrogate_evals=0), []
    for _ in range(1000):
        tickets, x = engine.ask(3)
        lost.append(tickets[0])
        engine.tell(tickets[1:], ripples(x[1:]))
    assert len(engine._course.ledger.loose) < 200
    engine = pickle.loads(pickle.dumps(engine))
    engine.tell(lost[0], -1.0)
    assert engine.best.f == -1
