"""What ends a run of ``minimize`` before its budget does: a target, a time, or a callback."""

import functools
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from bfo_plugins._engine.engine import Engine
from bfo_plugins._problem.checks import number, signature_of, whole
from bfo_plugins._running.objective import takes

REACHED = "The target was reached."


class CannotGoOnError(Exception):
    """It ends a run with the result so far. Its text is the reason."""


class Limits:
    """The target, the time and the number of iterations at which a run stops."""

    OUT_OF_TIME = "max_time has passed."

    def __init__(self, target: float | None, max_time: float | None, maxiter: int | None) -> None:
        self.target = None if target is None else number("target", target, -math.inf)
        self.max_time = math.inf if max_time is None else number("max_time", max_time, above=True)
        self.maxiter = math.inf if maxiter is None else whole("maxiter", maxiter, 0)
        self.may_end_a_batch = target is not None or max_time is not None
        self._began = time.monotonic()

    @property
    def time_share(self) -> float:
        return (time.monotonic() - self._began) / self.max_time

    @property
    def seconds_left(self) -> float:
        return self.max_time - (time.monotonic() - self._began)

    def check_the_time(self) -> None:
        """For work that makes no evaluations, and so would never come to ``met``."""
        if self.time_share >= 1:
            raise CannotGoOnError(self.OUT_OF_TIME)

    def met(self, engine: Engine) -> str:
        """The reason to stop, or nothing."""
        if self.target is not None and engine.has_reached(self.target):
            return REACHED
        if self.time_share >= 1 and engine.n_evals:
            return self.OUT_OF_TIME
        # The first iteration only places the colony, and scipy does not count that.
        if engine.n_iterations > self.maxiter:
            return "maxiter was reached."
        return ""


def reporter(callback: Any) -> Callable[[OptimizeResult, float], bool] | None:
    """A call of any of scipy's forms of callback, which says whether to stop."""
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"callback must be a function, not {callback!r}")
    call = _adapted(callback)

    def report(result: OptimizeResult, convergence: float) -> bool:
        try:
            return bool(call(result, convergence))
        except StopIteration:
            return True

    return report


def stopping_only_on_true(callback: Any) -> Any:
    """scipy's local methods ignore what a callback returns, so it may return anything by chance."""
    if not callable(callback):
        return callback

    @functools.wraps(callback, updated=())  # which keeps its signature
    def wrapped(*arguments: Any, **keywords: Any) -> bool:
        answer = callback(*arguments, **keywords)
        return isinstance(answer, bool | np.bool_) and bool(answer)

    return wrapped


def _adapted(callback: Callable[..., Any]) -> Callable[[OptimizeResult, float], Any]:
    """A function of the result and the convergence, which gives ``callback`` what it takes."""
    try:
        signature = signature_of(callback)
    except ValueError:  # some built-in functions have no signature
        signature = signature_of(lambda xk: None)
    if list(signature.parameters) == ["intermediate_result"]:
        return lambda result, convergence: callback(intermediate_result=result)
    if "convergence" in signature.parameters and takes(callback, None, convergence=None):
        return lambda result, convergence: callback(result.x, convergence=convergence)
    if takes(callback, None):
        return lambda result, convergence: callback(result.x)
    if takes(callback, None, None):
        return lambda result, convergence: callback(result.x, convergence)
    raise TypeError(
        f"callback must take (intermediate_result), (xk) or (xk, convergence), not {signature}"
    )
