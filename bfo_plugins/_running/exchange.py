"""Between the engine and the workers: what is out, what has come in, and the journal of both."""

import contextlib
import copy
import warnings
from typing import Any, TypedDict

import numpy as np
from scipy.optimize import OptimizeWarning

from bfo_plugins._engine import telling
from bfo_plugins._engine.engine import Engine
from bfo_plugins._engine.interrupts import uninterrupted
from bfo_plugins._engine.ledger import Batch
from bfo_plugins._problem.space import Array
from bfo_plugins._problem.values import keys_of
from bfo_plugins._running.allowed import Check, allowed_batch
from bfo_plugins._running.evaluation import EARLIER, ERROR, Evaluation
from bfo_plugins._running.journal import Journal, Line
from bfo_plugins._running.objective import Objective
from bfo_plugins._state.evaluations import Values, violation_of
from bfo_plugins.toolkit import EvaluationCache

# A journal's steps are these two, a number for an ask, and a dictionary for a new budget.
TELL = "tell"
NOISE = "noise"
WHOLE_BATCH = 0  # the number for an ask that names no size


class MidBatch(TypedDict):
    """A run as it stood when it stopped in the middle of a batch. A result keeps this.

    The result must show every evaluation that was paid for, so the engine is then told the finished
    part of the batch. But a batch that is told in two parts leads to other points than one that is
    told whole. So a resumed run goes back to this copy from before, and finishes the batch first.
    """

    engine: Engine
    out: dict[int, tuple[Array, str]]
    finished: dict[int, tuple[Any, ...]]  # the fields of each Evaluation
    n_seen: int  # the results that the original had then, which shows if it was told more later


class Exchange:
    """Asks and tells for a loop, and keeps the journal in step with the engine.

    A point passes through ``ask``, ``hold`` (it is out), ``receive`` (it is finished) and ``tell``.
    One that the engine did not ask for is free with ``bring``, and paid for with ``charge``. The
    replay of a journal must not write its lines again, so it uses ``keep`` for ``receive``,
    ``adopt`` for ``bring``, and ``count`` for ``charge``.

    Attributes:
        out: by ticket, each point that has not been told, and who asked for it.
        finished: by ticket, those of them that have been evaluated.
        charged: the evaluations that ``charge`` has paid for, by their points.
        best: in a fit, the evaluation behind the engine's best.
        n_only_errors: how many evaluations have raised, crashed or hung, as long as all have.
    """

    def __init__(self, engine: Engine, objective: Objective) -> None:
        self.engine = engine
        self.objective = objective
        self.out: dict[int, tuple[Array, str]] = {}
        self.finished: dict[int, Evaluation] = {}
        self.charged = EvaluationCache()
        self.best: Evaluation | None = None
        self.first_failure = ""
        self._has_warned = False
        self._n_errors = 0
        self._has_ever_returned = len(engine.run.best) > 0
        self.journal: Journal | None = None
        self.journal_steps: list[Any] = []  # the calls to the engine since its last line
        self._journal_budget: float | None = -1  # the last that it was told of

    @property
    def n_only_errors(self) -> int:
        return 0 if self._has_ever_returned else self._n_errors

    @property
    def has_budget_left(self) -> bool:
        return self.engine.max_evals is None or self.engine.n_evals < self.engine.max_evals

    def ask(self, size: int | None, check_the_time: Check = lambda: None) -> Batch:
        """The next points that need evaluating. ``hold`` them, or give them to ``tell_batch``."""
        if self.journal is not None:
            self._note_the_ask(size)
        return allowed_batch(self.engine, self.objective, size, check_the_time)

    def hold(self, batch: Batch) -> list[int]:
        """Note that these points are out, and return their tickets."""
        tickets = batch.tickets.tolist()
        points = zip(batch.x, self.engine.askers(batch.tickets), strict=True)
        self.out.update(zip(tickets, points, strict=True))
        return tickets

    def unfinished(self) -> list[int]:
        return [ticket for ticket in self.out if ticket not in self.finished]

    def receive(self, ticket: int, evaluation: Evaluation) -> None:
        """Keep a result until the next ``tell``. One that holds an uncaught exception raises it."""
        evaluation = self._accepted(evaluation)
        if self.journal is None:
            self.keep(ticket, evaluation)
            return
        with uninterrupted:
            self.keep(ticket, evaluation)  # first, since the disk may be full
            self._write(ticket, *self.out[ticket], evaluation)

    def keep(self, ticket: int, evaluation: Evaluation) -> None:
        """As ``receive``, for a result that has been checked and written already."""
        self.finished[ticket] = evaluation
        if not evaluation.failure:
            self._has_ever_returned = True

    def tell(self, tickets: list[int] | None = None) -> None:
        """Tell the engine all that has finished, in the order of asking, or else these."""
        if tickets is None:
            tickets = [ticket for ticket in self.out if ticket in self.finished]
        if not tickets:
            return
        evaluations = [self.finished[ticket] for ticket in tickets]
        try:
            values = self.objective.stack(evaluations)
        except ValueError:  # they do not fit together, so none can be told
            self.finished.clear()
            raise
        with uninterrupted:
            for ticket in tickets:
                del self.out[ticket], self.finished[ticket]
            if self.journal is not None:
                self.journal_steps.append(TELL)
            details = [evaluation.details for evaluation in evaluations]
            telling.tell(self.engine._course, np.array(tickets), values, details=details)
            self._note_the_best(tickets, evaluations)
            if self.journal is not None:
                self.journal.note_tolerances(self.engine.run.evaluations._tolerance)

    def note_noise(self) -> None:
        """Tell the engine of noise that was seen outside the history."""
        self.engine.run.traits.note_noise()
        if self.journal is not None:
            self.journal_steps.append(NOISE)

    def tell_batch(self, batch: Batch, f: Array, times: tuple[float, float]) -> None:
        """The short way for a vectorised call that gave nothing but values."""
        began, ended = times
        details = [(began, (ended - began) / len(f), "", None)] * len(f)
        self._has_ever_returned = True
        values = Values(f, np.empty((len(f), 0)))
        telling.tell(self.engine._course, batch.tickets, values, details=details)

    def bring(self, x: Array, evaluations: list[Evaluation]) -> None:
        """Write and ``adopt`` those of the user's earlier results that the record lacks."""
        x, evaluations = self.unrecorded(x, evaluations)
        with uninterrupted:
            self.adopt(x, evaluations, [EARLIER] * len(x), confirm=True)
            if self.journal is not None:
                for point, evaluation in zip(x, evaluations, strict=True):
                    self._write(None, point, EARLIER, evaluation, is_earlier=True)

    def unrecorded(self, x: Array, evaluations: list[Evaluation]) -> tuple[Array, list[Evaluation]]:
        """Return the results that the record lacks, or has with other values."""
        table = self.engine.run.evaluations._table
        if not (table.n_rows and evaluations):
            return x, evaluations

        def keys(*columns: Any) -> list[int]:
            return keys_of(np.nan_to_num(np.column_stack(columns), nan=np.inf))

        known = set(keys(table["x"], table["f"], table["violation"]))
        violations = [self.violation_of(evaluation) for evaluation in evaluations]
        given = keys(x, [evaluation.f for evaluation in evaluations], violations)
        rows = [row for row, key in enumerate(given) if key not in known]
        return x[rows], [evaluations[row] for row in rows]

    def adopt(
        self,
        x: Array,
        evaluations: list[Evaluation],
        searches: list[str] | None = None,
        *,
        confirm: bool = False,
        is_paid: bool = False,
    ) -> None:
        """Learn from evaluations that were not asked for. ``searches`` go in the history."""
        if not evaluations:
            return
        tickets = telling.adopt(
            self.engine._course,
            x,
            self.objective.stack(evaluations),
            confirm=confirm,
            searches=searches,
            details=[evaluation.details for evaluation in evaluations],
            is_paid=is_paid,
        )
        self._note_the_best(tickets.tolist(), evaluations)

    def charge(self, x: Array, search: str, evaluation: Evaluation) -> None:
        """Write and ``count`` an evaluation that the engine did not ask for."""
        evaluation = self._accepted(evaluation)
        self.count(x, search, evaluation)
        if self.journal is not None:
            self._write(None, x, search, evaluation)

    def count(self, x: Array, search: str, evaluation: Evaluation) -> None:
        """Put such an evaluation into the history, and take it from the budget."""
        values = self.objective.stack([evaluation])
        telling.charge(self.engine._course, x, values, search, evaluation.details)
        self.charged.add([x], [evaluation])

    def violation_of(self, evaluation: Evaluation) -> float:
        """NaN if the constraints gave no values."""
        return self._violation_in(self.objective.stack([evaluation]))

    def _violation_in(self, values: Values) -> float:
        _, g, h, _ = values
        tolerance = self.engine.run.evaluations._tolerance
        return np.nan if g is None else float(violation_of(g, h, tolerance)[0])

    def close(self, until: int | None = None) -> MidBatch | None:
        """Tell what has finished, up to the ticket ``until``, and put the rest back.

        If that splits a batch, it returns the run as it stood before.
        """
        tickets = list(self.out)
        counted = tickets if until is None else tickets[: tickets.index(until) + 1]
        told = [ticket for ticket in counted if ticket in self.finished]
        mid_batch = None
        try:
            if 0 < len(told) < len(tickets):
                with contextlib.suppress(TypeError):  # a plugin has opened a file since it began
                    mid_batch = self._mid_batch()
            self.tell(told)
        finally:
            self.engine.put_back(list(self.out))
            self.out = {}
            self.finished = {}
        if mid_batch is not None:
            mid_batch["n_seen"] = self.engine.run.n_evals
        return mid_batch

    def take_up_the_batch(self, mid_batch: MidBatch) -> None:
        """The engine is the ``mid_batch``'s."""
        self.out = dict(mid_batch["out"])
        for ticket, fields in mid_batch["finished"].items():
            self.keep(ticket, Evaluation(*fields))

    def close_if_over_budget(self) -> None:
        """A run may be taken up with a budget that is too small for the batch that it had out."""
        budget = self.engine.max_evals
        if budget is not None and self.engine.n_evals + len(self.out) > budget:
            self.close()

    def _accepted(self, evaluation: Evaluation) -> Evaluation:
        if evaluation.failure:
            self._note_failure(evaluation)
            return evaluation._replace(raised=None)
        if evaluation.raised:
            raise evaluation.raised.error
        return self.objective.accept(evaluation)

    def _mid_batch(self) -> MidBatch:
        return MidBatch(
            engine=copy.deepcopy(self.engine),
            out=dict(self.out),
            finished={ticket: tuple(one) for ticket, one in self.finished.items()},
            n_seen=0,  # known only after the tell
        )

    def _note_the_ask(self, size: int | None) -> None:
        if self.engine.max_evals != self._journal_budget:
            self._journal_budget = self.engine.max_evals
            self.journal_steps.append({"max_evals": self.engine.max_evals})
        self.journal_steps.append(size or WHOLE_BATCH)

    def _write(
        self,
        ticket: int | None,
        x: Array,
        search: str,
        evaluation: Evaluation,
        is_earlier: bool = False,
    ) -> None:
        assert self.journal is not None
        values = self.objective.stack([evaluation])
        broken_by = self._violation_in(values)
        equalities = None
        if self.objective.has_equalities and broken_by < np.inf:  # their tolerances may yet change
            assert values.h is not None
            tolerance = self.engine.run.evaluations._tolerance
            equalities = np.stack(np.broadcast_arrays(values.h[0], tolerance))
        evaluation = self.objective.as_stored(evaluation)
        naming = self.objective.naming
        design = None if naming is None else naming.design_of(x)
        steps = self.journal_steps
        line = Line(steps, ticket, x, search, broken_by, evaluation, is_earlier, equalities)
        self.journal.append(line, design)
        self.journal_steps = []

    def _note_the_best(self, tickets: list[int], evaluations: list[Evaluation]) -> None:
        run = self.engine.run
        if run.best.residuals.size:
            estimate = self.engine._course.estimate()
            (ticket,) = (estimate.point if estimate else run.best).tickets
            if ticket in tickets:
                self.best = evaluations[tickets.index(ticket)]

    def _note_failure(self, evaluation: Evaluation) -> None:
        self._n_errors += 1
        self.first_failure = self.first_failure or evaluation.failure
        is_excused = evaluation.failure.startswith(ERROR) and not evaluation.raised
        if not (self._has_warned or is_excused):
            self._has_warned = True
            cause = evaluation.raised.trace if evaluation.raised else evaluation.failure
            message = f"An evaluation failed, and the run goes on. No later one is shown.\n{cause}"
            warnings.warn(message, OptimizeWarning, stacklevel=2)
