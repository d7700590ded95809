"""Searches that read from top to bottom, and can be pickled all the same."""

import zlib
from collections.abc import Callable, Generator
from typing import Any, TypeVar

import numpy as np

from bfo_plugins._state.account import USUAL_WEIGHT
from bfo_plugins._state.checks import number, whole
from bfo_plugins._state.points import Points
from bfo_plugins._state.run import Run
from bfo_plugins._state.space import Array, Space, reflect
from bfo_plugins.hookspecs import hookimpl
from bfo_plugins.toolkit._moves import best_of, replace_worst
from bfo_plugins.toolkit._suspended import OtherThreadError, Steps, Suspended

Answer = TypeVar("Answer")
USUAL_PERIOD = 50


class LocalSearch:
    """The base of a search that is written as a generator: override ``search``.

    A generator cannot be pickled, so a copy of the run replays it from its start, its seed and the
    results that it was sent. If it then fails, or asks for other points than it did, it is ended.
    It should therefore read only its arguments, its settings, and what it gets from ``consult``.

    Args:
        search_every: start from the colony's best every so many chemotactic steps. With None it
            starts from each new best of the run, every 50 steps, and whenever it has had less than
            its share or has just gained.
        weight: the evaluations that it asks for, for each one that the rest of the run gets; by
            default 0.1. A subclass may set it as an attribute.
    """

    weight = USUAL_WEIGHT
    search_every: int | None = None
    search_record: dict[str, Any] | None = None  # what a replay needs, while a search is under way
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
        is_owed = self.n_searched < self.weight * (run.n_evals - self.n_searched + 100)
        return run.best if self.search_every is None and (is_owed or self.has_gained) else None

    def finish(self, run: Run, found: Points) -> None:
        """Take ``found``, the best point of a search that has ended: it replaces the worst."""
        if found.tickets[0] not in run.colony.tickets:
            replace_worst(run, found)

    def consult(self, question: Callable[[Run], Answer]) -> Answer:
        """Within ``search``, call ``question(run)``. A replay gets the same answer with no call."""
        assert self.search_record is not None
        answers = self.search_record["answers"]
        self._n_consulted += 1
        if self._run is not None and (answer := question(self._run)) is not None:
            answers[self._n_consulted] = answer
        return answers.get(self._n_consulted)

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        busy = self.search_record or (self.suits(run) and self.choose_start(run) is not None)
        return self.weight if busy else 0.0

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        try:
            batch = self._begin(run) if results is None else self._go_on(run, results)
        except BaseException:
            self.search_record = None
            run._suspended.pop(id(self), None)
            raise
        finally:
            self._run: Run | None = None
        if batch is None and self.search_record:
            found, self.search_record = self.search_record["found"], None
            run._suspended.pop(id(self), None)
            self.has_gained = self.searched_ticket != int(found.tickets[0])
            self.searched_ticket = int(found.tickets[0])
            self.finish(run, found)
        return batch

    def _period(self, run: Run) -> tuple[int, int]:
        """Which colony this is, and how many periods it has lived."""
        return run.n_colonies, run.n_steps // (self.search_every or USUAL_PERIOD)

    def _begin(self, run: Run) -> Array | None:
        start = self.choose_start(run) if len(run.best) and self.suits(run) else None
        self.search_record = None
        if start is None:
            return None
        self.searched_period, self.searched_ticket = self._period(run), int(start.tickets[0])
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
        if id(self) not in run._suspended and not self._replay(run):
            return None
        # Positions are left out where a replay gives them again: they are most of the memory.
        moved = not np.array_equal(results.position, self._asked)
        values = results._table[:, 0 if moved else run.space.dim :].tobytes()
        sent = (record["checksum"], moved, values)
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
        start, seed = self.search_record["start"][:], self.search_record["seed"]
        steps = self.search(start, run.space, np.random.default_rng(seed))
        if not isinstance(steps, Generator):
            raise TypeError("search must be a generator: yield the positions")
        run._suspended[id(self)], self._n_consulted = Suspended(steps, own_thread), 0

    def _send(self, run: Run, results: Any, replaying: bool = False) -> Array | None:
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
        record, results = self.search_record, None
        assert record is not None
        self._restart(run, own_thread)
        for checksum, moved, values in [*record["sent"], (record["checksum"], False, b"")]:
            try:
                batch = self._send(run, results, replaying=True)
            except Exception:  # it got past here before, so its code has changed since
                return False
            if batch is None or zlib.crc32(self._asked.tobytes()) != checksum:
                return False
            table = np.frombuffer(values).reshape(len(self._asked), -1)
            table = table.copy() if moved else np.hstack([self._asked, table])
            results = Points(table, run.space.dim, run.n_obj, run.best.residuals.shape[1])
        return True

    def __getstate__(self) -> dict[str, Any]:
        passing = ("_run", "_asked", "_n_consulted")
        return {name: value for name, value in vars(self).items() if name not in passing}
