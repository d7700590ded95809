"""Worker processes that never leave their owner waiting, and never outlive it."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import Any


def n_cores() -> int:
    """The cores that this process may use: on a cluster, fewer than the machine has.

    Example:
        >>> import os
        >>> from bfo_plugins.toolkit import n_cores
        >>> 1 <= n_cores() <= os.cpu_count()
        True
    """
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def worker_pool(
    n_workers: int, prepare: Callable[..., None] | None = None, *arguments: Any
) -> Iterator[ProcessPoolExecutor]:
    """A context with ``n_workers`` processes, which each first call ``prepare`` on ``arguments``.

    An exception or Ctrl-C ends them all at once.

    Example:
        >>> import math
        >>> from bfo_plugins.toolkit import worker_pool
        >>> with worker_pool(2) as pool:
        ...     roots = list(pool.map(math.sqrt, [1, 4, 9]))
        >>> roots
        [1.0, 2.0, 3.0]
    """
    context: Any = _Context()
    # Not multiprocessing.Pool, which waits for ever for a worker that has crashed.
    pool = ProcessPoolExecutor(n_workers, context, _start, (prepare, arguments))
    try:
        yield pool
    except BaseException as error:
        for process in context.processes:
            if process.is_alive():
                process.kill()
        if isinstance(error, BrokenExecutor):
            raise RuntimeError(
                "A worker process crashed, was killed, or sent an error that cannot be unpickled. "
                "Run in one process to see why."
            ) from error
        raise
    finally:
        pool.shutdown()


class _Context:
    """Keeps the processes that an executor starts, since it cannot end busy ones before 3.14."""

    def __init__(self) -> None:
        self.processes: list[multiprocessing.Process] = []

    def Process(self, **options: Any) -> multiprocessing.Process:
        self.processes.append(multiprocessing.Process(**options))
        return self.processes[-1]

    def __getattr__(self, name: str) -> Any:
        return getattr(multiprocessing.get_context(), name)


def _start(prepare: Callable[..., None] | None, arguments: tuple[Any, ...]) -> None:
    # Ctrl-C is for the owner. SIG_IGN would pass on to any simulator that the objective starts.
    signal.signal(signal.SIGINT, lambda *_: None)
    threading.Thread(target=_end_with_owner, daemon=True).start()
    if prepare is not None:
        prepare(*arguments)


def _end_with_owner() -> None:
    owner = multiprocessing.parent_process()
    assert owner is not None
    owner.join()
    os._exit(1)
