"""The loop: ask, evaluate, tell, and see whether to stop."""

import math
import time
import warnings
from collections import deque
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeWarning

from bfo_plugins._running.allowed import MAX_EXCLUDED, NothingAllowedError
from bfo_plugins._running.books import Books
from bfo_plugins._running.evaluation import Evaluation
from bfo_plugins._running.pool import Portable
from bfo_plugins._running.stopping import REACHED, Limits
from bfo_plugins._running.workers import AllHungError, Workers
from bfo_plugins._state.space import Array

GIVE_UP_AFTER = 50  # evaluations, if every one has raised, crashed or hung
LEAST_GRACE = 5.0  # seconds for which running evaluations may finish after an error
IDLE_AFTER, IDLE_BELOW = 10.0, 0.6  # seconds, and the share of them in which workers were busy

NOTHING_ALLOWED = f"Gave up after {MAX_EXCLUDED} points that broke a constraint with keep_feasible."
ALL_HUNG = "Gave up, since every worker is held by an evaluation that was cut off."
IDLE = (
    "The workers have been busy for only {:.0%} of the time, since each batch waits for its "
    "slowest point. Give asynchronous=True to keep them busy; a seed then no longer fixes the run."
)


class Loop:
    """``workers`` is an executor's, a function like ``map``, or None for this process.

    ``after_tell`` may return a reason to stop.

    Attributes:
        last_ticket: where a batch was left because it met the target; later results do not count.
    """

    def __init__(
        self,
        books: Books,
        workers: Workers | Callable[..., Any] | None,
        batch_size: int | None,
        limits: Limits,
        after_tell: Callable[[], str],
    ) -> None:
        self._books, self._workers, self._batch_size = books, workers, batch_size
        self._limits, self._after_tell = limits, after_tell
        self._portable, self._began = Portable(books.objective), time.time()
        self._has_advised = False
        self._thought = 0.0  # the seconds that the engine has lately taken for a point
        self.last_ticket: int | None = None

    def run(self, asynchronous: bool) -> str:
        """Returns why it stopped, or nothing if the budget is spent."""
        try:
            return self._one_by_one() if asynchronous else self._in_batches()
        except NothingAllowedError:
            return NOTHING_ALLOWED
        except AllHungError:
            return ALL_HUNG
        except Exception:
            self._let_the_rest_finish()
            raise

    def evaluate(self, x: Array) -> list[Evaluation]:
        """Evaluate points that are none of the engine's."""
        workers, ended = self._workers, dict[int, Evaluation]()
        if not isinstance(workers, Workers):
            return list((workers or map)(self._portable, x))
        waiting = deque(enumerate(x))
        while len(ended) < len(x):
            while waiting and workers.n_free() > 0:
                workers.submit(*waiting.popleft())
            ended.update(workers.collect(math.inf))
        return [ended[row] for row in range(len(x))]

    def _reason_to_stop(self) -> str:
        books = self._books
        if (books.n_unlucky or 0) >= GIVE_UP_AFTER:
            return f"Gave up after {books.n_unlucky} evaluations."
        if books.engine.max_evals is None:
            books.engine.progress = self._limits.time_share
        return self._limits.met(books.engine)

    def _in_batches(self) -> str:
        books = self._books
        while not (reason := self._reason_to_stop()):
            if not books.out:
                batch = books.ask(self._batch_size)
                if not len(batch.x):
                    break
                if books.objective.vectorized and self._workers is None:
                    self._all_at_once(batch)
                else:
                    books.hold(batch)
            if books.out:
                self._evaluate_the_batch()
                self.last_ticket = self._ticket_on_target()
                if self.last_ticket is not None:
                    return REACHED
                if len(books.finished) < len(books.out):
                    return self._reason_to_stop() or self._limits.OUT_OF_TIME
                books.tell()
            if reason := self._after_tell():
                break
        return reason

    def _all_at_once(self, batch: Any) -> None:
        books, began = self._books, time.time()
        try:
            f, evaluations = books.objective.of_batch(batch.x)
        except BaseException:
            books.engine.put_back(batch.tickets)
            raise
        ended = time.time()
        if evaluations is None and books.journal is None:
            books.tell_batch(batch, f, (began, ended))
            return
        evaluations = evaluations or [Evaluation(v, (), began, (ended - began) / len(f)) for v in f]
        for ticket, evaluation in zip(books.hold(batch), evaluations, strict=True):
            books.arrive(ticket, evaluation)

    def _evaluate_the_batch(self) -> None:
        books, workers = self._books, self._workers
        tickets = books.unfinished()
        if not tickets or self._ticket_on_target() is not None:
            return
        if workers is None:
            is_watched = self._limits.may_end_a_batch
            for ticket in tickets:
                books.arrive(ticket, evaluation := books.objective(books.out[ticket][0]))
                if is_watched and (self._is_on_target(evaluation) or self._limits.time_share >= 1):
                    break
                if evaluation.failure and self._reason_to_stop():
                    break
        elif isinstance(workers, Workers):
            waiting = deque(tickets)
            while waiting or workers.running:
                self._start(workers, waiting, math.inf if workers.can_queue else None)
                self._take(workers.collect(math.inf))
                if self._limits.time_share >= 1 or (books.n_unlucky or 0) >= GIVE_UP_AFTER:
                    waiting.clear()
            self._advise(workers)
        else:
            points = [books.out[ticket][0] for ticket in tickets]
            self._take(zip(tickets, workers(self._portable, points), strict=True))

    def _ticket_on_target(self) -> int | None:
        """The first of the batch that meets the target, whichever finished first."""
        books = self._books
        if self._limits.target is None or books.objective.vectorized:
            return None
        for ticket in books.out:
            if ticket not in books.finished:
                break
            if self._is_on_target(books.finished[ticket]):
                return ticket
        return None

    def _is_on_target(self, evaluation: Evaluation) -> bool:
        target, books = self._limits.target, self._books
        if target is None or books.engine.run.noisy or not evaluation.f <= target:
            return False
        return books.violation_of(evaluation) == 0

    def _one_by_one(self) -> str:
        """Each worker gets its next point as it finishes."""
        books, workers = self._books, self._workers
        assert isinstance(workers, Workers)
        waiting, reason, has_more = deque(books.unfinished()), "", True
        while True:
            if not reason:
                self._start(workers, waiting, self._batch_size)
            if books.finished:
                books.tell()
                reason = reason or self._after_tell()
            reason = reason or self._reason_to_stop()
            n_wanted = 0
            if has_more and not reason:
                n_wanted = workers.n_free(self._batch_size) + self._n_ahead(workers) - len(waiting)
            if n_wanted > 0:
                began = time.time()
                # While the engine is slow, workers are looked after between its points.
                batch = books.ask(1 if self._thought > 0.002 else n_wanted)
                waiting += books.hold(batch)
                has_more = len(batch.x) > 0
                self._thought += ((time.time() - began) / max(len(batch.x), 1) - self._thought) / 4
            elif not workers.running and (reason or not waiting):
                return reason
            self._take(workers.collect(0 if n_wanted > 0 else math.inf))

    def _n_ahead(self, workers: Workers) -> int:
        """How many points to keep ready, so that no worker waits while the engine thinks."""
        usual = workers.busy_seconds / workers.n_finished if workers.n_finished else math.inf
        if self._thought < 0.005 * usual:
            return 0
        return min(
            math.ceil(4 * workers.size * self._thought / max(usual, 1e-9)), workers.size // 4
        )

    def _start(self, workers: Workers, waiting: deque[int], size: Any) -> None:
        while waiting and (size == math.inf or workers.n_free(size) > 0):
            workers.submit(waiting[0], self._books.out[waiting[0]][0])
            waiting.popleft()

    def _take(self, ended: Any) -> None:
        """Keep every result, and only then raise the first uncaught exception."""
        errors = []
        for ticket, evaluation in ended:
            try:
                self._books.arrive(ticket, evaluation)
            except Exception as error:
                errors.append(error)
                if self._workers is map:  # it is lazy, so nothing else has begun
                    break
        if errors:
            raise errors[0]

    def _let_the_rest_finish(self) -> None:
        if not isinstance(workers := self._workers, Workers):
            return
        workers.cancel_queued()
        deadline = time.time() + max(LEAST_GRACE, 2 * workers.longest)
        while workers.running and time.time() < deadline:
            for ticket, evaluation in workers.collect(deadline - time.time()):
                if evaluation.failure or not evaluation.raised:
                    self._books.arrive(ticket, evaluation)

    def _advise(self, workers: Workers) -> None:
        elapsed = time.time() - self._began
        if not self._has_advised and elapsed > IDLE_AFTER and workers.n_free() > 1:
            busy = workers.busy_seconds / (elapsed * workers.size)
            is_slow = workers.busy_seconds > 0.01 * workers.n_finished  # or no way would help
            if busy < IDLE_BELOW and is_slow:
                self._has_advised = True
                warnings.warn(IDLE.format(busy), OptimizeWarning, stacklevel=2)
