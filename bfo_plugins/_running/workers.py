"""Evaluations under way in other threads or processes, and what becomes of each."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from dataclasses import dataclass
from typing import Any

from bfo_plugins._problem.space import Array
from bfo_plugins._running.backends import backend_for, destination_of, is_killed_in_dask
from bfo_plugins._running.evaluation import Evaluation
from bfo_plugins._running.objective import Objective
from bfo_plugins._running.shipping import Refusal, Shipment, Task
from bfo_plugins._running.stopping import CannotGoOnError
from bfo_plugins.toolkit._raised import Raised

CRASHED = "A worker process crashed or was killed. catch=Exception counts that as a failure."
CANNOT_START = (
    "The worker processes die before they call the objective. They may import your script, so "
    'make its run under `if __name__ == "__main__":`'
)
NEVER_STARTED = (
    "No worker has got as far as the objective. They run the top of your script, which may be "
    "waiting for something that this process holds"
)
ALL_HUNG = "Gave up, since every worker is held by an evaluation that was cut off."
BROKEN = "Gave up, since a worker has died and the executor is broken for good."

LEAST_WAIT_FOR_HUNG = 30.0  # seconds, when every worker is held by an evaluation that was cut off
TIMEOUTS_FOR_HUNG = 10  # or this many times the timeout, if that is longer
LONGEST_WAIT = 1.0  # seconds; a wait without end would be deaf to Ctrl-C on Windows
CHECKS_PER_TIMEOUT = 10
LONGEST_START = 300.0  # seconds for the first of our workers, in a run with a timeout
MAX_FALSE_STARTS = 2  # of one job


class AllHungError(CannotGoOnError):
    """Every worker of an executor is held by an evaluation that was cut off."""


@dataclass
class Submission:
    """A point that has been submitted. The times are seconds since 1970."""

    ticket: int
    x: Array
    submitted: float
    began: float | None = None  # noted only if there is a timeout
    was_refused: bool = False  # by a worker that did not have the objective
    n_false_starts: int = 0  # workers that died before they had begun it


class Workers:
    """Submits points, and collects what has finished, crashed or run out of time.

    Attributes:
        size: how many evaluations can run at once.
        busy_seconds: the time that the finished ones took.
        longest: the time that the slowest of them took.
    """

    def __init__(self, given: Any, objective: Objective, timeout: float | None) -> None:
        self._objective = objective
        self._timeout = timeout
        self._backend = backend_for(given, objective, is_timed=timeout is not None)
        self.running: dict[Future[Any], Submission] = {}
        self._to_send_again: list[Submission] = []
        self._hung: list[Future[Any]] = []  # cut off, but still holding a worker that we cannot end
        self.busy_seconds = 0.0
        self.longest = 0.0
        self.n_finished = 0

    @property
    def size(self) -> int:
        return self._backend.size()

    @property
    def n_under_way(self) -> int:
        return len(self.running) + len(self._to_send_again)

    @property
    def can_queue(self) -> bool:
        """Whether it may be given more jobs than it has workers."""
        return not self._backend.is_ours and self._timeout is None

    def n_free(self, size: int | None = None) -> int:
        """How many more jobs would start at once, with ``size`` in place of its own."""
        if not size:
            size = self.size
        elif self._backend.is_ours:
            size = min(size, self.size)
        self._hung = [future for future in self._hung if not future.done()]
        return size - len(self._hung) - self.n_under_way

    def submit(self, ticket: int, x: Array) -> None:
        self._send(Submission(ticket, x, time.time()))

    def _send(self, job: Submission) -> None:
        task = Task(self._backend.shipment, is_whole=job.was_refused)
        self.running[self._backend.submit(task, job.x)] = job

    def collect(self, patience: float) -> list[tuple[int, Evaluation]]:
        """What has ended, after waiting up to ``patience`` seconds for the first."""
        while self._to_send_again:  # only now, so that an error here costs no result
            self._send(self._to_send_again.pop(0))
        if not self.running:
            return []
        patience = min(patience, LONGEST_WAIT)
        if self._timeout is not None:
            patience = min(patience, self._timeout / CHECKS_PER_TIMEOUT)
        self._backend.wait(self.running, patience)
        ended = []
        for future, job in list(self.running.items()):
            if future.done():
                evaluation = self._result(future, job)
            elif self._is_overdue(future, job) and not future.done():  # it may have just finished
                evaluation = self._cut_off(future, job)
            elif self._is_stuck_at_the_start(job):
                evaluation = self._ending_the_run(RuntimeError(NEVER_STARTED), job)
            else:
                continue
            del self.running[future]
            self._backend.release(future)
            if evaluation is None:
                self._to_send_again.append(job)
                continue
            ended.append((job.ticket, evaluation))
            self.busy_seconds += evaluation.seconds
            self.longest = max(self.longest, evaluation.seconds)
        self.n_finished += len(ended)
        return ended

    def cancel_queued(self) -> None:
        self._to_send_again = []
        for future in list(self.running):
            if self._backend.withdraw(future):
                del self.running[future]
                self._backend.release(future)

    def close(self) -> None:
        """End our own processes. A user's executor stays as it is."""
        self._backend.close(self.running)

    def wait_for_a_hung_worker(self, seconds_left: float) -> None:
        """When all are held. It raises ``AllHungError`` if none returns for a long time."""
        assert self._timeout is not None
        patience = max(TIMEOUTS_FOR_HUNG * self._timeout, LEAST_WAIT_FOR_HUNG)
        self._backend.wait(self._hung, max(min(patience, seconds_left), 0.0))
        if patience < seconds_left and not any(future.done() for future in self._hung):
            raise AllHungError(ALL_HUNG)

    def _is_overdue(self, future: Future[Any], job: Submission) -> bool:
        if self._timeout is None:
            return False
        if job.began is None and self._backend.has_begun(future):
            job.began = time.time()
        return job.began is not None and time.time() > job.began + self._timeout

    def _is_stuck_at_the_start(self, job: Submission) -> bool:
        is_watched = self._timeout is not None and self._backend.is_ours and not self.n_finished
        is_late = is_watched and time.time() > job.submitted + LONGEST_START
        return is_late and all(one.began is None for one in self.running.values())

    def _cut_off(self, future: Future[Any], job: Submission) -> Evaluation:
        if not self._backend.is_ours:
            self._hung.append(future)
        return self._objective.failed(f"timeout: over {self._timeout:g} s", job.began or 0.0)

    def _result(self, future: Future[Any], job: Submission) -> Evaluation | None:
        """None if the objective was not called, so that the point must be sent again."""
        try:
            answer = future.result()
            if isinstance(answer, Refusal):
                self._backend.shipment.make_up_for(answer)
                job.was_refused = True
                return None
        except BaseException as error:
            if isinstance(error, BrokenExecutor | SystemExit) or is_killed_in_dask(error):
                return self._crashed(future, job, error)
            return self._ending_the_run(error, job)
        return answer

    def _crashed(
        self, future: Future[Any], job: Submission, cause: BaseException
    ) -> Evaluation | None:
        # The user's own executor says best what has become of it.
        has_broken = isinstance(cause, BrokenExecutor) and not self._backend.is_ours
        crash = cause if has_broken else _caused_by(RuntimeError(CRASHED), cause)
        is_caught = isinstance(crash, self._objective.catch)
        if has_broken and not is_caught:
            return self._ending_the_run(crash, job)
        if not self._backend.has_begun(future):
            return self._after_a_false_start(job, cause)
        if not is_caught:
            return self._ending_the_run(crash, job)
        failed = self._objective.failed("crashed: the worker died", job.submitted)
        return failed._replace(raised=Raised(crash))

    def _after_a_false_start(self, job: Submission, cause: BaseException) -> Evaluation | None:
        """The point is not to blame. An executor that is broken for good refuses it next time."""
        job.n_false_starts += 1
        if job.n_false_starts <= MAX_FALSE_STARTS:
            return None
        return self._ending_the_run(_caused_by(RuntimeError(CANNOT_START), cause), job)

    def _ending_the_run(self, error: BaseException, job: Submission) -> Evaluation:
        """An error with no ``failure`` is raised by whoever receives the evaluation."""
        return self._objective.failed("", job.submitted)._replace(raised=Raised(error))


class Mapper:
    """A function like ``map`` as the workers.

    Attributes:
        is_lazy: nothing is evaluated until its result is asked for.
    """

    def __init__(self, function: Callable[..., Any], objective: Objective) -> None:
        self._map = function
        self.is_lazy = function is map
        self._shipment = Shipment(objective, destination_of(function))

    def results(self, jobs: list[tuple[int, Array]]) -> Iterator[tuple[int, Evaluation]]:
        """For each ticket and point, the ticket and its evaluation."""
        task = Task(self._shipment, is_whole=False)
        while jobs:
            refused = []
            answers = self._map(task, [x for _, x in jobs])
            for job, answer in zip(jobs, answers, strict=True):
                if isinstance(answer, Refusal):
                    refused.append((job, answer))
                else:
                    yield job[0], answer
            for _, refusal in refused:
                self._shipment.make_up_for(refusal)
            jobs = [job for job, _ in refused]
            task = Task(self._shipment, is_whole=True)

    def close(self) -> None:
        self._shipment.close()


def _caused_by(error: BaseException, cause: BaseException) -> BaseException:
    error.__cause__ = cause
    return error
