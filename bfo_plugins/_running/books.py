"""Between the engine and the evaluations: what is out, what has come in, and the record of it."""

import copy
import warnings
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from bfo_plugins._engine.engine import Batch, Engine
from bfo_plugins._engine.interrupts import uninterrupted
from bfo_plugins._running.allowed import allowed_batch
from bfo_plugins._running.evaluation import Evaluation
from bfo_plugins._running.history import History, violation
from bfo_plugins._running.journal import Journal, Line
from bfo_plugins._running.objective import Objective, Values
from bfo_plugins._state.space import Array
from bfo_plugins.toolkit import EvaluationCache

MAX_RECALLS = 200  # batches in a row that are all known, before a point is evaluated again
TELL = "tell"


class Books:
    """Asks and tells for a loop. The same calls in the same order give the same run.

    A journal therefore notes those calls, and is resumed by making them again.

    Attributes:
        out: by ticket, each point that has not been told, and who asked for it.
        finished: by ticket, those of them that have been evaluated.
        known: by their bytes, points that need not be evaluated again; None to remember none.
        best: the evaluation behind the engine's best, in a fit.
        n_unlucky: how many evaluations have raised, crashed or hung; None once any has not.
    """

    def __init__(self, engine: Engine, objective: Objective) -> None:
        self.engine, self.objective, run = engine, objective, engine.run
        self._tolerance = engine._results.tolerance
        self.history = History(run.space.n_var, run.n_obj, self._tolerance)
        self.out: dict[int, tuple[Array, str]] = {}
        self.finished: dict[int, Evaluation] = {}
        self.known = EvaluationCache()
        self.best: Evaluation | None = None
        self.n_unlucky: int | None = None if len(run.best) else 0
        self.first_failure = ""
        self.journal: Journal | None = None
        self._steps: list[Any] = []  # since the journal's last line
        self._noted_budget: float | None = -1

    def ask(self, size: int | None) -> Batch:
        """The next points that need evaluating. ``hold`` them, or give them to ``tell_batch``."""
        engine = self.engine
        if self.journal is not None:
            if engine.max_evals != self._noted_budget:
                self._noted_budget = engine.max_evals
                self._steps.append({"max_evals": engine.max_evals})
            self._steps.append(size or 0)
        for _ in range(MAX_RECALLS if self.known else 0):
            batch = allowed_batch(engine, self.objective, size)
            if not len(batch.x) or len((batch := self._without_known(batch)).x):
                return batch
        return allowed_batch(engine, self.objective, size)

    def hold(self, batch: Batch) -> list[int]:
        tickets = batch.tickets.tolist()
        points = zip(batch.x, self.engine.askers(batch.tickets), strict=True)
        self.out.update(zip(tickets, points, strict=True))
        return tickets

    def unfinished(self) -> list[int]:
        return [ticket for ticket in self.out if ticket not in self.finished]

    def arrive(self, ticket: int, evaluation: Evaluation) -> None:
        """Keep a result. One that holds an uncaught exception raises it."""
        if evaluation.failure:
            self._note_failure(evaluation)
            evaluation = evaluation._replace(raised=None)
        elif evaluation.raised:
            raise evaluation.raised.error
        else:
            self.n_unlucky = None
        if self.journal is None:
            self.finished[ticket] = evaluation
            return
        with uninterrupted:
            self._write(ticket, *self.out[ticket], evaluation)
            self.finished[ticket] = evaluation

    def tell(self, tickets: list[int] | None = None) -> None:
        """Tell the engine all that has finished, in the order of asking, or else these."""
        tickets = tickets or [ticket for ticket in self.out if ticket in self.finished]
        if not tickets:
            return
        evaluations = [self.finished[ticket] for ticket in tickets]
        try:
            values = self.objective.stack(evaluations)
        except ValueError:  # they do not fit together, so none can be told
            self.finished.clear()
            raise
        with uninterrupted:
            rows, searches = zip(*map(self.out.pop, tickets), strict=True)
            x = np.array(rows)
            self.finished = (
                {t: one for t, one in self.finished.items() if t in self.out} if self.out else {}
            )
            if self.journal is not None:
                self._steps.append(TELL)
                self.remember(x, evaluations)
            self.history.add(x, values, list(searches), evaluations)
            self.engine.tell(tickets, *values[:3], residuals=values.residuals)
            self._note_the_best(tickets, evaluations)

    def tell_batch(self, batch: Batch, f: Array, times: tuple[float, float]) -> None:
        """The short way for a vectorised call that gave nothing but values."""
        values = Values(f.copy(), np.empty((len(f), 0)))
        self.n_unlucky = None
        self.history.add(batch.x, values, self.engine.askers(batch.tickets), times)
        self.engine.tell(batch.tickets, f, values.g)

    def adopt(self, x: Array, evaluations: list[Evaluation]) -> None:
        """Learn from evaluations that the engine did not ask for."""
        values = self.objective.stack(evaluations)
        tickets = self.engine.adopt(x, *values[:3], residuals=values.residuals)
        self._note_the_best(tickets.tolist(), evaluations)
        self.remember(x, evaluations)

    def charge(self, x: Array, search: str, evaluation: Evaluation) -> None:
        """Count and record an evaluation that the engine did not ask for."""
        if self.journal is not None:
            self._write(None, x, search, evaluation)
        self._count(x, search, evaluation)

    def violation_of(self, evaluation: Evaluation) -> float:
        return float(violation(self.objective.stack([evaluation]), self._tolerance)[0])

    def remember(self, x: Array, evaluations: list[Evaluation]) -> None:
        self.known.add(x, evaluations)

    def follow(self, journal: Journal) -> None:
        """Bring the engine to where the journal ends, and note all that follows in it."""
        self.journal, budget = journal, self.engine.max_evals
        n_replayed = 0
        while n_replayed < len(journal.lines) and self._replay(journal.lines[n_replayed]):
            n_replayed += 1
        if rest := journal.lines[n_replayed:]:  # other settings, or another release or machine
            self.close()
            x = self.engine.run.space.legal(np.array([line.x for line in rest]))
            self.adopt(x, [line.evaluation for line in rest])
            for row, line in zip(x, rest, strict=True):
                self._count(row, line.search, line.evaluation)
        self.engine.max_evals, self._steps, journal.lines = budget, [], []
        if budget is not None and self.engine.n_evals + len(self.out) > budget:
            self.close()

    def close(self, until: int | None = None) -> dict[str, Any] | None:
        """Tell what has finished, up to the ticket ``until``, and put the rest back.

        A batch that is told in two parts gives another run than one that is told whole. So it
        returns the state before, from which ``reopen`` goes on as if there had been no break.
        """
        before, tickets = None, list(self.out)
        told = tickets if until is None else tickets[: tickets.index(until) + 1]
        told = [ticket for ticket in told if ticket in self.finished]
        try:
            if told and len(told) < len(tickets):
                before = self._state(len(told))
            if told:
                self.tell(told)
        finally:
            self.engine.put_back(list(self.out))
            self.out, self.finished = {}, {}
        return before and before | {"n_seen": self.engine.run.n_evals}

    def reopen(self, state: dict[str, Any]) -> None:
        self.engine, self.out = state["engine"], dict(state["out"])
        self.finished = {
            ticket: Evaluation(*fields) for ticket, fields in state["finished"].items()
        }

    def _state(self, n_told: int) -> dict[str, Any]:
        return {
            "engine": copy.deepcopy(self.engine),
            "out": dict(self.out),
            "finished": {ticket: tuple(one) for ticket, one in self.finished.items()},
            "n_told": n_told,
        }

    def _replay(self, line: Line) -> bool:
        for step in line.steps:
            if step == TELL:
                self.tell()
            elif isinstance(step, dict) and type(step.get("max_evals", "")) in (int, type(None)):
                self.engine.max_evals = step["max_evals"]
            elif type(step) is int and 0 <= step <= 1_000_000:
                self.hold(self.ask(step or None))
            else:
                return False
        if line.ticket is None:
            self._count(line.x, line.search, line.evaluation)
            return True
        if line.ticket not in self.out or line.ticket in self.finished:
            return False
        if not np.array_equal(self.out[line.ticket][0], line.x):
            return False
        self.finished[line.ticket] = line.evaluation
        if not line.evaluation.failure:
            self.n_unlucky = None
        return True

    def _count(self, x: Array, search: str, evaluation: Evaluation) -> None:
        self.engine._charge(search)
        self.history.add(x[None], self.objective.stack([evaluation]), [search], [evaluation])
        self.remember(x[None], [evaluation])

    def _write(self, ticket: int | None, x: Array, search: str, evaluation: Evaluation) -> None:
        assert self.journal is not None
        line = Line(self._steps, ticket, x, search, self.violation_of(evaluation), evaluation)
        self.journal.append(line)
        self._steps = []

    def _without_known(self, batch: Batch) -> Batch:
        """Answer from memory what can be, unless a repeat would tell something new."""
        answers = [self.known.get(x) for x in batch.x]
        is_new = self.engine.wants_repeats(batch.tickets) | [one is None for one in answers]
        if not is_new.all():
            known = [one for one, new in zip(answers, is_new, strict=True) if one and not new]
            values, tickets = self.objective.stack(known), batch.tickets[~is_new]
            self.engine.tell(tickets, *values[:3], residuals=values.residuals, counted=False)
        return Batch(batch.tickets[is_new], batch.x[is_new])

    def _note_the_best(self, tickets: list[int], evaluations: list[Evaluation]) -> None:
        is_fit = self.engine.run.best.residuals.size
        if is_fit and (best := self.engine.best) and best.ticket in tickets:
            self.best = evaluations[tickets.index(best.ticket)]

    def _note_failure(self, evaluation: Evaluation) -> None:
        if self.n_unlucky is not None:
            self.n_unlucky += 1
        if not self.first_failure:
            self.first_failure = evaluation.failure
            cause = evaluation.raised.trace if evaluation.raised else evaluation.failure
            message = f"An evaluation failed, and the run goes on. No later one is shown.\n{cause}"
            warnings.warn(message, OptimizeWarning, stacklevel=2)
