"""Worker processes that never leave their owner waiting, and never outlive it."""

import contextlib
import multiprocessing
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import Any

from tqdm import tqdm

from bfo_plugins.toolkit import _serving
from bfo_plugins.toolkit._copies import Destination, copy_of
from bfo_plugins.toolkit._pool import Pool

CRASHED = "A worker process crashed or was killed. Run in one process to see why."
LONGEST_WAIT = 1.0  # seconds


def n_cores() -> int:
    """The cores that this process may use: on a cluster, fewer than the machine has.

    Example:
        >>> import os
        >>> from bfo_plugins.toolkit import n_cores
        >>> 1 <= n_cores() <= os.cpu_count()
        True
    """
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _BarWithNoThread(tqdm):
    monitor_interval = 0


def progress_bar(**options: Any) -> Any:
    """A ``tqdm`` bar with these ``options``. It starts no thread, beside which a fork could hang.

    Example:
        >>> from bfo_plugins.toolkit import progress_bar
        >>> with progress_bar(total=3, unit="run") as bar:
        ...     for _ in range(3):
        ...         _ = bar.update()
        >>> bar.n
        3
    """
    return _BarWithNoThread(miniters=1, **options)


@contextlib.contextmanager
def worker_pool(
    n_workers: int, prepare: Callable[..., None] | None = None, *arguments: Any
) -> Iterator[Executor]:
    """A context with ``n_workers`` processes, which each first call ``prepare`` on ``arguments``.

    Each call takes a copy of what it names in your script, but what ``prepare`` has named or set
    stays as it is. An exception or Ctrl-C ends them all at once.

    Example:
        >>> import math
        >>> from bfo_plugins.toolkit import worker_pool
        >>> with worker_pool(2) as pool:
        ...     roots = list(pool.map(math.sqrt, [1, 4, 9]))
        >>> roots
        [1.0, 2.0, 3.0]
    """
    if n_workers < 1:
        raise ValueError(f"n_workers must be at least 1, not {n_workers}")
    preparation = copy_of(partial(prepare, *arguments), Destination.OURS) if prepare else None
    with contextlib.closing(Pool(preparation)) as pool:
        executor = PoolExecutor(pool, n_workers, prepare)
        try:
            yield executor
            executor.shutdown()
        except BrokenExecutor as error:
            raise RuntimeError(CRASHED) from error
        finally:
            executor.abandon()


class PoolExecutor(Executor):
    """A ``Pool`` behind the standard interface, with a thread that waits for it.

    A worker that dies is not replaced: it breaks the pool.
    """

    def __init__(self, pool: Pool, n_workers: int, prepare: Any) -> None:
        self.num_workers = n_workers
        self._initializer = prepare  # a run looks for it under the standard pool's name
        self._pool = pool
        for _ in range(n_workers):
            pool.add_worker()
        self._queue: deque[tuple[Future[Any], Callable[[], Any]]] = deque()
        self._lock = threading.RLock()  # over the queue and the flags
        self._is_shut_down = False
        self._must_stop = False
        self._is_ringing = False
        self._bell, self._bell_pull = multiprocessing.Pipe(duplex=False)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        with self._lock:
            if self._is_shut_down:
                raise RuntimeError("The pool has been shut down")
            if self._must_stop:
                raise BrokenProcessPool(CRASHED)
            self._queue.append((future, partial(fn, *args, **kwargs)))
            self._wake_the_thread()
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._lock:
            self._is_shut_down = True
            for future, _ in list(self._queue) if cancel_futures else ():
                future.cancel()
            self._wake_the_thread()
        if wait:
            self._thread.join()

    def abandon(self) -> None:
        """Stop waiting for the workers, so that the pool can be closed."""
        self._must_stop = True
        for worker in list(self._pool.workers):
            if worker.future is not None:  # the thread may be waiting to send it something
                worker.end()
        self.shutdown()

    def _wake_the_thread(self) -> None:
        if not self._is_ringing:  # a full pipe would block
            self._is_ringing = True
            self._bell_pull.send(None)

    def _serve(self) -> None:
        try:
            while not self._must_stop and len(self._pool.workers) == self.num_workers:
                self._hand_out()
                if self._is_shut_down and not self._unfinished():
                    break
                self._pool.wait(LONGEST_WAIT, [self._bell])
                with self._lock:
                    if self._is_ringing:
                        self._bell.recv()
                        self._is_ringing = False
        finally:
            with self._lock:
                self._must_stop = True
            for future in self._unfinished():
                if future.running() or future.set_running_or_notify_cancel():
                    future.set_exception(BrokenProcessPool(CRASHED))

    def _hand_out(self) -> None:
        while self._queue and (worker := self._pool.idle_worker()):
            future, call = self._queue.popleft()
            if future.set_running_or_notify_cancel():
                try:
                    worker.assign(future, _serving.call, (copy_of(call, Destination.OURS),))
                except Exception as error:  # it cannot be pickled
                    future.set_exception(error)

    def _unfinished(self) -> list[Future[Any]]:
        under_way = [worker.future for worker in self._pool.workers if worker.future is not None]
        with self._lock:
            return under_way + [future for future, _ in self._queue]
