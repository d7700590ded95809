"""Searches that read from top to bottom, and can be pickled all the same."""

import math
import zlib
from collections.abc import Callable, Generator
from typing import Any, TypeVar

import numpy as np

from bfo_plugins._problem.checks import flag, number, one_of, whole
from bfo_plugins._problem.space import Array, Space, reflect
from bfo_plugins._state.account import USUAL_WEIGHT
from bfo_plugins._state.points import Points
from bfo_plugins._state.run import Run
from bfo_plugins.hookspecs import hookimpl
from bfo_plugins.toolkit._moves import best_of, replace_worst
from bfo_plugins.toolkit._suspended import OtherThreadError, Steps, Suspended

Answer = TypeVar("Answer")
USUAL_PERIOD = 50  # chemotactic steps
HEAD_START = 100  # evaluations of which a search is owed its share from the beginning
MAX_MINIMA = 20  # that a run remembers
TRAIT_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "difference_width": number,
    "noisy": flag,
    "noise": number,
    "inexact": flag,
    "kinked": flag,
    "separable": flag,
}


class LocalSearch:
    """The base of a search that is written as a generator: override ``search``.

    A generator cannot be pickled, so a copy of the run replays it from its start, its seed and the
    results that it was sent. If it then fails, or asks for other points than it did, it is ended.
    It should therefore read only its arguments, its settings, and what it gets from ``consult``.

    A subclass that evaluates a point again on purpose sets ``repeats_points = True``. Otherwise the
    record may answer it.

    Args:
        search_every: start from the colony's best every so many chemotactic steps. With None it
            starts from each new best of the run, every 50 steps, and whenever it has had less than
            its share or has just gained.
        weight: the evaluations that it asks for, for each one that the rest of the run gets; by
            default 0.1. A subclass may set it as an attribute.

    Example:
        >>> import bfo_plugins
        >>> class Nearby(bfo_plugins.toolkit.LocalSearch):
        ...     def search(self, start, space, rng):
        ...         yield start.position + 0.01 * rng.standard_normal((4, space.dim))
        >>> result = bfo_plugins.minimize(
        ...     lambda x: x @ x, [(-5, 5)] * 2, max_evals=200, seed=1, plugins=[Nearby()]
        ... )
        >>> "Nearby" in result.history["search"]
        True
    """

    weight = USUAL_WEIGHT
    search_every: int | None = None
    # What a replay needs, while a search is under way:
    #   "start", "seed": its arguments.
    #   "sent": for each batch so far, its checksum, whether a repair moved it, and its results.
    #   "checksum": that of the batch that is out.
    #   "answers": those of `consult` that were not None, by the number of the call.
    #   "found": its best point.
    search_record: dict[str, Any] | None = None
    has_gained = False  # whether the last search beat its start
    searched_ticket = -1  # of the point at which the last search ended
    searched_period: tuple[int, int] | None = None
    n_searched = 0  # how many results it has had
    _n_consulted = 0

    def __init__(self, *, search_every: int | None = None, weight: float | None = None) -> None:
        if weight is not None:
            self.weight = number("weight", weight, above=True)
        if search_every is not None:
            self.search_every = whole("search_every", search_every)

    def search(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
        """Yield positions in the unit cube, a row each, and be sent their results as ``Points``.

        Args:
            start: one evaluated point.
            space: the variables.
            rng: this search's own random numbers.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method named search")

    def suits(self, run: Run) -> bool:
        """Whether this search is of any use on the problem."""
        return True

    def choose_start(self, run: Run) -> Points | None:
        """Where a new search would start, or None for not now. It must change nothing."""
        if self.search_every is None and run.best.tickets[0] != self.searched_ticket:
            return run.best
        if len(run.colony) and self._period(run) != self.searched_period:
            return best_of(run, run.colony)
        if self.search_every is not None:
            return None
        is_owed = self.n_searched < self.weight * (run.n_evals - self.n_searched + HEAD_START)
        # With a role, its share is for the `sharing` mechanism to decide.
        return run.best if is_owed or self.has_gained or run.role_of(self) else None

    def finish(self, run: Run, found: Points) -> None:
        """Take ``found``, the best point of a search that has ended: it replaces the worst."""
        if found.tickets[0] not in run.colony.tickets:
            replace_worst(run, found)

    def consult(self, question: Callable[[Run], Answer]) -> Answer:
        """Within ``search``, call ``question(run)``. A replay gets the same answer with no call."""
        assert self.search_record is not None
        answers = self.search_record["answers"]
        self._n_consulted += 1
        if self._run is not None:  # it is None during a replay
            answer = question(self._run)
            if answer is not None:
                answers[self._n_consulted] = answer
        return answers.get(self._n_consulted)

    def report(self, *, minimum: float | None = None, **traits: Any) -> None:
        """Within ``search``, tell the run what has been learned. A replay tells it nothing.

        Args:
            minimum: the value at which a descent from an independent start has ended, for
                ``run.minima``.
            **traits: new values for ``run.traits``, such as ``separable=True``.
        """

        def write(run: Run) -> None:
            for name, value in traits.items():
                check = TRAIT_CHECKS[one_of("trait", name, *TRAIT_CHECKS)]
                setattr(run.traits, name, check(name, value))
            if minimum is not None and minimum != math.inf:  # that descent has failed
                run.minima = [*run.minima, number("minimum", minimum, -math.inf)][-MAX_MINIMA:]

        self.consult(write)

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        if self.search_record or (self.suits(run) and self.choose_start(run) is not None):
            return self.weight
        return 0.0

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        try:
            batch = self._begin(run) if results is None else self._go_on(run, results)
        except BaseException:
            self._forget_the_search(run)
            raise
        finally:
            self._run: Run | None = None
        if batch is None and self.search_record:
            found = self.search_record["found"]
            self._forget_the_search(run)
            self.has_gained = self.searched_ticket != int(found.tickets[0])
            self.searched_ticket = int(found.tickets[0])
            self.finish(run, found)
        return batch

    def _forget_the_search(self, run: Run) -> None:
        self.search_record = None
        run._suspended.pop(id(self), None)

    def _period(self, run: Run) -> tuple[int, int]:
        """Which colony this is, and how many periods it has lived."""
        return run.n_colonies, run.n_steps // (self.search_every or USUAL_PERIOD)

    def _begin(self, run: Run) -> Array | None:
        start = self.choose_start(run) if len(run.best) and self.suits(run) else None
        self.search_record = None
        if start is None:
            return None
        self.searched_period = self._period(run)
        self.searched_ticket = int(start.tickets[0])
        seed = int(run.rng.integers(2**63))
        self.search_record = {"start": start[:], "seed": seed, "sent": [], "answers": {}}
        self.search_record["found"] = start[:]
        self._restart(run)
        return self._send(run, None)

    def _go_on(self, run: Run, results: Points) -> Array | None:
        record = self.search_record
        if record is None:
            return None
        record["found"] = best_of(run, record["found"], results)
        self.n_searched += len(results)
        is_a_copy = id(self) not in run._suspended
        if is_a_copy and not self._replay(run):
            return None
        # Positions are left out where a replay gives them again: they are most of the memory.
        moved = not np.array_equal(results.position, self._asked)
        table = results._table if moved else results._table[:, run.space.dim :]
        sent = record["checksum"], moved, table.tobytes()
        try:
            batch = self._send(run, results)
        except OtherThreadError:
            if not self._replay(run, own_thread=True):
                return None
            batch = self._send(run, results)
        record["sent"].append(sent)
        return batch

    def _restart(self, run: Run, own_thread: bool = False) -> None:
        assert self.search_record is not None
        rng = np.random.default_rng(self.search_record["seed"])
        steps = self.search(self.search_record["start"][:], run.space, rng)
        if not isinstance(steps, Generator):
            raise TypeError("search must be a generator: yield the positions")
        run._suspended[id(self)] = Suspended(steps, own_thread)
        self._n_consulted = 0

    def _send(self, run: Run, results: Any, replaying: bool = False) -> Array | None:
        """Run the generator up to its next batch, or to its end."""
        assert self.search_record is not None
        self._run = None if replaying else run
        try:
            batch = np.array(run._suspended[id(self)].send(results), dtype=float, ndmin=2)
        except StopIteration:
            return None
        if not batch.size:
            return None
        self._asked = reflect(batch)
        if not replaying:
            self.search_record["checksum"] = zlib.crc32(self._asked.tobytes())
        return batch

    def _replay(self, run: Run, own_thread: bool = False) -> bool:
        """Bring a new generator to the batch that is out. False if it takes another way."""
        record = self.search_record
        assert record is not None
        self._restart(run, own_thread)
        results = None
        for checksum, moved, values in record["sent"]:
            if not self._asks_again(run, results, checksum):
                return False
            table = np.frombuffer(values).reshape(len(self._asked), -1)
            table = table.copy() if moved else np.hstack([self._asked, table])
            results = Points(table, run.space.dim, run.n_obj, run.best.residuals.shape[1])
        return self._asks_again(run, results, record["checksum"])

    def _asks_again(self, run: Run, results: Points | None, checksum: int) -> bool:
        try:
            batch = self._send(run, results, replaying=True)
        except Exception:  # it got past here before, so its code has changed since
            return False
        return batch is not None and zlib.crc32(self._asked.tobytes()) == checksum

    def __getstate__(self) -> dict[str, Any]:
        passing = ("_run", "_asked", "_n_consulted")
        return {name: value for name, value in vars(self).items() if name not in passing}
