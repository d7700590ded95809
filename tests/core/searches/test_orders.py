import math
import pickle

import numpy as np
import pymoo.optimize
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymoo.core.repair import Repair
from pymoo.operators.sampling.rnd import PermutationRandomSampling
from pymoo.problems.functional import FunctionalProblem
from pymoo.problems.single.flowshop_scheduling import create_random_flowshop_problem
from pymoo.problems.single.traveling_salesman import TravelingSalesman
from scipy.optimize import NonlinearConstraint
from stored_objects import ring
from support import PRESETS, Spy, drive

from bfo_plugins import Engine, Permutation, minimize
from bfo_plugins.searches.discrete.orders import moves
from bfo_pymoo import BFO


def are_orders(points):
    return points.dtype.kind == "i" and (np.sort(points) == np.arange(points.shape[1])).all()


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_gives_valid_orders(preset):
    spy = Spy(ring)
    result = minimize(spy, Permutation(12), preset=preset, max_evals=150, seed=1, batch_size=7)
    assert are_orders(spy.points)
    assert are_orders(result.x[None])
    assert result.fun == ring(result.x)


def test_a_tour_is_solved_with_no_repeat_and_no_budget():
    engine = Engine(Permutation(25), seed=1)
    points = drive(engine, ring, 1000)
    twin = pickle.loads(pickle.dumps(engine))
    assert np.array_equal(drive(engine, ring, 1500), drive(twin, ring, 1500))
    assert len(points) - len(np.unique(points, axis=0)) <= 2 + 6  # those that test for noise
    assert engine.best.f == pytest.approx(ring(np.arange(25)))


@pytest.mark.parametrize("n", [1, 2, 3, 5, 6])
def test_a_small_space_is_exhausted(n):
    needle = np.random.default_rng(n).permutation(n)
    options = {"max_evals": math.factorial(n) + 12, "seed": 1}
    assert minimize(lambda x: float((x != needle).any()), Permutation(n), **options).fun == 0


def test_many_items():
    start = np.random.default_rng(1).permutation(3000)
    assert minimize(ring, Permutation(3000), x0=start, max_evals=300, seed=1).fun < ring(start) - 50


@given(st.integers(4, 12), st.sampled_from(moves.KINDS), st.integers(0, 99))
@settings(max_examples=60)
def test_the_model_of_neighbours_prices_each_move_exactly(n, kind, seed):
    rng = np.random.default_rng(seed)
    order, costs = rng.permutation(n), (half := rng.random((n, n))) + half.T
    i, j, cut = moves.places(kind, n, 1, n - 2, rng.random((4, 1)))
    after = moves.moved(order, kind, i[0], j[0], cut[0])
    change = costs[after, np.roll(after, 1)].sum() - costs[order, np.roll(order, 1)].sum()
    assert sorted(after) == list(range(n))
    assert moves.NeighbourCosts(costs, costs).changes(order, kind, i, j, cut) == pytest.approx(
        change
    )


def test_constraints_several_objectives_and_workers():
    early = NonlinearConstraint(lambda x: x[[0, 1]], [7, 2], [7, 2])
    result = minimize(
        ring, Permutation(10), constraints=early, max_evals=1500, seed=1, batch_size=8
    )
    assert (result.success, result.x[:2].tolist()) == (True, [7, 2])

    def apart(x):
        return np.abs(x - np.arange(8)).sum(), np.abs(x[::-1] - np.arange(8)).sum()

    front = minimize(apart, Permutation(8), n_obj=2, max_evals=1500, seed=1)
    assert are_orders(front.x)
    assert front.fun.min(axis=0).tolist() == [0, 0]


class FromZero(Repair):
    def _do(self, problem, x, **kwargs):
        return np.array([np.roll(row, -np.argmin(row)) for row in x])


def test_pymoos_problems_run_as_they_are_written():
    angles = 2 * np.pi * np.random.default_rng(1).permutation(15) / 15
    tour = TravelingSalesman(np.column_stack([np.cos(angles), np.sin(angles)]))
    algorithm = BFO(sampling=PermutationRandomSampling(), repair=FromZero())
    result = pymoo.optimize.minimize(tour, algorithm, ("n_eval", 900), seed=1)
    assert (result.X[0], result.F[0]) == (0, pytest.approx(ring(np.arange(15))))
    shop = create_random_flowshop_problem(n_machines=5, n_jobs=10, seed=1)
    assert are_orders(pymoo.optimize.minimize(shop, BFO(), ("n_eval", 99), seed=1).X[None])


@pytest.mark.parametrize("first", [0, 1])
def test_starting_rows_that_are_orders_say_so(first):
    rng, spy = np.random.default_rng(1), Spy(ring)
    rows = np.array([rng.permutation(9) for _ in range(3)]) + first
    pymoo.optimize.minimize(FunctionalProblem(9, spy), BFO(sampling=rows), ("n_eval", 60), seed=1)
    assert are_orders(spy.points - first)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bounds": [Permutation(3), (0, 1)]}, "not beside other variables"),
        ({"bounds": Permutation(3), "x0": [0, 1, 1]}, "each of 0 to 2 once"),
    ],
)
def test_mistakes_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(ring, **options)
