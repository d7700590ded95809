"""What pymoo's terminations say about the budget."""

import math
import time
from typing import Any

from pymoo.core.termination import TerminateIfAll, Termination
from pymoo.termination.fmin import MinimumFunctionValueTermination
from pymoo.termination.max_eval import MaximumFunctionCallTermination
from pymoo.termination.max_gen import MaximumGenerationTermination
from pymoo.termination.max_time import TimeBasedTermination

from bfo_plugins import Engine


class DefaultTermination(Termination):
    """Stops with the first generation that ends past a number of evaluations.

    Args:
        budget: that number.
    """

    def __init__(self, budget: int) -> None:
        super().__init__()
        self.budget = budget

    def _update(self, algorithm: Any) -> float:
        return algorithm.evaluator.n_eval / self.budget


def evaluation_limit(termination: Termination) -> float:
    """The number of evaluations at which the run must stop; infinity if there is none."""
    if isinstance(termination, MaximumFunctionCallTermination):
        return termination.n_max_evals or math.inf
    combine = max if isinstance(termination, TerminateIfAll) else min
    return combine(map(evaluation_limit, _parts(termination)), default=math.inf)


def spent_share(termination: Termination, algorithm: Any) -> float | None:
    """How much of a budget of evaluations, generations or time is gone; None if there is none."""
    if isinstance(termination, MaximumFunctionCallTermination):
        return algorithm.evaluator.n_eval / (termination.n_max_evals or math.inf)
    if isinstance(termination, MaximumGenerationTermination):
        return (algorithm.n_gen - 1) / (termination.n_max_gen or math.inf)
    if isinstance(termination, TimeBasedTermination):
        return (time.time() - algorithm.start_time) / termination.max_time
    shares = [spent_share(part, algorithm) for part in _parts(termination)]
    if isinstance(termination, TerminateIfAll):
        return None if None in shares else min(share or 0.0 for share in shares)
    return max((share for share in shares if share is not None), default=None)


def is_on_target(termination: Termination, engine: Engine) -> bool:
    """Whether the best has met a target value, and with it the whole termination."""
    if isinstance(termination, MinimumFunctionValueTermination):
        if engine.run.n_obj > 1:
            best = engine.run.best
            return bool(
                len(best) and not best.violation[0] and best.objectives.min() <= termination.fmin
            )
        found = None if math.isnan(engine.best_error) else engine.best  # not a lucky draw
        return bool(found and not found.violation and found.f <= termination.fmin)
    if not (parts := _parts(termination)):
        return False
    met = [is_on_target(part, engine) for part in parts]
    if isinstance(termination, TerminateIfAll):
        return any(met) and all(m or p.has_terminated() for m, p in zip(met, parts, strict=True))
    return any(met)


def _parts(termination: Termination) -> Any:
    return getattr(termination, "criteria", None) or getattr(termination, "terminations", ())
