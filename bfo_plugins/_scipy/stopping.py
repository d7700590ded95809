"""What ends a run of ``minimize`` before its budget does: a target, a time, or a callback."""

import inspect
import math
import time
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from bfo_plugins._engine.engine import Engine
from bfo_plugins._state.checks import number, whole

REACHED = "The target was reached."


class Limits:
    def __init__(self, target: float | None, max_time: float | None, maxiter: int | None) -> None:
        self.target = None if target is None else number("target", target, -math.inf)
        self.max_time = math.inf if max_time is None else number("max_time", max_time, above=True)
        self.maxiter = math.inf if maxiter is None else whole("maxiter", maxiter, 0)
        self._began = time.monotonic()

    @property
    def time_share(self) -> float:
        return (time.monotonic() - self._began) / self.max_time

    def may_be_met_by(self, f: Any) -> bool:
        """Whether to stop evaluating a batch after this value, and look."""
        return self.time_share >= 1 or (self.target is not None and f <= self.target)

    def met(self, engine: Engine) -> str:
        best = None if self.target is None else engine.best
        if best and not best.violation and self.target is not None and best.f <= self.target:
            return REACHED
        if self.time_share >= 1 and engine.n_evals:
            return "max_time has passed."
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
    elif "convergence" in signature.parameters and _takes(signature, None, convergence=None):
        form = "keyword"
    elif _takes(signature, None) or _takes(signature, None, None):
        form = "point" if _takes(signature, None) else "pair"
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


def _takes(signature: inspect.Signature, *arguments: Any, **keywords: Any) -> bool:
    try:
        signature.bind(*arguments, **keywords)
    except TypeError:
        return False
    return True
