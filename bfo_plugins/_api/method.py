"""``scipy_method``: BFO as a ``method`` of ``scipy.optimize.minimize``."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from bfo_plugins._api.minimize import minimize
from bfo_plugins._running.constraints import warn_unused


def scipy_method(
    fun: Callable[..., Any], x0: ArrayLike, bounds: Any = None, **options: Any
) -> OptimizeResult:
    """Give this as ``method`` to ``scipy.optimize.minimize``, with or without ``bounds``.

    Args:
        fun: the objective.
        x0: the point to evaluate first.
        bounds: as for ``minimize``.
        **options: the keywords of ``minimize``; ``maxfev`` and ``maxfun`` mean ``max_evals``.
    """
    given = [name for name in ("jac", "hess", "hessp") if options.pop(name, None) is not None]
    if given:
        warn_unused(", ".join(given))
    for name in options.keys() & {"maxfev", "maxfun"}:
        if "max_evals" in options:
            raise TypeError(f"{name} means max_evals: give one of them")
        options["max_evals"] = options.pop(name)
    return minimize(fun, bounds, x0=x0, **options)
