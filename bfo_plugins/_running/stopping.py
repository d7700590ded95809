"""What ends a run of ``minimize`` before its budget does: a target, a time, or a callback."""

import inspect
import math
import time
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from bfo_plugins._engine.engine import Engine
from bfo_plugins._running.objective import takes
from bfo_plugins._state.checks import number, whole

REACHED = "The target was reached."


class Limits:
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

    def met(self, engine: Engine) -> str:
        if self.target is not None and (best := engine.best):
            is_estimated = not math.isnan(engine.best_error)  # a lucky draw is no reason to stop
            if best.f <= self.target and not best.violation and is_estimated:
                return REACHED
        if self.time_share >= 1 and engine.n_evals:
            return self.OUT_OF_TIME
        # The first iteration only places the colony, and scipy does not count that.
        return "maxiter was reached." if engine.n_iterations > self.maxiter else ""


def reporter(callback: Any) -> Callable[[OptimizeResult, float], bool] | None:
    """A call of any of scipy's forms of callback, which says whether to stop."""
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"callback must be a function, not {callback!r}")
    try:
        signature = inspect.signature(callback)
    except ValueError:  # some built-in functions have no signature
        signature = inspect.signature(lambda xk: None)
    if list(signature.parameters) == ["intermediate_result"]:
        form = "result"
    elif "convergence" in signature.parameters and takes(callback, None, convergence=None):
        form = "keyword"
    elif takes(callback, None) or takes(callback, None, None):
        form = "point" if takes(callback, None) else "pair"
    else:
        raise TypeError(
            f"callback must take (intermediate_result), (xk) or (xk, convergence), not {signature}"
        )

    def report(result: OptimizeResult, convergence: float) -> bool:
        try:
            if form == "result":
                return bool(callback(intermediate_result=result))
            if form == "keyword":
                return bool(callback(result.x, convergence=convergence))
            return bool(callback(result.x) if form == "point" else callback(result.x, convergence))
        except StopIteration:
            return True

    return report
