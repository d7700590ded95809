"""The loop: ask, evaluate, tell, and see whether to stop.

It goes *in batches*, each of which is told whole, so that a seed fixes the run. Or it goes *one by
one*, where each worker gets its next point as it finishes.
"""

import math
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor

from scipy.optimize import OptimizeWarning

from bfo_plugins._engine.ledger import Batch
from bfo_plugins._problem.space import Array
from bfo_plugins._running.evaluation import Evaluation
from bfo_plugins._running.exchange import Exchange
from bfo_plugins._running.stopping import REACHED, CannotGoOnError, Limits
from bfo_plugins._running.workers import BROKEN, AllHungError, Mapper, Workers

GIVE_UP_AFTER = 50  # evaluations, if every one has raised, crashed or hung
LEAST_GRACE = 5.0  # seconds for which running evaluations may finish after an error

# Idle workers are pointed out after so many seconds, if they were busy for less than this share of
# them, and an evaluation takes long enough for another way to help.
IDLE_AFTER = 10.0
IDLE_BELOW = 0.6
SLOW_EVALUATION = 0.01

# One by one, the time that the engine takes to choose a point matters.
SLOW_ASK = 0.002  # seconds; beyond that, workers are looked after between its points
NEGLIGIBLE_ASK = 0.005  # of an evaluation's time; beyond that, points are kept ready
# It keeps so many times the points ready that finish during one ask, and at most one point for so
# many workers.
READY_MARGIN = 4
SMOOTHING = 0.25  # the weight of the latest ask in the mean time

USED_UP = "No untried point could be found."
IDLE = (
    "The workers have been busy for only {:.0%} of the time, since each batch waits for its "
    "slowest point. Give asynchronous=True to keep them busy; a seed then no longer fixes the run."
)

Job = tuple[int, Array]  # a ticket, and its point
Receiver = Callable[[int, Evaluation], None]


class Loop:
    """Runs until the budget is spent or there is a *reason* to stop, which is a sentence.

    Args:
        workers: None for this process.
        after_tell: returns a reason to stop, or nothing.

    Attributes:
        last_ticket: where a batch was left because it met the target; later results do not count.
        has_lost_its_workers: they all hang, or their executor is broken.
    """

    def __init__(
        self,
        exchange: Exchange,
        workers: Workers | Mapper | None,
        batch_size: int | None,
        limits: Limits,
        after_tell: Callable[[], str],
    ) -> None:
        self._exchange = exchange
        self._workers = workers
        self._batch_size = batch_size
        self._limits = limits
        self._after_tell = after_tell
        self._began = time.time()
        self._has_advised = False
        self._ask_seconds = 0.0  # for one point, of late
        self.last_ticket: int | None = None
        self.has_lost_its_workers = False

    def run(self, asynchronous: bool) -> str:
        """Returns why it stopped, or nothing if the budget is spent."""
        work = self._one_by_one if asynchronous else self._in_batches
        reason = self._attempt(work, self._exchange.receive)
        return reason or (USED_UP if self._exchange.has_budget_left else "")

    def evaluate(self, x: Array) -> dict[int, Evaluation]:
        """Evaluate points that are not the engine's, by row. Workers that give out leave gaps."""
        ended: dict[int, Evaluation] = {}

        def work() -> str:
            self._evaluate_all(list(enumerate(x)), ended.__setitem__, must_stop=None)
            return ""

        if not self.has_lost_its_workers:
            self._attempt(work, ended.__setitem__)
        return dict(sorted(ended.items()))

    def _attempt(self, work: Callable[[], str], receive: Receiver) -> str:
        """Returns the reason of the ``work``, or that for which it cannot go on."""
        try:
            return work()
        except CannotGoOnError as error:
            self._let_the_rest_finish(receive, math.inf)
            self.has_lost_its_workers = isinstance(error, AllHungError)
            return str(error)
        except Exception as error:
            self._let_the_rest_finish(receive, LEAST_GRACE)
            is_caught = isinstance(error, self._exchange.objective.catch)
            if not (is_caught and isinstance(error, BrokenExecutor)):
                raise
            self.has_lost_its_workers = True
            return BROKEN

    def _reason_to_stop(self) -> str:
        engine = self._exchange.engine
        if self._has_only_errors():
            return f"Gave up after {self._exchange.n_only_errors} evaluations."
        if engine.max_evals is None:
            engine.progress = self._limits.time_share
        return self._limits.met(engine)

    def _has_only_errors(self) -> bool:
        return self._exchange.n_only_errors >= GIVE_UP_AFTER

    # In batches.

    def _in_batches(self) -> str:
        exchange = self._exchange
        reason = self._reason_to_stop()
        while not reason:
            if not exchange.out:  # a resumed run may have a batch to finish first
                batch = exchange.ask(self._batch_size, self._limits.check_the_time)
                if not len(batch.x):
                    break
                self._begin_batch(batch)
            reason = self._finish_batch() or self._after_tell() or self._reason_to_stop()
        return reason

    def _begin_batch(self, batch: Batch) -> None:
        """Hold its points. A vectorised objective evaluates them at once."""
        exchange = self._exchange
        if not exchange.objective.vectorized or self._workers is not None:
            exchange.hold(batch)
            return
        began = time.time()
        try:
            f, evaluations = exchange.objective.of_batch(batch.x)
        except BaseException:
            exchange.engine.put_back(batch.tickets)
            raise
        ended = time.time()
        if evaluations is None and exchange.journal is None:
            exchange.tell_batch(batch, f, (began, ended))
            return
        if evaluations is None:
            evaluations = [Evaluation(value, (), began, (ended - began) / len(f)) for value in f]
        for ticket, evaluation in zip(exchange.hold(batch), evaluations, strict=True):
            exchange.receive(ticket, evaluation)

    def _finish_batch(self) -> str:
        """Evaluate what is out and tell it, or return the reason for leaving it unfinished."""
        exchange = self._exchange
        if not exchange.out:
            return ""
        if self._ticket_on_target() is None:
            jobs = self._jobs(exchange.unfinished())
            self._evaluate_all(jobs, exchange.receive, self._must_leave_the_batch)
            self._advise_on_idle_workers()
        self.last_ticket = self._ticket_on_target()
        if self.last_ticket is not None:
            return REACHED
        if len(exchange.finished) < len(exchange.out):
            return self._reason_to_stop() or self._limits.OUT_OF_TIME
        exchange.tell()
        return ""

    def _evaluate_all(
        self,
        jobs: list[Job],
        receive: Receiver,
        must_stop: Callable[[int | None], bool] | None,
    ) -> None:
        """Pass each result to ``receive``. Once ``must_stop`` says so, no further job begins."""
        workers = self._workers
        if workers is None:
            for ticket, x in jobs:
                evaluation = self._exchange.objective(x)
                receive(ticket, evaluation)
                may_end_it = self._limits.may_end_a_batch or evaluation.failure
                if may_end_it and must_stop and must_stop(ticket):
                    break
        elif isinstance(workers, Workers):
            waiting = deque(jobs)
            while waiting or workers.n_under_way:
                while waiting and (workers.can_queue or workers.n_free() > 0):
                    workers.submit(*waiting.popleft())
                if not workers.n_under_way:
                    workers.wait_for_a_hung_worker(
                        self._limits.seconds_left if must_stop else math.inf
                    )
                self._receive_all(workers.collect(math.inf), receive)
                if must_stop and must_stop(None):
                    waiting.clear()
                    workers.cancel_queued()
        else:
            self._receive_all(workers.results(jobs), receive)

    def _must_leave_the_batch(self, latest: int | None) -> bool:
        """``latest`` is the ticket that has just finished.

        Among workers it is None: they finish in any order, and which point is the first to meet
        the target must not depend on that.
        """
        if latest is not None and self._is_on_target(self._exchange.finished[latest]):
            return True
        return self._limits.time_share >= 1 or self._has_only_errors()

    def _ticket_on_target(self) -> int | None:
        """The first of the batch that meets the target, whichever finished first."""
        exchange = self._exchange
        if self._limits.target is None or exchange.objective.vectorized:
            return None
        for ticket in exchange.out:
            if ticket not in exchange.finished:
                break
            if self._is_on_target(exchange.finished[ticket]):
                return ticket
        return None

    def _is_on_target(self, evaluation: Evaluation) -> bool:
        target = self._limits.target
        run = self._exchange.engine.run
        is_in_doubt = run.noisy or (run.traits.inexact and len(run.slack) > 0)  # the engine decides
        if target is None or is_in_doubt or not evaluation.f <= target:
            return False
        return self._exchange.violation_of(evaluation) == 0

    def _advise_on_idle_workers(self) -> None:
        workers = self._workers
        if not isinstance(workers, Workers) or self._has_advised:
            return
        elapsed = time.time() - self._began
        if elapsed > IDLE_AFTER and workers.n_free() > 1:
            busy_share = workers.busy_seconds / (elapsed * workers.size)
            is_slow = workers.busy_seconds > SLOW_EVALUATION * workers.n_finished
            if busy_share < IDLE_BELOW and is_slow:
                self._has_advised = True
                warnings.warn(IDLE.format(busy_share), OptimizeWarning, stacklevel=2)

    # One by one.

    def _one_by_one(self) -> str:
        exchange = self._exchange
        workers = self._workers
        assert isinstance(workers, Workers)
        waiting = deque(self._jobs(exchange.unfinished()))
        reason = ""
        has_points = True
        while True:
            while waiting and not reason and workers.n_free(self._batch_size) > 0:
                workers.submit(*waiting.popleft())
            if exchange.finished:
                exchange.tell()
                has_points = True
                reason = reason or self._after_tell()
            reason = reason or self._reason_to_stop()
            if not reason and workers.n_under_way and self._limits.time_share >= 1:
                reason = self._limits.OUT_OF_TIME  # even if nothing has come back
            if reason:
                workers.cancel_queued()
            n_wanted = 0
            if has_points and not reason:
                n_free = workers.n_free(self._batch_size)
                n_wanted = n_free + self._n_to_keep_ready(workers) - len(waiting)
            if n_wanted > 0:
                jobs = self._ask_for(n_wanted)
                waiting += jobs
                has_points = len(jobs) > 0
            elif not workers.n_under_way:
                if reason or not (waiting or (has_points and exchange.has_budget_left)):
                    return reason
                if workers.n_free(self._batch_size) <= 0:
                    workers.wait_for_a_hung_worker(self._limits.seconds_left)
            patience = 0 if n_wanted > 0 else math.inf
            self._receive_all(workers.collect(patience), exchange.receive)

    def _ask_for(self, n_wanted: int) -> list[Job]:
        began = time.time()
        size = 1 if self._ask_seconds > SLOW_ASK else n_wanted
        batch = self._exchange.ask(size, self._limits.check_the_time)
        jobs = self._jobs(self._exchange.hold(batch))
        seconds = (time.time() - began) / max(len(jobs), 1)
        self._ask_seconds += SMOOTHING * (seconds - self._ask_seconds)
        return jobs

    def _n_to_keep_ready(self, workers: Workers) -> int:
        """So that no worker waits while the engine chooses a point."""
        if not workers.n_finished:
            return 0
        evaluation_seconds = max(workers.busy_seconds / workers.n_finished, 1e-9)
        ratio = self._ask_seconds / evaluation_seconds
        if ratio < NEGLIGIBLE_ASK:
            return 0
        return min(math.ceil(READY_MARGIN * workers.size * ratio), workers.size // READY_MARGIN)

    # Either way.

    def _jobs(self, tickets: list[int]) -> list[Job]:
        out = self._exchange.out
        return [(ticket, out[ticket][0]) for ticket in tickets]

    def _receive_all(self, ended: Iterable[tuple[int, Evaluation]], receive: Receiver) -> None:
        """Keep every result, and only then raise the first uncaught exception."""
        errors = []
        for ticket, evaluation in ended:
            try:
                receive(ticket, evaluation)
            except Exception as error:
                errors.append(error)
                if isinstance(self._workers, Mapper) and self._workers.is_lazy:
                    break
        if errors:
            raise errors[0]

    def _let_the_rest_finish(self, receive: Receiver, patience: float) -> None:
        """Keep the results of the evaluations that end within about ``patience`` seconds."""
        workers = self._workers
        if not isinstance(workers, Workers):
            return
        workers.cancel_queued()
        deadline = time.time() + max(patience, 2 * workers.longest)
        while workers.running and time.time() < deadline:
            for ticket, evaluation in workers.collect(deadline - time.time()):
                if evaluation.failure or not evaluation.raised:
                    receive(ticket, evaluation)
            workers.cancel_queued()
