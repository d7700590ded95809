import copy
import pickle

import dill
import numpy as np
import pytest
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.termination import NoTermination, TerminateIfAll, TerminateIfAny
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.problems.static import StaticProblem
from pymoo.termination import get_termination
from pymoo.termination.collection import TerminationCollection
from pymoo.termination.default import DefaultSingleObjectiveTermination
from pymoo.util.archive import SingleObjectiveArchive
from support import FIXTURES, PRESETS, Box, Spy, ripples

import bfo_plugins
from bfo_plugins import hookimpl
from bfo_pymoo import BFO

every_preset = pytest.mark.parametrize("preset", PRESETS)


def test_g06_by_the_published_preset():
    result = minimize(get_problem("g6"), BFO("mbfoa-as-ls"), ("n_eval", 200_000), seed=1)
    assert result.CV[0] == 0
    assert result.F[0] == pytest.approx(-6961.814, abs=0.01)


@pytest.mark.parametrize("name", ["g1", "g5", "g7", "g10", "g13"])
def test_the_default_solves_constrained_problems(name):
    problem = get_problem(name)
    result = minimize(problem, BFO(), ("n_eval", 5000), seed=1)
    assert result.F[0] < problem.pareto_front().item() + 1e-4
    out = problem.evaluate(result.X, return_values_of=["F", "G", "H"], return_as_dictionary=True)
    assert all(np.allclose(out[key], getattr(result, key), rtol=0, atol=1e-9) for key in "FGH")


class Counting(Evaluator):
    def _eval(self, problem, pop, evaluate_values_of, **kwargs):
        pop.set("stamp", "counted")
        super()._eval(problem, pop, evaluate_values_of, **kwargs)


@every_preset
def test_every_driver_evaluates_the_same_points(preset):
    spy, fast, plain, by_hand = Spy(ripples), Box(), Box(), Box()
    bfo_plugins.minimize(spy, [(-5, 5)] * 3, max_evals=777, seed=4, preset=preset, vectorized=True)
    results = [
        minimize(fast, BFO(preset), ("n_eval", 777), seed=4),
        minimize(plain, BFO(preset, evaluator=Counting()), ("n_eval", 777), seed=4),
    ]
    algorithm = BFO(preset).setup(by_hand, termination=("n_eval", 777), seed=4)
    while algorithm.has_next():
        batch = algorithm.ask()
        algorithm.evaluator.eval(by_hand, batch)
        algorithm.tell(batch)
    results.append(algorithm.result())
    assert len(spy.points) == 777
    for problem, result in zip((fast, plain, by_hand), results, strict=True):
        assert np.array_equal(problem.spy.points, spy.points)
        assert result.algorithm.evaluator.n_eval == 777
        assert result.algorithm.n_gen == results[0].algorithm.n_gen
        assert result.F.tolist() == [ripples(spy.points).min()]
        assert np.array_equal(result.pop.get("X"), results[0].pop.get("X"))
        for population in (result.pop, result.opt):
            assert np.array_equal(population.get("double"), 2 * population.get("X"))
    assert results[1].opt[0].get("stamp") == "counted"


def test_extra_keys_outlive_a_long_run():
    result = minimize(Box(), BFO("mbfoa-as"), ("n_eval", 40_000), seed=1)
    assert np.array_equal(result.pop.get("double"), 2 * result.pop.get("X"))
    assert len(pickle.dumps(result.algorithm._records)) < 1e6


@every_preset
def test_generations_callback_history_archive_and_display(preset, capsys):
    seen, problem = [], Box()
    result = minimize(
        problem,
        BFO(preset, pop_size=6, archive=SingleObjectiveArchive(max_size=9)),
        ("n_gen", 5),
        seed=1,
        verbose=True,
        save_history=True,
        callback=lambda a: seen.append((a.n_gen, a.opt[0].f, a.off.get("X"))),
    )
    assert [n for n, *_ in seen] == [past.n_gen for past in result.history] == [1, 2, 3, 4, 5]
    assert [f for _, f, _ in seen] == [past.opt[0].f for past in result.history]
    assert np.array_equal(np.concatenate([x for *_, x in seen]), problem.spy.points)
    assert result.archive.get("F").min() == result.F[0]
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 8
    assert lines[1].split()[-3:] == ["step", "|", "colony"]


@pytest.mark.parametrize("preset", ["forager", "bfols"])
def test_other_terminations(preset):
    def spent(termination):
        return minimize(Box(), BFO(preset), termination, seed=1).algorithm.evaluator.n_eval

    few, many = get_termination("n_eval", 333), get_termination("n_eval", 555)
    assert spent(TerminateIfAny(few, many)) == spent(TerminationCollection(many, few)) == 333
    assert spent(TerminateIfAll(few, many)) == 555
    assert spent(DefaultSingleObjectiveTermination(n_max_evals=90)) == 90
    assert spent(DefaultSingleObjectiveTermination()) <= 100_000
    assert spent(("time", 0.05)) > 0
    assert minimize(Box(), BFO(preset), ("fmin", 3.0), seed=1).F[0] <= 3
    stopped = minimize(
        Box(), BFO(preset), NoTermination(), callback=lambda a: a.termination.terminate()
    )
    assert stopped.algorithm.n_gen == 3


def test_the_default_termination_waits_for_the_end_of_a_generation():
    counts = []
    minimize(Box(), BFO(), seed=1, callback=lambda a: counts.append(a.evaluator.n_eval))
    assert counts[-2] < 10_000 <= counts[-1] < 12_000


def test_schedules_follow_a_generation_limit():
    class Progress:
        @hookimpl
        def bfo_generation_ended(self, run):
            shares.append(run.progress)

    shares = []
    minimize(Box(), BFO("bfols", plugins=[Progress()]), ("n_gen", 5))
    assert shares == [0, 0.2, 0.4, 0.6, 0.8]


@pytest.mark.parametrize(
    ("preset", "module"),
    [*((p, pickle) for p in PRESETS), pytest.param("forager", dill, marks=pytest.mark.slow)],
)
def test_checkpoints_continue_bit_for_bit(preset, module):
    options = {"n_chemotactic": 3, "search_cycles": 1} if preset == "mbfoa-as-ls" else {}
    algorithm = BFO(preset, pop_size=7, **options).setup(Box(), termination=("n_eval", 150), seed=1)
    expected = copy.deepcopy(algorithm).run().problem.spy.points
    while algorithm.has_next():
        algorithm, batch = module.loads(module.dumps((algorithm, algorithm.ask())))
        algorithm.evaluator.eval(algorithm.problem, batch)
        algorithm.tell(batch)
    assert np.array_equal(algorithm.problem.spy.points, expected)


def points_with_a_larger_budget(algorithm):
    algorithm.termination = get_termination("n_eval", 900)
    minimize(algorithm.problem, algorithm, copy_algorithm=False)
    return algorithm.problem.spy.points


def test_a_checkpoint_can_be_given_a_larger_budget():
    short = minimize(Box(), BFO(), ("n_eval", 333), seed=1, progress=True).algorithm
    points = points_with_a_larger_budget(pickle.loads(pickle.dumps(short)))
    assert len(points) == 900
    assert np.array_equal(points, points_with_a_larger_budget(short))


@pytest.mark.parametrize("first_budget", [1, 333, 500])
def test_a_colony_that_is_given_a_larger_budget_makes_the_unbroken_run(first_budget):
    """Not so ``forager``, whose shares depend on which results arrive together."""
    short = minimize(Box(), BFO("bfoa"), ("n_eval", first_budget), seed=1).algorithm
    unbroken = minimize(Box(), BFO("bfoa"), ("n_eval", 900), seed=1).problem
    points = points_with_a_larger_budget(pickle.loads(pickle.dumps(short)))
    assert np.array_equal(points, unbroken.spy.points)


def save(algorithm):
    save.copies.append(pickle.dumps(algorithm))


def test_a_checkpoint_from_a_callback_keeps_count():
    save.copies = []
    straight = minimize(Box(), BFO("bfols"), ("n_gen", 6), seed=1, callback=save)
    resumed = pickle.loads(save.copies[2]).run()
    assert np.array_equal(resumed.problem.spy.points, straight.problem.spy.points)


def test_a_stored_checkpoint_goes_on():
    algorithm = pickle.loads((FIXTURES / "pymoo-1.pickle").read_bytes())
    assert algorithm.evaluator.n_eval == 60
    algorithm.termination = ("n_eval", 2000)
    assert algorithm.run().F[0] == pytest.approx(24.3062, abs=1e-3)


def test_ask_and_tell_with_results_from_elsewhere():
    problem = Box()
    algorithm = BFO().setup(problem, termination=("n_eval", 200), seed=1)
    while algorithm.has_next():
        x = np.concatenate([algorithm.ask().get("X").reshape(-1, 3) for _ in range(2)])[::-1]
        batch = Population.new(X=x)
        Evaluator().eval(StaticProblem(problem, F=ripples(x)[:, None]), batch)
        algorithm.tell(batch)
    assert algorithm.engine.n_evals == 200
    algorithm.tell(Population.new(X=np.ones((1, 3)), F=np.array([[-1.0]])))
    assert algorithm.result().F.tolist() == [-1]
    with pytest.raises(ValueError, match="has no F"):
        algorithm.tell(Population.new(X=np.ones((1, 3))))


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
@pytest.mark.parametrize("evaluator", [Evaluator, Counting])
def test_an_exception_loses_nothing_and_the_run_goes_on(error, evaluator):
    def fragile(x):
        if len(problem.spy.batches) == 20:
            raise error
        return ripples(x)

    problem = Box(fragile)
    with pytest.raises(error) as caught:
        minimize(problem, BFO(evaluator=evaluator()), ("n_eval", 500), seed=1)
    partial = caught.value.bfo_result
    assert partial.F[0] == ripples(np.concatenate(problem.spy.batches[:-1])).min()
    result = partial.algorithm.run()
    del problem.spy.batches[19]
    unbroken = minimize(Box(), BFO(), ("n_eval", 500), seed=1)
    assert np.array_equal(problem.spy.points, unbroken.problem.spy.points)
    assert result.F == unbroken.F


def test_a_misspelt_keyword_is_not_swallowed():
    with pytest.raises(TypeError, match="Did you mean 'sampling'"):
        BFO(samplng=None)
