"""Where evaluations run: in our pool, in an executor of the user's, or on Dask.

Every use of the private names of concurrent.futures, multiprocessing and Dask is in this file.
"""

import contextlib
import math
import os
import tempfile
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Collection
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from functools import partial
from pathlib import Path
from typing import Any

from scipy.optimize import OptimizeWarning

from bfo_plugins._problem.space import Array
from bfo_plugins._running.objective import Objective
from bfo_plugins._running.shipping import Shipment, Task
from bfo_plugins.toolkit import n_cores
from bfo_plugins.toolkit._copies import Destination
from bfo_plugins.toolkit._pool import Pool, WorkerDiedError
from bfo_plugins.toolkit._serving import report_the_start

RECOUNT_EVERY = 5.0  # seconds; a cluster may grow or shrink
WARN_OF_NO_WORKERS_AFTER = 60.0  # seconds
NO_WORKERS = "The Dask cluster has had no workers for a minute. The run goes on waiting for one."


class Backend(ABC):
    """Takes jobs, and says how they stand.

    Attributes:
        is_ours: a worker can be ended, and each job that is submitted takes a process.
    """

    is_ours = False
    shipment: Shipment

    @abstractmethod
    def size(self) -> int:
        """How many jobs can run at once."""

    @abstractmethod
    def submit(self, task: Task, x: Array) -> Future[Any]: ...

    @abstractmethod
    def wait(self, futures: Collection[Future[Any]], patience: float) -> None:
        """For the first to end, but no longer than so many seconds."""

    @abstractmethod
    def has_begun(self, future: Future[Any]) -> bool:
        """Whether the objective has been called, as far as can be told."""

    @abstractmethod
    def withdraw(self, future: Future[Any]) -> bool:
        """Cancel a job, if it is sure not to have begun."""

    @abstractmethod
    def release(self, future: Future[Any]) -> None:
        """Its result is in, or no longer wanted. A process of ours that is still at it is ended."""

    @abstractmethod
    def close(self, futures: Collection[Future[Any]]) -> None:
        """Give up the ``futures`` that are left. A user's executor otherwise stays as it is."""


class AnyExecutor(Backend):
    """One of which no more is known than the standard interface says."""

    def __init__(self, executor: Executor, objective: Objective) -> None:
        self._executor = executor
        self.shipment = Shipment(objective, destination_of(executor))

    def size(self) -> int:
        for name in ("_max_workers", "num_workers"):
            size = getattr(self._executor, name, None)
            if isinstance(size, int) and size > 0:
                return size
        return n_cores()

    def submit(self, task: Task, x: Array) -> Future[Any]:
        return self._executor.submit(task, x)

    def wait(self, futures: Collection[Future[Any]], patience: float) -> None:
        wait(futures, patience, FIRST_COMPLETED)

    def has_begun(self, future: Future[Any]) -> bool:
        return future.running() or future.done()

    def withdraw(self, future: Future[Any]) -> bool:
        return future.cancel()

    def release(self, future: Future[Any]) -> None:
        pass

    def close(self, futures: Collection[Future[Any]]) -> None:
        for future in futures:
            future.cancel()
        self.shipment.close()


class LocalProcesses(AnyExecutor):
    """The process pools of the standard library and of loky.

    Their futures count as running while they are queued, and while the workers start. So a worker
    makes a file when it begins.
    """

    def __init__(self, executor: Executor, objective: Objective) -> None:
        super().__init__(executor, objective)
        self._folder = tempfile.TemporaryDirectory(prefix="bfo-", ignore_cleanup_errors=True)
        self._files: dict[Future[Any], Path] = {}
        self._n_submitted = 0

    def submit(self, task: Task, x: Array) -> Future[Any]:
        self._n_submitted += 1
        path = Path(self._folder.name, str(self._n_submitted))
        future = self._executor.submit(task, x, partial(_touch, path))
        self._files[future] = path
        return future

    def has_begun(self, future: Future[Any]) -> bool:
        return self._files[future].exists() or not os.path.exists(self._folder.name)

    def release(self, future: Future[Any]) -> None:
        self._files.pop(future).unlink(missing_ok=True)

    def close(self, futures: Collection[Future[Any]]) -> None:
        super().close(futures)
        self._folder.cleanup()


class Dask(AnyExecutor):
    """Its futures never say that they run. So with a timeout, a worker sets an event."""

    def __init__(self, given: Any, objective: Objective, is_timed: bool) -> None:
        self._client = _dask_client_of(given)
        super().__init__(given.get_executor(pure=False) if _is_dask(given) else given, objective)
        self._is_timed = is_timed
        self._events: dict[Future[Any], Any] = {}
        self._n_threads = 0
        self._counted_at = -math.inf
        self._had_workers_at = time.monotonic()

    def size(self) -> int:
        now = time.monotonic()
        if now > self._counted_at + RECOUNT_EVERY:
            self._counted_at = now
            self._n_threads = sum(self._client.nthreads().values())
            if self._n_threads:
                self._had_workers_at = now
            elif now > self._had_workers_at + WARN_OF_NO_WORKERS_AFTER:
                self._had_workers_at = math.inf  # once, until it has had some again
                warnings.warn(NO_WORKERS, OptimizeWarning, stacklevel=2)
        return max(self._n_threads, 1)

    def submit(self, task: Task, x: Array) -> Future[Any]:
        if not self._is_timed:
            return super().submit(task, x)
        from distributed import Event

        event = Event(client=self._client)
        future = self._executor.submit(task, x, partial(_set_event, event.name))
        self._events[future] = event
        return future

    def wait(self, futures: Collection[Future[Any]], patience: float) -> None:
        self.size()  # which notices a cluster with no workers
        super().wait(futures, patience)

    def has_begun(self, future: Future[Any]) -> bool:
        return future.done() or self._events[future].is_set()

    def withdraw(self, future: Future[Any]) -> bool:
        return not self._n_threads and future.cancel()  # Dask cancels a running task too

    def release(self, future: Future[Any]) -> None:
        if future in self._events:
            with contextlib.suppress(Exception):  # the cluster has gone, and its events with it
                self._events.pop(future).clear()

    def close(self, futures: Collection[Future[Any]]) -> None:
        super().close(futures)
        for future in futures:
            self.release(future)


class OwnProcesses(Backend):
    """Our own pool, which starts a process for each job that finds none idle."""

    is_ours = True

    def __init__(self, size: int, objective: Objective) -> None:
        self._size = size
        self.shipment = Shipment(objective, Destination.OURS)
        self._pool = Pool(self.shipment.preparation())

    def size(self) -> int:
        return self._size

    def submit(self, task: Task, x: Array) -> Future[Any]:
        return self._pool.submit(task, x, report_the_start)

    def wait(self, futures: Collection[Future[Any]], patience: float) -> None:
        self._pool.wait(patience)

    def has_begun(self, future: Future[Any]) -> bool:
        if not future.done():
            return future.running()
        error = future.exception()
        return not isinstance(error, WorkerDiedError) or error.had_begun

    def withdraw(self, future: Future[Any]) -> bool:
        return False  # nothing is queued

    def release(self, future: Future[Any]) -> None:
        self._pool.end(future)

    def close(self, futures: Collection[Future[Any]]) -> None:
        self.shipment.close()
        self._pool.close()


def backend_for(given: Any, objective: Objective, is_timed: bool) -> Backend:
    """``given`` is an executor, a Dask client, or a number of processes."""
    if _dask_client_of(given) is not None:
        return Dask(given, objective, is_timed)
    if not isinstance(given, Executor):
        return OwnProcesses(n_cores() if given == -1 else given, objective)
    if hasattr(given, "_processes"):
        return LocalProcesses(given, objective)
    return AnyExecutor(given, objective)


def is_executor(given: Any) -> bool:
    return isinstance(given, Executor) or _is_dask(given)


def destination_of(workers: Any) -> Destination:
    """Of an executor, a pool or its ``map``. A pool that is hidden may have been prepared."""
    pool = getattr(workers, "__self__", workers)
    is_plain = _dask_client_of(pool) is not None or getattr(pool, "_initializer", ...) is None
    return Destination.FOREIGN if is_plain else Destination.PREPARED


def refuse_a_wrong_map(function: Any) -> None:
    if "unordered" in getattr(function, "__name__", ""):
        raise ValueError("workers must return the values in the order of the points: give its map")
    if _is_dask(getattr(function, "__self__", None)):
        raise ValueError("Give the Dask client itself as workers, and not its map")


def is_killed_in_dask(error: BaseException) -> bool:
    return type(error).__name__ == "KilledWorker"


def _dask_client_of(given: Any) -> Any:
    """A Dask client, or the one behind Dask's executor; None for anything else."""
    if _is_dask(given):
        return given
    client = getattr(given, "_client", None)
    return client if _is_dask(client) else None


def _is_dask(given: Any) -> bool:
    return hasattr(given, "get_executor") and hasattr(given, "nthreads")


# In a worker.


def _touch(path: Path) -> None:
    with contextlib.suppress(OSError):  # the run is over
        path.touch()


def _set_event(name: str) -> None:
    from distributed import Event

    Event(name).set()
