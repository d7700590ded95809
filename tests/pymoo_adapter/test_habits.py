"""What users of pymoo already write is honoured or refused, and never ignored."""

import numpy as np
import pytest
from pymoo.core.population import Population
from pymoo.operators.sampling.rnd import PermutationRandomSampling
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.problems.single.traveling_salesman import TravelingSalesman
from pymoo.termination import get_termination
from support import Box, bowl

from bfo_pymoo import BFO


def test_pop_size_can_be_set_as_an_attribute():
    algorithm = BFO("bfoa")
    algorithm.pop_size = 20
    assert len(minimize(Box(), algorithm, ("n_gen", 2), seed=1).pop) == 20


@pytest.mark.parametrize(
    ("name", "cause"), [("n_swim", "cannot be set later"), ("mutation", "no meaning here")]
)
def test_an_attribute_that_would_be_ignored_is_refused(name, cause):
    algorithm = BFO("bfoa")
    setattr(algorithm, name, 2)
    with pytest.raises(TypeError, match=cause):
        minimize(Box(), algorithm)


@pytest.mark.parametrize("name", ["variant", "CR", "crossover", "eliminate_duplicates", "ref_dirs"])
def test_a_keyword_of_another_algorithm_gets_advice(name):
    with pytest.raises(TypeError, match=f"{name} has no meaning here: .+"):
        BFO(**{name: 1})


def write_x(algorithm):
    algorithm.pop[0].X = np.ones(3)


def set_all(algorithm):
    algorithm.pop.set("X", np.vstack([np.ones(3), algorithm.pop.get("X")[1:]]))


def replace_one(algorithm):
    algorithm.pop[0] = Population.new(X=np.ones((1, 3)))[0]


def replace_pop(algorithm):
    algorithm.pop = Population.merge(algorithm.pop[1:], Population.new(X=np.ones((1, 3))))


@pytest.mark.parametrize("write", [write_x, set_all, replace_one, replace_pop])
def test_a_callbacks_writes_to_pop_reach_the_colony(write):
    problem = Box(bowl)
    result = minimize(
        problem,
        BFO("mbfoa-as", pop_size=6),
        ("n_eval", 90),
        seed=1,
        callback=lambda algorithm: algorithm.n_gen == 2 and write(algorithm),
    )
    assert result.F[0] == result.pop.get("F").min() == pytest.approx(0, abs=1e-20)
    assert len(problem.spy.points) == result.algorithm.evaluator.n_eval == 90


def test_progress_and_n_offsprings():
    problem = Box()
    result = minimize(problem, BFO(progress=True, n_offsprings=5), ("n_eval", 50))
    assert result.algorithm.display.progress
    assert {len(batch) for batch in problem.spy.batches} == {5}


@pytest.mark.parametrize("sampling", [None, PermutationRandomSampling()])
def test_permutations_are_refused_before_any_evaluation(sampling):
    problem = TravelingSalesman(np.random.default_rng(1).random((8, 2)))
    with pytest.raises(ValueError, match="cannot search permutations"):
        BFO(sampling=sampling).setup(problem)


def test_a_target_stops_the_run_within_its_batch():
    problem = Box(bowl, n_var=10)
    minimize(problem, BFO(), get_termination("fmin", 1e-4), seed=1)
    *earlier, last = (bowl(batch).min() for batch in problem.spy.batches)
    assert last <= 1e-4 < min(earlier)


def test_a_callback_is_not_left_silent_during_the_opening():
    counts = [0]
    problem = get_problem("rosenbrock", n_var=10)
    minimize(
        problem,
        BFO(),
        ("n_eval", 800),
        seed=1,
        callback=lambda a: counts.append(a.evaluator.n_eval),
    )
    assert np.diff(counts).max() <= 50
