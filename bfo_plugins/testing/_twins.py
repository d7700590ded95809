"""A run beside a copy of itself: given the same results, both must ask for the same points."""

import copy
import pickle
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bfo_plugins._engine.engine import Engine
from bfo_plugins._engine.ledger import Batch
from bfo_plugins._problem.space import Array
from bfo_plugins._state.account import Account
from bfo_plugins.testing._placing import keywords_with
from bfo_plugins.testing._problems import ContractProblem

N_COPIES = 3  # spread over a run, besides one as soon as each search has points out
FAILING = 0.1  # the share of evaluations that fail, in the run with several workers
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
            f"On the problem {problem.name!r} with {n_workers} worker(s): "
            f"{type(error).__name__}: {error}"
        ) from error
    searches = _searches_under_test(engine)
    return {(place, one.registered): one.n_asked for place, one in enumerate(searches)}


class Twins:
    """The original runs undisturbed, while its twin goes through a pickle now and then."""

    def __init__(self, engine: Engine, problem: ContractProblem) -> None:
        self._original = engine
        self._twin = copy.deepcopy(engine)
        self._problem = problem
        self._stage = (0, 0)

    def run_in_batches(self) -> None:
        while self._original.n_evals < self._problem.max_evals:
            tickets, x = self._ask(None)
            self._tell(tickets, self._problem._evaluate(x))

    def run_out_of_order(self, n_workers: int) -> None:
        rng = np.random.default_rng(0)
        out: list[tuple[int, Array]] = []
        while self._original.n_evals < self._problem.max_evals:
            out += zip(*self._ask(n_workers - len(out)), strict=True)
            ticket, x = out.pop(rng.integers(len(out)))
            if rng.random() < FAILING:
                self._tell([ticket], {"f": [np.nan]})
            else:
                self._tell([ticket], self._problem._evaluate(x[None]))

    def _ask(self, n: int | None) -> Batch:
        batch = self._original.ask(n)
        assert np.array_equal(batch.x, self._twin.ask(n).x), (
            "a copy of the run asks for other points. Keep state on self, where a pickle finds it; "
            "but within a LocalSearch's search, which a copy replays, change nothing on self. "
            "Draw only from the random generator that you are given"
        )
        self._pickle_twin_if_due()
        return batch

    def _pickle_twin_if_due(self) -> None:
        """When another search has given its first points, or another part of the run begins."""
        n_active = sum(account.n_asked > 0 for account in self._original.accounts)
        part = N_COPIES * self._original.n_evals // self._problem.max_evals
        stage = (n_active, part)
        if stage != self._stage:
            self._stage = stage
            self._twin = pickle.loads(pickle.dumps(self._twin))

    def _tell(self, tickets: ArrayLike, values: Mapping[str, Any]) -> None:
        self._original.tell(tickets, **values)
        self._twin.tell(tickets, **values)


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
    """Not the members of a named list, such as "portfolio", which may rest by design."""
    _colony, *searches = engine.accounts
    probes = [one for one in searches if one.registered == PROBE]
    our_probe = probes[-1] if probes else None  # the mechanism, which comes first, may be one too
    return [one for one in searches if one is not our_probe and not one.listed_in]
