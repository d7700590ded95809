"""What users of pymoo already write is honoured or refused, and never ignored."""

import pickle

import numpy as np
import pytest
from pymoo.constraints.as_obj import ConstraintsAsObjective
from pymoo.constraints.as_penalty import ConstraintsAsPenalty
from pymoo.constraints.eps import AdaptiveEpsilonConstraintHandling
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.repair import Repair
from pymoo.indicators.hv import HV
from pymoo.operators.sampling.rnd import BinaryRandomSampling, IntegerRandomSampling
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.problems.functional import FunctionalProblem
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


@pytest.mark.parametrize(
    ("sampling", "bounds", "kind"),
    [
        (BinaryRandomSampling(), {"xl": None, "xu": None}, "b"),
        (BinaryRandomSampling(), {"xl": 0, "xu": 1}, "b"),
        (np.eye(3, dtype=bool), {"xl": 0, "xu": 1}, "b"),
        (IntegerRandomSampling(), {}, "i"),
        (np.array([[1, 2, 2]]), {}, "f"),
    ],
)
def test_the_sampling_says_what_the_variables_are(sampling, bounds, kind):
    problem = Box(bowl, **bounds)
    result = minimize(problem, BFO(sampling=sampling, surrogate_evals=0), ("n_eval", 60), seed=1)
    assert problem.spy.points.dtype.kind == result.X.dtype.kind == kind
    assert pickle.loads(pickle.dumps(result.algorithm)).opt[0].X.dtype.kind == kind


class Moody(ElementwiseProblem):
    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = bowl(x) + 0 * np.ma.sqrt(x[1] + 4)
        if x[0] > 0:
            out["note"] = x[0]


def test_a_key_that_only_some_points_set_is_never_given_to_another():
    result = minimize(Moody(n_var=2, xl=-5, xu=5), BFO(), ("n_eval", 30), seed=1)
    assert all(one.get("note") in (None, one.X[0]) for one in [*result.pop, *result.opt])


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_masked_value_is_a_failure(vectorized):
    def root(x):
        return 1 + np.ma.sqrt(x[..., 0])

    problem = Box(root, 1) if vectorized else FunctionalProblem(1, root, xl=-5, xu=5)
    assert minimize(problem, BFO(), ("n_eval", 60), seed=1).X[0] >= 0


def test_pymoos_wrappers_work_or_are_refused():
    problem = get_problem("g6")
    with pytest.raises(TypeError, match=r"cannot wrap BFO.*epsilon-level"):
        minimize(problem, AdaptiveEpsilonConstraintHandling(BFO()), ("n_eval", 50))
    penalised = minimize(ConstraintsAsPenalty(problem, 1e5), BFO(), ("n_eval", 1500), seed=1)
    assert penalised.F[0] < -6800
    assert (
        minimize(ConstraintsAsObjective(problem), BFO(), ("n_eval", 2000), seed=1).F.shape[1] == 2
    )


def test_with_several_objectives_the_population_is_the_front():
    result = minimize(get_problem("zdt1"), BFO(), ("n_eval", 3000), seed=1)
    assert HV([1.1, 1.1])(result.pop.get("F")) == HV([1.1, 1.1])(result.F) > 0.8


class OntoGrid(Repair):
    def _do(self, problem, x, **kwargs):
        return np.round(4 * x) / 4


@pytest.mark.parametrize("size", [None, 8])
def test_a_repair_to_a_grid_wastes_few_evaluations(size):
    problem, algorithm = Box(), BFO(repair=OntoGrid(), batch_size=size, surrogate_evals=20)
    minimize(problem, algorithm, ("n_eval", 600), seed=1)
    assert len(problem.spy.points) == 600
    assert len(np.unique(problem.spy.points, axis=0)) > 590


def test_a_batch_that_was_never_told_is_evaluated_by_run():
    algorithm = BFO().setup(Box(), termination=("n_eval", 100), seed=1)
    algorithm.ask()
    result = pickle.loads(pickle.dumps(algorithm)).run()
    assert result.F == minimize(Box(), BFO(), ("n_eval", 100), seed=1).F
    assert result.searches["n_evals"].sum() == 100


def test_mistakes_are_blamed_on_the_right_keyword():
    with pytest.raises(TypeError, match="ref_dirs has no meaning here"):
        BFO(np.eye(3))
    with pytest.raises(ValueError, match="sampling is outside the bounds"):
        BFO(sampling=np.full((2, 3), 9.5)).setup(Box())


def test_an_evaluated_guess_does_not_hide_what_the_sampling_says():
    problem = Box(bowl)
    guess = Evaluator().eval(Box(bowl), Population.new(X=np.array([[1.0, 2.0, 3.0]])))
    algorithm = BFO(x0=guess, sampling=IntegerRandomSampling(), surrogate_evals=0)
    minimize(problem, algorithm, ("n_eval", 30), seed=1)
    assert problem.spy.points.dtype.kind == "i"


def test_copies_of_one_point_are_no_sign_of_an_order():
    algorithm = BFO(sampling=np.tile([0.0, 1, 2, 3], (8, 1)))
    assert minimize(Box(bowl, n_var=4), algorithm, ("n_eval", 60), seed=1).F[0] < 1
