"""A run beside a copy of itself: given the same results, both must ask for the same points."""

import copy
import pickle
from collections.abc import Mapping
from typing import Any

import numpy as np

from bfo_plugins._engine.engine import Batch, Engine
from bfo_plugins._state.account import Account
from bfo_plugins._state.space import Array
from bfo_plugins.testing._placing import keywords_with
from bfo_plugins.testing._problems import ContractProblem

N_COPIES = 3  # spread over a run, besides one as soon as each search has points out
PROBE = "probe"  # the descents wait for what it finds, so it runs beside the mechanism


def points_of_each_search(
    mechanism: Any, problem: ContractProblem, n_workers: int
) -> dict[tuple[int, str], int]:
    """Check one run, and count the points of the mechanism's searches, by their place and name."""
    try:
        engine = _engine_for(mechanism, problem)
        if engine is None:
            return {}
        twins = Twins(engine, problem)
        if n_workers == 1:
            twins.run_in_batches()
        else:
            twins.run_out_of_order(n_workers)
    except Exception as error:
        raise AssertionError(
            f"On the problem {problem.name!r} with {n_workers} worker(s): {error!r}"
        ) from error
    searches = _searches_under_test(engine)
    return {(place, one.registered): one.n_asked for place, one in enumerate(searches)}


class Twins:
    """The original is never copied back. The copy is replaced by a copy of itself now and then."""

    def __init__(self, engine: Engine, problem: ContractProblem) -> None:
        self._original = engine
        self._copy = copy.deepcopy(engine)
        self._problem = problem
        self._stage = (0, 0)

    def run_in_batches(self) -> None:
        while self._original.n_evals < self._problem.max_evals:
            self._tell(*self._ask(None))

    def run_out_of_order(self, n_workers: int) -> None:
        rng = np.random.default_rng(0)
        out: list[tuple[int, Array]] = []
        while self._original.n_evals < self._problem.max_evals:
            out += zip(*self._ask(n_workers - len(out)), strict=True)
            ticket, x = out.pop(rng.integers(len(out)))
            self._tell(np.array([ticket]), x[None])

    def _ask(self, n: int | None) -> Batch:
        batch = self._original.ask(n)
        assert np.array_equal(batch.x, self._copy.ask(n).x), (
            "a copy of the run asks for other points: keep all state on self, where a pickle "
            "finds it, and draw random numbers from the run's generator alone"
        )
        n_active = sum(account.n_asked > 0 for account in self._original.accounts)
        stage = (n_active, N_COPIES * self._original.n_evals // self._problem.max_evals)
        if stage != self._stage:
            self._stage = stage
            self._copy = pickle.loads(pickle.dumps(self._copy))
        return batch

    def _tell(self, tickets: Array, x: Array) -> None:
        answer = self._problem.function(x)
        values = answer if isinstance(answer, Mapping) else {"f": answer}
        self._original.tell(tickets, **values)
        self._copy.tell(tickets, **values)


def _engine_for(mechanism: Any, problem: ContractProblem) -> Engine | None:
    """``forager``'s colony with the mechanism; None if it says that it needs one objective."""
    keywords = keywords_with(mechanism, {"local_search": PROBE, "seed": 1, **problem.options})
    try:
        return Engine(problem.bounds, "forager", max_evals=problem.max_evals, **keywords)
    except ValueError as error:
        if "needs one objective" in str(error):
            return None
        raise


def _searches_under_test(engine: Engine) -> list[Account]:
    _colony, *searches = engine.accounts
    probes = [place for place, one in enumerate(searches) if one.registered == PROBE]
    return [one for place, one in enumerate(searches) if place not in probes[-1:]]
