"""Several objectives through pymoo."""

import pickle

import numpy as np
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Choice, Integer, Real
from pymoo.indicators.igd_plus import IGDPlus
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.termination.default import DefaultMultiObjectiveTermination
from pymoo.visualization.scatter import Scatter
from support import Box, two_bowls

from bfo_pymoo import BFO


def test_the_result_is_a_front_that_pymoos_tools_take(capsys, tmp_path):
    problem = get_problem("zdt1", n_var=8)
    result = minimize(problem, BFO(front_size=50), ("n_eval", 1500), seed=1, verbose=True)
    assert (result.X.shape, result.F.shape) == ((50, 8), (50, 2))
    assert np.allclose(problem.evaluate(result.X), result.F)
    assert IGDPlus(problem.pareto_front())(result.F) < 0.01
    assert "igd" in capsys.readouterr().out
    Scatter().add(result.F).save(tmp_path / "front.png")


def test_constraints_hold_along_the_front():
    result = minimize(get_problem("tnk"), BFO(), ("n_eval", 1500), seed=1)
    assert len(result.F) > 40
    assert (result.G <= 0).all()
    assert np.median(result.G[:, 0]) > -0.02


def test_pymoos_default_termination_and_history():
    termination = DefaultMultiObjectiveTermination(n_max_evals=200)
    problem, algorithm = Box(two_bowls, n_obj=2), BFO(surrogate_evals=0)
    result = minimize(problem, algorithm, termination, seed=1, save_history=True)
    assert result.algorithm.evaluator.n_eval == 200
    assert np.array_equal(result.history[-1].opt.get("F"), result.F)
    assert np.array_equal(result.opt.get("double"), 2 * result.X)


class Mixed(ElementwiseProblem):
    def __init__(self):
        kinds = {"x": Real(bounds=(0, 1)), "n": Integer(bounds=(0, 9)), "c": Choice(options="abc")}
        super().__init__(vars=kinds, n_obj=2)

    def _evaluate(self, v, out, *args, **kwargs):
        cost = abs(v["n"] - 7) + (v["c"] != "b")
        out["F"] = [v["x"] + cost, 1 - v["x"] + cost]


def test_mixed_variables():
    result = minimize(Mixed(), BFO(surrogate_evals=30), ("n_eval", 400), seed=1)
    assert {(v["n"], v["c"]) for v in result.X} == {(7, "b")}
    assert np.ptp(result.F[:, 0]) > 0.95


def test_a_checkpoint_resumes_exactly():
    algorithm = BFO().setup(Box(two_bowls, n_obj=2), termination=("n_eval", 1200), seed=1)
    for _ in range(20):
        algorithm.next()
    twin = pickle.loads(pickle.dumps(algorithm))
    assert np.array_equal(twin.run().X, algorithm.run().X)
