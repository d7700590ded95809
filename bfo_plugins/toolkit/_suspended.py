"""A search between two of its batches: a generator, or an optimiser in a greenlet."""

import threading
from collections.abc import Callable, Generator
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any

import greenlet
import numpy as np
from numpy.typing import ArrayLike

from bfo_plugins._state.points import Points

Steps = Generator[ArrayLike, Points, Any]
Requests = SimpleQueue[tuple[Any, Future[Any]] | None]  # results, and where to put the answer


class OtherThreadError(BaseException):
    """A greenlet was to go on in another thread than its own. No search should catch this."""


class Suspended:
    """A generator that is closed when this is dropped.

    A greenlet cannot change threads, so one whose caller does gets a thread of its own.
    """

    def __init__(self, steps: Steps, own_thread: bool) -> None:
        self._steps = steps
        self._requests: Requests | None = None
        if own_thread:
            self._requests = SimpleQueue()
            threading.Thread(target=_serve, args=(steps, self._requests), daemon=True).start()

    def send(self, results: Any) -> Any:
        if self._requests is None:
            return self._steps.send(results)
        answer: Future[Any] = Future()
        self._requests.put((results, answer))
        return answer.result()

    def __del__(self) -> None:
        # The collector may call this while any lock is held. SimpleQueue.put is safe there.
        if self._requests is not None:
            self._requests.put(None)


def _serve(steps: Steps, requests: Requests) -> None:
    """Run a generator in this thread, until None is requested."""
    while request := requests.get():
        results, answer = request
        try:
            with np.errstate(all="ignore"):
                answer.set_result(steps.send(results))
        except BaseException as error:  # StopIteration too: the caller gets it
            answer.set_exception(error)
    steps.close()


def yield_points(optimiser: Callable[[Callable[[ArrayLike], Points]], Any]) -> Steps:
    """Carry an optimiser that owns its loop, as in ``yield from yield_points(optimiser)``.

    It is called as ``optimiser(evaluate)``, where ``evaluate`` takes one position or rows of them
    and returns their ``Points``. It runs in a greenlet, a coroutine that needs no thread.

    Example:
        >>> import bfo_plugins
        >>> from bfo_plugins.toolkit import LocalSearch, yield_points
        >>> from scipy.optimize import minimize_scalar
        >>> def brent(evaluate):
        ...     minimize_scalar(lambda u: evaluate([u]).f[0], bounds=(0, 1))
        >>> class Brent(LocalSearch):
        ...     def search(self, start, space, rng):
        ...         yield from yield_points(brent)
        >>> options = {"max_evals": 60, "seed": 1, "local_search": Brent(weight=9)}
        >>> result = bfo_plugins.minimize(lambda x: (x[0] - 2) ** 2, [(0, 5)], **options)
        >>> result.x.round(4).tolist()
        [2.0]
    """

    def evaluate(positions: ArrayLike) -> Points:
        caller = greenlet.getcurrent().parent
        assert caller is not None
        return caller.switch(positions)

    def carry() -> Any:
        with np.errstate(all="ignore"):
            return optimiser(evaluate)

    worker = greenlet.greenlet(carry)
    home = threading.current_thread()
    answer = worker.switch()
    while not worker.dead:
        results = yield answer
        if threading.current_thread() is not home:
            raise OtherThreadError
        worker.parent = greenlet.getcurrent()
        answer = worker.switch(results)
    return answer
