"""A pool of processes in which any one call can be ended, with all that it has started.

Each worker is a new interpreter, since a fork can hang once a library has started threads. The pool
has no thread, so its futures finish only within ``wait``. A worker costs its owner one open file.
"""

import atexit
import contextlib
import itertools
import multiprocessing
import multiprocessing.connection
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.reduction import ForkingPickler
from typing import Any

import numpy as np
import psutil

from bfo_plugins.toolkit import _keeper
from bfo_plugins.toolkit._copies import Copy
from bfo_plugins.toolkit._raised import Raised
from bfo_plugins.toolkit._script import importable_script
from bfo_plugins.toolkit._serving import (
    BEGUN,
    RAISED,
    RETURNED,
    Briefing,
    refuse_workers_while_loading,
)

TIME_TO_LEAVE = 5.0  # seconds for idle workers to end by themselves
MOST_WAITED_FOR = 60 if sys.platform == "win32" else sys.maxsize  # pipes at once
POLL_EVERY = 0.01  # seconds, where there are more
FROZEN = "A frozen program has no Python to start: give a ProcessPoolExecutor as workers"

Connection = Any  # its class depends on the system

_numbers = itertools.count()  # of the workers of all pools, so that each run draws other noise


class WorkerDiedError(BrokenProcessPool):
    """``had_begun`` says whether the call had reported its start."""

    def __init__(self, had_begun: bool = True) -> None:
        super().__init__("A worker process died")
        self.had_begun = had_begun


class Worker:
    """One worker with its keeper, as their owner sees them. See ``_keeper.py``.

    Attributes:
        future: that of the call which it is working on; None while it is idle.
    """

    def __init__(self, briefing: Briefing) -> None:
        self.connection, far_end = multiprocessing.Pipe()
        with far_end:
            self._keeper = _keeper.start("keeper", far_end.fileno(), os.getpid())
        self._identity = psutil.Process(self._keeper.pid)
        self.future: Future[Any] | None = None
        self.send(pickle.dumps(briefing))

    def send(self, message: Any) -> None:
        with contextlib.suppress(OSError):  # it has died, as the pool's `wait` will find
            self.connection.send_bytes(message)

    def assign(self, future: Future[Any], function: Callable[..., Any], arguments: Any) -> None:
        message = ForkingPickler.dumps((function, arguments))
        self.future = future
        self.send(message)

    def end(self) -> None:
        """Kill the worker with all that it has started. Its keeper then leaves."""
        # Until we have waited for the keeper, its id stays its own, even if it has died.
        if self._identity.is_running() and not _keeper.end_descendants(self._identity):
            _keeper.end_group(self._keeper.pid)  # it has not started the worker yet, or has lost it

    def release(self) -> None:
        self.end()
        self.connection.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._keeper.wait(TIME_TO_LEAVE)


class Pool:
    """Starts a process for each call that finds none idle, so the caller decides how many.

    Each process first calls the function in ``preparation``. The future of one that dies has a
    ``WorkerDiedError``, and the others go on. A future is *running* once its function has called
    ``report_the_start``.
    """

    def __init__(self, preparation: Copy | None = None) -> None:
        if getattr(sys, "frozen", False):
            raise RuntimeError(FROZEN)
        refuse_workers_while_loading()
        self._briefing = Briefing(
            number=0,
            script=importable_script(),
            argv=sys.argv,
            authkey=bytes(multiprocessing.current_process().authkey),
            numpy_errors=np.geterr(),
            numpy_random=np.random.get_state(),  # noqa: NPY002
            preparation=preparation,
        )
        self.workers: list[Worker] = []
        atexit.register(self.close)  # for a run in a daemon thread

    def add_worker(self) -> Worker:
        worker = Worker(self._briefing._replace(number=next(_numbers)))
        self.workers.append(worker)
        return worker

    def idle_worker(self) -> Worker | None:
        return next((worker for worker in self.workers if worker.future is None), None)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        (self.idle_worker() or self.add_worker()).assign(future, function, arguments)
        return future

    def wait(self, patience: float, others: Sequence[Connection] = ()) -> None:
        """Read what the workers have sent, or wait a while for it or for one of the ``others``."""
        by_connection = {worker.connection: worker for worker in self.workers}
        for connection in _readable([*by_connection, *others], patience):
            if connection in by_connection:
                self._read(by_connection[connection])

    def end(self, future: Future[Any]) -> None:
        """End the worker that has this call. The future never finishes."""
        for worker in [worker for worker in self.workers if worker.future is future]:
            self._release(worker)

    def close(self) -> None:
        """End the busy workers at once, and let the idle ones leave."""
        atexit.unregister(self.close)
        try:
            for worker in self.workers:
                if worker.future is None:
                    worker.send(b"")
                else:
                    worker.end()
            deadline = time.monotonic() + TIME_TO_LEAVE  # a thread of the user's may keep one
            for worker in self.workers:
                _readable([worker.connection], max(deadline - time.monotonic(), 0))
        finally:
            for worker in list(self.workers):
                self._release(worker)

    def _read(self, worker: Worker) -> None:
        future = worker.future
        try:
            message = worker.connection.recv_bytes()
        except (EOFError, OSError):
            self._release(worker)
            if future is not None:
                future.set_exception(WorkerDiedError(future.running()))
            return
        try:
            kind, value = ForkingPickler.loads(message)
        except Exception as error:
            kind, value = RAISED, Raised(error)
        assert future is not None
        if kind == BEGUN:
            if not future.running():
                future.set_running_or_notify_cancel()
            return
        worker.future = None
        if kind == RETURNED:
            future.set_result(value)
        else:
            future.set_exception(value.error)

    def _release(self, worker: Worker) -> None:
        self.workers.remove(worker)
        worker.release()


def _readable(connections: list[Connection], patience: float) -> list[Connection]:
    if len(connections) <= MOST_WAITED_FOR:
        return multiprocessing.connection.wait(connections, patience)
    time.sleep(min(patience, POLL_EVERY))
    return [one for one in connections if multiprocessing.connection.wait([one], 0)]
