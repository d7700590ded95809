"""A pytest suite for the contract that every mechanism keeps.

Subclass it and supply one fixture::

    class TestSpiral(MechanismContract):
        @pytest.fixture
        def mechanism(self):
            return Spiral()
"""

import copy
import pickle
import random
from typing import Any

import numpy as np
import pytest

from bfo_plugins._assembly.hooks import hooks_of, label, manager_of
from bfo_plugins._engine.engine import Engine
from bfo_plugins._state.colony import Restart
from bfo_plugins._state.points import Points
from bfo_plugins._state.preset import Preset
from bfo_plugins._state.run import Run
from bfo_plugins._state.space import Array
from bfo_plugins.hookspecs import SLOTS, hookimpl

__all__ = ["MechanismContract"]

_HOST = Preset(slots={"step": ("fixed", {"step_size": 0.05}), "swim": "limited"}, pop_size=8)
_BUDGET = 1500


class _Upheaval:
    """Grows, shrinks, scatters and restarts the colony, between the mechanism's own turns."""

    def __init__(self, smallest: int) -> None:
        self.smallest = smallest

    @hookimpl
    def bfo_reproduce(self, run: Run) -> Array | None:
        size = {1: 2 * run.pop_size + 1, 3: self.smallest, 5: run.pop_size}.get(run.n_steps % 7)
        return None if size is None else run.rng.integers(len(run.colony), size=size)

    @hookimpl
    def bfo_disperse(self, run: Run) -> list[int] | Restart | None:
        if run.n_steps == 16:
            return Restart(run.pop_size + 1)
        return [0] if run.n_steps % 5 == 4 else None


class _Neighbour:
    """A search of two batches, which checks that the results that it gets are its own."""

    def __init__(self) -> None:
        self.asked = np.empty((0, 0))

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        assert results is None or np.array_equal(results.position, self.asked)
        size = 2 if results is None else len(results) - 1
        self.asked = run.rng.random((size, run.space.dim))
        return self.asked


def _slots(mechanism: Any) -> dict[str, Any]:
    """Where it belongs. A list is taken for a list of searches."""
    if isinstance(mechanism, list):
        return {"local_search": mechanism}
    hooks = hooks_of(manager_of([mechanism]), mechanism)
    return {slot: mechanism for slot, own in SLOTS.items() if hooks.intersection(own)}


class _Trial:
    """A run of the mechanism on a tilted bowl, which checks each batch as it goes."""

    def __init__(
        self, mechanism: Any, dim: int = 3, trouble: str = "", host: Any = _HOST, **options: Any
    ) -> None:
        slots = _slots(mechanism)
        if not slots:
            options["plugins"] = [*options.get("plugins", []), mechanism]
        for slot in slots.keys() & options.keys():  # it stands first among the others
            slots[slot] = [mechanism, *options.pop(slot)]
        options.setdefault("pop_size", max(8, getattr(mechanism, "min_pop_size", 1)))
        self.lower, self.upper = np.arange(dim) - 3.0, 2.0 * np.arange(dim) + 4.0
        bounds = np.column_stack([self.lower, self.upper])
        self.engine = Engine(
            bounds,
            host,
            seed=1,
            max_evals=_BUDGET,
            n_obj=1 + (trouble == "two objectives"),
            n_ineq=2 * (trouble == "constraints"),
            **slots,
            **options,
        )
        self.trouble = trouble
        self.points: list[list[float]] = []

    def evaluate(self, x: Array) -> tuple[Array, Array | None]:
        assert ((x >= self.lower) & (x <= self.upper)).all(), "a point left the bounds"
        self.points += x.tolist()
        return self.values(x)

    def scores(self, x: Array) -> list[list[float]]:
        f, g = self.values(x)
        assert g is not None
        return np.column_stack([g.clip(0).sum(axis=1), f]).tolist()

    def values(self, x: Array) -> tuple[Array, Array | None]:
        f = ((x - 1) ** 2).sum(axis=1) + x.sum(axis=1) ** 2 / 4
        if self.trouble == "failures":
            f = np.where((x[:, 0] > 2) | (np.sin(50 * x[:, -1]) > 0.8), np.nan, f)
        if self.trouble in ("constant", "all failed"):
            f = np.full(len(x), 0.0 if self.trouble == "constant" else np.nan)
        if self.trouble == "two objectives":
            f = np.column_stack([f, ((x + 1) ** 2).sum(axis=1)])
        constrained = self.trouble == "constraints"
        return f, np.column_stack([2 - x[:, 0], x[:, -1] - 3]) if constrained else None

    def run(self, until: int = _BUDGET) -> "_Trial":
        while self.engine.n_evals < until:
            tickets, x = self.engine.ask()
            self.engine.tell(tickets, *self.evaluate(x))
        return self


class MechanismContract:
    """The tests. Give a mechanism that acts only now and then a period of at most 10 steps."""

    @pytest.fixture
    def mechanism(self) -> Any:
        raise NotImplementedError("Supply a fixture named mechanism that returns your object")

    @pytest.mark.parametrize("dim", [1, 3, 8, 20])
    def test_answers_have_the_right_shape(self, mechanism: Any, dim: int) -> None:
        assert len(_Trial(mechanism, dim).run().points) == _BUDGET

    def test_one_seed_gives_one_run(self, mechanism: Any) -> None:
        def global_generators() -> bytes:
            return pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002

        before = global_generators()
        same = _Trial(mechanism).run().points == _Trial(mechanism).run().points
        assert global_generators() == before, "draw random numbers from run.rng alone"
        assert same, f"{label(mechanism)} keeps state outside itself, or has its own generator"

    @pytest.mark.parametrize("way", ["pickle", "deepcopy"])
    def test_a_copied_run_goes_on_the_same(self, mechanism: Any, way: str) -> None:
        expected, trial = _Trial(mechanism).run().points, _Trial(mechanism)
        for until in range(1, _BUDGET, 97):
            engine = trial.run(until).engine
            trial.engine = (
                pickle.loads(pickle.dumps(engine)) if way == "pickle" else copy.deepcopy(engine)
            )
        same = trial.run().points == expected
        assert same, f"{label(mechanism)} loses state in a {way}"

    def test_it_follows_a_changing_colony(self, mechanism: Any) -> None:
        upheaval = _Upheaval(getattr(mechanism, "min_pop_size", 1))
        assert len(_Trial(mechanism, plugins=[upheaval]).run().points) == _BUDGET

    def test_constraints_decide_the_result(self, mechanism: Any) -> None:
        trial = _Trial(mechanism, trouble="constraints")
        for until in range(20, _BUDGET, 20):
            run = trial.run(until).engine.run
            if len(run.colony):
                own = np.column_stack([run.colony.violation, run.colony.f])
                true = trial.scores(run.space.decode(run.colony.position))
                assert np.allclose(own, true), "do not write into the colony's positions or values"
        best = trial.engine.best
        assert best is not None
        assert [best.violation, best.f] == pytest.approx(min(trial.scores(np.array(trial.points))))

    @pytest.mark.parametrize("trouble", ["failures", "constant", "all failed"])
    def test_it_survives_a_useless_objective(self, mechanism: Any, trouble: str) -> None:
        best = _Trial(mechanism, trouble=trouble).run().engine.best
        assert (best is None) == (trouble == "all failed")

    def test_it_works_beside_the_searches_of_forager(self, mechanism: Any) -> None:
        others = [_Neighbour(), ("portfolio", {"surrogate_evals": 14})]
        trial = _Trial(mechanism, host="forager", local_search=others).run(300)
        self._answer_in_any_order(trial)
        best = trial.run(1000).engine.best
        assert best is not None
        assert best.f < 9 / 7 + 1e-3, "the others no longer find the minimum"

    def test_it_takes_several_objectives_or_says_so(self, mechanism: Any) -> None:
        try:
            trial = _Trial(mechanism, trouble="two objectives")
        except ValueError as error:  # it, or a member of its list, set `single_objective`
            assert "needs one objective" in str(error)
        else:
            front = trial.run(400).engine.front
            assert front is not None
            assert (np.diff(front.f[:, 1]) < 0).all()

    def test_results_may_come_in_any_order(self, mechanism: Any) -> None:
        self._answer_in_any_order(_Trial(mechanism))

    def _answer_in_any_order(self, trial: _Trial) -> None:
        rng = np.random.default_rng(0)
        out: list[tuple[int, Array]] = []
        for _ in range(300):
            out += zip(*trial.engine.ask(max(6 - len(out), 1)), strict=True)
            assert len({x.tobytes() for _, x in out}) > 1
            ticket, x = out.pop(rng.integers(len(out)))
            if rng.random() > 0.02:  # a few never come
                trial.engine.tell(ticket, *trial.evaluate(x[None]))
        assert trial.engine.n_evals == len(trial.points)
