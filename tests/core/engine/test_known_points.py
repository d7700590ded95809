"""With noisy=False, no point is evaluated twice while others remain."""

import pickle

import numpy as np
import pymoo.optimize
import pytest
from scipy.optimize import rosen
from support import Box, Spy, bowl, drive

from bfo_plugins import Engine, minimize
from bfo_plugins._engine import known
from bfo_plugins.toolkit import LocalSearch
from bfo_pymoo import BFO


class Forgetful(LocalSearch):
    """It asks for the same few points over and over, also within one batch."""

    weight = 1.0

    def search(self, start, space, rng):
        results = yield rng.integers(3, size=(5, space.dim)) / 2
        x = space.decode(results.position)
        came = results.f < np.inf
        assert results.f[came] == pytest.approx(bowl(x)[came])


def n_repeats(points):
    return len(points) - len(np.unique(points, axis=0))


def test_rounded_values_with_a_small_integer():
    spy = Spy(lambda x: float(f"{1 + rosen(x[:3]) + 5 * (x[3] - 1) ** 2:.4g}"))
    options = {"integrality": [0, 0, 0, 1], "noisy": False, "surrogate_evals": 20}
    minimize(spy, [(-2, 2)] * 3 + [(0, 2)], max_evals=400, seed=1, **options)
    assert (len(spy.points), n_repeats(spy.points)) == (400, 0)


@pytest.mark.parametrize("n_workers", [1, 7])
def test_twins_that_are_out_together_cost_one_evaluation_and_a_copy_remembers(n_workers):
    engine = Engine([(-5, 5)] * 2, seed=1, noisy=False, max_evals=150, plugins=[Forgetful()])
    rng = np.random.default_rng(1)
    out = []
    told = []
    while engine.n_evals < 150:
        out += zip(*engine.ask(n_workers - len(out)), strict=True)
        engine = pickle.loads(pickle.dumps(engine)) if len(told) % 25 == 0 else engine
        ticket, x = out.pop(rng.integers(len(out)))
        engine.tell(ticket, np.nan if x[0] == 5 else bowl(x))
        told.append(x)
    assert (len(told), len(out), n_repeats(told)) == (150, 0, 0)
    assert engine.accounts[-1].n_free + engine.accounts[1].n_free > 10


def test_through_pymoo():
    problem = Box(bowl, n_var=2)
    algorithm = BFO(noisy=False, plugins=[Forgetful()])
    pymoo.optimize.minimize(problem, algorithm, ("n_eval", 150), seed=1)
    assert (len(problem.spy.points), n_repeats(problem.spy.points)) == (150, 0)


def test_a_small_space_is_used_up_before_any_point_comes_again():
    engine = Engine([(0, 3)] * 2, integrality=True, seed=1, noisy=False)
    points = drive(engine, bowl, 40, size=1)
    assert (len(points), n_repeats(points[:16])) == (40, 0)


def test_its_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(known, "MOST_POINTS", 20)
    engine = Engine([(-5, 5)] * 2, seed=1, noisy=False, plugins=[Forgetful()])
    drive(engine, bowl, 300)
    assert len(engine.__getstate__()["known"]["results"]) == 20
    assert engine.best.f < 1e-10


def test_points_outside_the_bounds_do_not_count_as_tried():
    engine = Engine([(0, 5)], integrality=True, seed=1, noisy=False)
    engine.adopt(np.arange(7, 13)[:, None], np.ones(6))
    assert sorted(drive(engine, bowl, 6, size=1).ravel()) == [*range(6)]


def test_the_twin_of_an_excluded_point_keeps_its_violation():
    engine = Engine([(0, 5)], "bfoa", x0=[[1], [1]], pop_size=2, noisy=False, n_ineq=1)
    engine.exclude(engine.ask().tickets, g=[[2]])
    assert engine.run.colony.violation.tolist() == [2, 2]
