"""A pool of processes in which any one evaluation can be ended, with all that it has started."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from typing import Any

import cloudpickle
import psutil


class Portable:
    """A function that pickles by value where it has no importable name, as a lambda has none."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self._pickled = function, b""

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            self._pickled = self._pickled or cloudpickle.dumps(self.function)
        except Exception as error:
            raise TypeError(
                f"The objective cannot be pickled for another process ({error}). Open files and "
                "connections inside it, or use a ThreadPoolExecutor as workers"
            ) from error
        return cloudpickle.loads, (self._pickled,)


class _Worker:
    """An executor with one process, so that its end breaks no other evaluation."""

    def __init__(self, function: Portable) -> None:
        self.executor = ProcessPoolExecutor(1, initializer=_start, initargs=(function,))
        before = set(multiprocessing.active_children())
        self.ready = self.executor.submit(os.getpid)
        self.processes = set(multiprocessing.active_children()) - before

    def end(self) -> None:
        for process in self.processes:
            assert process.pid is not None
            _end_tree(process.pid, process.is_alive())
        self.executor.shutdown(cancel_futures=True)


class Pool(Executor):
    """Runs one function. It starts a process for each call that finds none idle.

    Processes start in the caller's thread, since a fork beside a busy thread can hang.
    """

    def __init__(self, function: Portable) -> None:
        self._function = function
        self._workers: dict[Future[Any], _Worker] = {}  # by its latest job

    def submit(self, function: Any, /, *arguments: Any) -> Future[Any]:  # type: ignore[override]
        assert function is self._function
        while True:
            done = next((future for future in self._workers if future.done()), None)
            worker = _Worker(self._function) if done is None else self._workers.pop(done)
            try:
                future = worker.executor.submit(_call, *arguments)
            except BrokenExecutor:
                worker.end()
                if done is None:
                    raise
                continue
            self._workers[future] = worker
            return future

    def has_begun(self, future: Future[Any]) -> bool:
        return future not in self._workers or self._workers[future].ready.done()

    def end(self, future: Future[Any]) -> None:
        if worker := self._workers.pop(future, None):
            worker.end()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for future in [future for future in self._workers if not future.done()]:
            self.end(future)
        while self._workers:
            self._workers.popitem()[1].executor.shutdown()


def _end_tree(pid: int, is_alive: bool) -> None:
    """Kill a worker and its descendants: those in its group, and those that have left it."""
    family = []
    with contextlib.suppress(psutil.Error):
        if is_alive:
            family = [*psutil.Process(pid).children(recursive=True), psutil.Process(pid)]
    for process in family:
        with contextlib.suppress(psutil.Error):
            if process.pid != os.getpid():
                process.kill()
    if hasattr(os, "killpg"):  # a group keeps its leader's id for as long as it has members
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)


_function: list[Callable[..., Any]] = []  # in a worker


def _start(function: Callable[..., Any]) -> None:
    _function[:] = [function]
    if hasattr(os, "setsid"):
        os.setsid()
    # Ctrl-C is for the owner. SIG_IGN would pass on to any simulator that the objective starts.
    signal.signal(signal.SIGINT, lambda *_: None)
    threading.Thread(target=_end_with_owner, daemon=True).start()


def _call(*arguments: Any) -> Any:
    return _function[0](*arguments)


def _end_with_owner() -> None:
    owner, parent = multiprocessing.parent_process(), os.getppid()
    assert owner is not None
    while owner.is_alive() and os.getppid() == parent:
        owner.join(0.2)
    _end_tree(os.getpid(), True)
    os._exit(1)
