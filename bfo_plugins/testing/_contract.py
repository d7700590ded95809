"""The tests of the contract."""

import copy
import pickle
import random
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytest

from bfo_plugins._assembly.caller import label
from bfo_plugins._problem.space import Array
from bfo_plugins.testing._bowl import (
    BUDGET,
    BowlRun,
    Neighbour,
    Upheaval,
    always_failing,
    constant,
    partly_failing_bowl,
    two_objectives,
    violation_and_f,
)
from bfo_plugins.testing._problems import PROBLEMS, ContractProblem
from bfo_plugins.testing._twins import points_of_each_search

N_WORKERS = 5
LEAST_OF_THE_BOWL = 9 / 7  # in three variables
COPY_EVERY = 97  # evaluations; a prime, so that the copies fall in every part of a cycle
N_LATE_RESULTS = 300  # that come in a random order
N_OUT = 6  # points that are being evaluated meanwhile
NEVER_TOLD = 0.02  # the share of those results that never come
USELESS_OBJECTIVES = {
    "failures": partly_failing_bowl,
    "constant": constant,
    "all failed": always_failing,
}
IDLE = (
    "The search {searches} never gave a point on any of the suite's problems, so they say nothing "
    "about it. Supply a problem that suits it, in your test class: problems = "
    '[*MechanismContract.problems, ContractProblem("mine", function, bounds)], with '
    "ContractProblem from bfo_plugins.testing."
)


class MechanismContract:
    """The tests. Give a mechanism that acts only now and then a period of at most 10 steps.

    Attributes:
        problems: a ``ContractProblem`` of each kind, such as one with noise and one of an order.
            A subclass may add its own, or leave out those that its mechanism is not meant for.

    Example:
        >>> import pytest
        >>> from bfo_plugins import hookimpl
        >>> from bfo_plugins.testing import MechanismContract
        >>> class Sideways:
        ...     @hookimpl
        ...     def bfo_direction(self, run):
        ...         return run.rng.standard_normal(run.space.dim)  # wrong: one row for all
        >>> class TestSideways(MechanismContract):
        ...     @pytest.fixture
        ...     def mechanism(self):
        ...         return Sideways()

        pytest collects that class and runs every test. Here is one of them, called directly:

        >>> TestSideways().test_answers_have_the_right_shape(Sideways(), dim=3)
        Traceback (most recent call last):
        bfo_plugins.PluginError: ...Sideways...
    """

    problems: Sequence[ContractProblem] = PROBLEMS

    @pytest.fixture
    def mechanism(self) -> Any:
        raise NotImplementedError("Supply a fixture named mechanism that returns your object")

    @pytest.mark.parametrize("dim", [1, 3, 8, 20])
    def test_answers_have_the_right_shape(self, mechanism: Any, dim: int) -> None:
        assert len(BowlRun(mechanism, dim).run().points) == BUDGET

    def test_one_seed_gives_one_run(self, mechanism: Any) -> None:
        def global_generators() -> bytes:
            return pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002

        before = global_generators()
        same = BowlRun(mechanism).run().points == BowlRun(mechanism).run().points
        assert global_generators() == before, "draw random numbers from run.rng alone"
        assert same, f"{label(mechanism)} keeps state outside itself, or has its own generator"

    @pytest.mark.parametrize("way", ["pickle", "deepcopy"])
    def test_a_copied_run_goes_on_the_same(self, mechanism: Any, way: str) -> None:
        expected = BowlRun(mechanism).run().points
        trial = BowlRun(mechanism)
        for until in range(1, BUDGET, COPY_EVERY):
            engine = trial.run(until).engine
            if way == "pickle":
                trial.engine = pickle.loads(pickle.dumps(engine))
            else:
                trial.engine = copy.deepcopy(engine)
        same = trial.run().points == expected
        assert same, f"{label(mechanism)} loses state in a {way}"

    def test_it_follows_a_changing_colony(self, mechanism: Any) -> None:
        upheaval = Upheaval(getattr(mechanism, "min_pop_size", 1))
        assert len(BowlRun(mechanism, plugins=[upheaval]).run().points) == BUDGET

    def test_constraints_decide_the_result(self, mechanism: Any) -> None:
        trial = BowlRun(mechanism, constrained=True)
        for until in range(20, BUDGET, 20):
            run = trial.run(until).engine.run
            if len(run.colony):
                own = np.column_stack([run.colony.violation, run.colony.f])
                true = violation_and_f(run.space.decode(run.colony.position))
                assert np.allclose(own, true), "do not write into the colony's positions or values"
        best = trial.engine.best
        assert best is not None
        true_best = min(violation_and_f(np.array(trial.points)))
        assert [best.violation, best.f] == pytest.approx(true_best)

    @pytest.mark.parametrize("trouble", list(USELESS_OBJECTIVES))
    def test_it_survives_a_useless_objective(self, mechanism: Any, trouble: str) -> None:
        best = BowlRun(mechanism, objective=USELESS_OBJECTIVES[trouble]).run().engine.best
        assert (best is None) == (trouble == "all failed")

    def test_it_works_beside_the_searches_of_forager(self, mechanism: Any) -> None:
        others = [Neighbour(), ("portfolio", {"surrogate_evals": 14})]  # models are slow
        trial = BowlRun(mechanism, host="forager", local_search=others).run(300)
        self._answer_in_any_order(trial)
        best = trial.run(1000).engine.best
        assert best is not None
        assert best.f < LEAST_OF_THE_BOWL + 1e-3, "the others no longer find the minimum"

    def test_it_takes_several_objectives_or_says_so(self, mechanism: Any) -> None:
        try:
            trial = BowlRun(mechanism, objective=two_objectives, n_obj=2)
        except ValueError as error:  # it, or a member of its list, set `single_objective`
            assert "needs one objective" in str(error)
        else:
            front = trial.run(400).engine.front
            assert front is not None
            assert (np.diff(front.f[:, 1]) < 0).all()

    def test_results_may_come_in_any_order(self, mechanism: Any) -> None:
        self._answer_in_any_order(BowlRun(mechanism))

    def test_it_works_on_every_kind_of_problem(self, mechanism: Any) -> None:
        """Beside a copy of the run, in whole batches, and with late and failed results."""
        assert self.problems, "problems is empty, so there is nothing to test on"
        n_points: Counter[tuple[int, str]] = Counter()
        for problem in self.problems:
            assert isinstance(problem, ContractProblem), f"{problem!r} is no ContractProblem"
            for n_workers in (1, N_WORKERS):
                n_points.update(points_of_each_search(mechanism, problem, n_workers))
        idle = [name for (_, name), n in n_points.items() if not n]
        if idle:
            warnings.warn(IDLE.format(searches=", ".join(idle)), UserWarning, stacklevel=1)

    def _answer_in_any_order(self, trial: BowlRun) -> None:
        rng = np.random.default_rng(0)
        out: list[tuple[int, Array]] = []
        for _ in range(N_LATE_RESULTS):
            out += zip(*trial.engine.ask(max(N_OUT - len(out), 1)), strict=True)
            assert len({x.tobytes() for _, x in out}) > 1
            ticket, x = out.pop(rng.integers(len(out)))
            if rng.random() > NEVER_TOLD:
                trial.engine.tell(ticket, *trial.evaluate(x[None]))
        assert trial.engine.n_evals == len(trial.points)
