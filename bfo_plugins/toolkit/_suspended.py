"""A search between two of its batches: a generator, or an optimiser in a greenlet."""

import threading
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import greenlet
import numpy as np
from numpy.typing import ArrayLike

from bfo_plugins._state.points import Points

Steps = Generator[ArrayLike, Points, Any]


class OtherThreadError(BaseException):
    """A greenlet was to go on in another thread than its own. No search should catch this."""


class Suspended:
    """A generator that is closed when this is dropped.

    A greenlet cannot change threads, so one whose caller does gets a thread of its own.
    """

    def __init__(self, steps: Steps, own_thread: bool) -> None:
        self._steps = steps
        self._host = ThreadPoolExecutor(1) if own_thread else None

    def send(self, results: Any) -> Any:
        if self._host is None:
            return self._steps.send(results)
        return self._host.submit(self._send_quietly, results).result()

    def _send_quietly(self, results: Any) -> Any:
        with np.errstate(all="ignore"):
            return self._steps.send(results)

    def __del__(self) -> None:
        if self._host is not None:
            try:
                self._host.submit(self._steps.close)
            except RuntimeError:  # the interpreter is closing
                return
            self._host.shutdown(wait=False)


def yield_points(optimiser: Callable[[Callable[[ArrayLike], Points]], Any]) -> Steps:
    """Carry an optimiser that owns its loop, as in ``yield from yield_points(optimiser)``.

    It is called as ``optimiser(evaluate)``, where ``evaluate`` takes one position or rows of them
    and returns their ``Points``. It runs in a greenlet, a coroutine that needs no thread.
    """

    def evaluate(positions: ArrayLike) -> Points:
        caller = greenlet.getcurrent().parent
        assert caller is not None
        return caller.switch(positions)

    def carry() -> Any:
        with np.errstate(all="ignore"):
            return optimiser(evaluate)

    worker, home = greenlet.greenlet(carry), threading.current_thread()
    answer = worker.switch()
    while not worker.dead:
        results = yield answer
        if threading.current_thread() is not home:
            raise OtherThreadError
        worker.parent = greenlet.getcurrent()
        answer = worker.switch(results)
    return answer
