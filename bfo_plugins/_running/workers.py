"""Evaluations under way in an executor: ours, the user's or Dask's."""

import math
import time
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass
from typing import Any

from bfo_plugins._running.evaluation import Evaluation, Raised
from bfo_plugins._running.objective import Objective
from bfo_plugins._running.pool import Pool, Portable
from bfo_plugins._state.checks import whole
from bfo_plugins._state.space import Array
from bfo_plugins.toolkit import n_cores

CRASHED = "A worker process crashed or was killed. catch=Exception counts that as a failure."
RECOUNT_EVERY = 5.0  # seconds; a cluster may grow or shrink
LEAST_WAIT_FOR_HUNG = 30.0  # seconds, when every worker is held by an evaluation that was cut off
TIMEOUTS_FOR_HUNG = 10  # or this many times the timeout, if that is longer
LONGEST_WAIT = 1.0  # seconds; a wait without end would be deaf to Ctrl-C on Windows
CHECKS_PER_TIMEOUT = 10
MAX_WORKERS = 1024


class AllHungError(Exception):
    """Every worker of an executor is held by an evaluation that was cut off."""


@dataclass
class Job:
    """A point that has been submitted. The times are seconds since 1970."""

    ticket: int
    submitted: float
    began: float | None = None  # noted only if there is a timeout


class Workers:
    """Submits points, and collects what has finished, crashed or run out of time.

    Attributes:
        size: how many evaluations can run at once.
        busy_seconds: the time that the finished ones took.
        longest: the time that the slowest of them took.
    """

    def __init__(self, given: Any, objective: Objective, timeout: float | None) -> None:
        self._objective = objective
        self._function = Portable(objective)
        self._timeout = timeout
        self._client = _dask_client_of(given)
        self._pool: Pool | None = None  # if the processes are our own
        self._executor: Executor
        if self._client is not None:
            self.size = 1  # until `n_free` counts them
            self._executor = given.get_executor(pure=False) if _is_dask(given) else given
        elif isinstance(given, Executor):
            self.size = _size_of(given)
            self._executor = given
        else:
            self.size = n_cores() if given == -1 else whole("workers", given, 1, MAX_WORKERS)
            self._pool = Pool(self._function)
            self._executor = self._pool
        self.running: dict[Future[Any], Job] = {}
        self._hung: list[Future[Any]] = []  # cut off, but still holding a worker that we cannot end
        self._counted_at = -math.inf
        self.busy_seconds = 0.0
        self.longest = 0.0
        self.n_finished = 0

    @property
    def can_queue(self) -> bool:
        """Whether it may be given more jobs than it has workers."""
        return self._pool is None and self._timeout is None

    def n_free(self, size: int | None = None) -> int:
        """How many more jobs would start at once, with ``size`` in place of its own."""
        if self._client is not None and time.time() > self._counted_at + RECOUNT_EVERY:
            self.size = max(sum(self._client.nthreads().values()), 1)
            self._counted_at = time.time()
        if not size:
            size = self.size
        elif self._pool is not None:  # it would start a process for each job
            size = min(size, self.size)
        self._hung = [future for future in self._hung if not future.done()]
        if len(self._hung) >= size and not self.running:
            self._wait_for_a_hung_worker()
            return self.n_free(size)
        return size - len(self._hung) - len(self.running)

    def _wait_for_a_hung_worker(self) -> None:
        assert self._timeout is not None
        patience = max(TIMEOUTS_FOR_HUNG * self._timeout, LEAST_WAIT_FOR_HUNG)
        if not wait(self._hung, patience, FIRST_COMPLETED).done:
            raise AllHungError

    def submit(self, ticket: int, x: Array) -> None:
        job = Job(ticket, time.time())
        future = self._executor.submit(self._function, x)
        self.running[future] = job

    def collect(self, patience: float) -> list[tuple[int, Evaluation]]:
        """What has ended, after waiting up to ``patience`` seconds for the first."""
        if not self.running:
            return []
        patience = min(patience, LONGEST_WAIT)
        if self._timeout is not None:
            patience = min(patience, self._timeout / CHECKS_PER_TIMEOUT)
        wait(self.running, patience, FIRST_COMPLETED)
        ended = []
        for future, job in list(self.running.items()):
            if future.done():
                evaluation = self._result(future, job)
            elif self._is_overdue(future, job) and not future.done():  # it may have just finished
                evaluation = self._cut_off(future, job)
            else:
                continue
            del self.running[future]
            ended.append((job.ticket, evaluation))
            self.busy_seconds += evaluation.seconds
            self.longest = max(self.longest, evaluation.seconds)
        self.n_finished += len(ended)
        return ended

    def cancel_queued(self) -> None:
        if self._pool is None and self._client is None:
            self.running = {one: job for one, job in self.running.items() if not one.cancel()}

    def close(self) -> None:
        """End our own processes. A user's executor stays as it is."""
        if self._pool is not None:
            self._pool.shutdown()
            return
        for future in self.running:
            future.cancel()

    def _is_overdue(self, future: Future[Any], job: Job) -> bool:
        if self._timeout is None:
            return False
        if job.began is None and self._has_begun(future):
            job.began = time.time()
        return job.began is not None and time.time() > job.began + self._timeout

    def _has_begun(self, future: Future[Any]) -> bool:
        if self._pool is not None:
            return self._pool.has_begun(future)
        return self._client is not None or future.running()  # Dask's futures never say so

    def _cut_off(self, future: Future[Any], job: Job) -> Evaluation:
        if self._pool is not None:
            self._pool.end(future)
        else:
            self._hung.append(future)
        return self._objective.failed(f"timeout: over {self._timeout:g} s", job.began or 0.0)

    def _result(self, future: Future[Any], job: Job) -> Evaluation:
        try:
            return future.result()
        except BaseException as error:
            if self._is_crash(error):
                return self._crashed(future, job, error)
            return self._objective.failed("", job.submitted)._replace(raised=Raised(error))

    def _is_crash(self, error: BaseException) -> bool:
        """Whether one worker has died, while the executor can go on."""
        is_ours = self._pool is not None and isinstance(error, BrokenExecutor)
        return is_ours or isinstance(error, SystemExit) or _is_killed_in_dask(error)

    def _crashed(self, future: Future[Any], job: Job, cause: BaseException) -> Evaluation:
        if self._pool is not None:
            self._pool.end(future)
        crash = RuntimeError(CRASHED)
        crash.__cause__ = cause
        failure = "crashed: the worker died" if isinstance(crash, self._objective.catch) else ""
        return self._objective.failed(failure, job.submitted)._replace(raised=Raised(crash))


def is_executor(given: Any) -> bool:
    return isinstance(given, Executor) or _is_dask(given)


# What follows is every use of private names of concurrent.futures and of Dask.


def _dask_client_of(given: Any) -> Any:
    """A Dask client, or the one behind Dask's executor; None for anything else."""
    if _is_dask(given):
        return given
    client = getattr(given, "_client", None)
    return client if _is_dask(client) else None


def _is_dask(given: Any) -> bool:
    return hasattr(given, "get_executor") and hasattr(given, "nthreads")


def _is_killed_in_dask(error: BaseException) -> bool:
    return type(error).__name__ == "KilledWorker"


def _size_of(executor: Executor) -> int:
    for name in ("_max_workers", "num_workers"):
        size = getattr(executor, name, None)
        if isinstance(size, int) and size > 0:
            return size
    return n_cores()
