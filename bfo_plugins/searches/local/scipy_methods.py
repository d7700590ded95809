"""scipy's local optimisers as searches."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from bfo_plugins import Points, Run, Space
from bfo_plugins.toolkit import Array, LocalSearch, Steps, one_of, yield_points

OPTIONS: dict[str, dict[str, Any]] = {
    "Nelder-Mead": {"xatol": 1e-10, "fatol": np.inf, "adaptive": True},
    "Powell": {"xtol": 1e-8, "ftol": 1e-12},
    "COBYQA": {"radius_init": 0.1, "radius_final": 1e-9, "feasibility_tol": 1e-12},
    "SLSQP": {"ftol": 1e-14, "maxiter": 200},
}
MARGIN = 1e-10  # the optimisers end on a constraint, and rounding must not put that outside


class Scipy(LocalSearch):
    """Runs one of scipy's optimisers over the real variables.

    COBYQA and SLSQP are given the problem's constraints. The other two see a penalty.

    Args:
        scipy_method: "Nelder-Mead", "Powell", "COBYQA" or "SLSQP".
        search_every: start from the colony's best every so many chemotactic steps; with None, from
            each new best of the run.
    """

    single_objective = True
    weight = 0.3

    def __init__(
        self, *, scipy_method: str = "Nelder-Mead", search_every: int | None = None
    ) -> None:
        super().__init__(search_every=search_every)
        spelt = {name.lower(): name for name in OPTIONS}.get(str(scipy_method).lower())
        self.method = one_of("scipy_method", spelt or scipy_method, *OPTIONS)

    def suits(self, run: Run) -> bool:
        return bool(run.space.real.any())

    def search(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
        if start.f[0] < np.inf:
            yield from yield_points(partial(_optimise, self.method, start, space.real))


def _optimise(method: str, start: Points, real: Array, evaluate: Callable[[Array], Points]) -> None:
    x0, scale = start.position[0, real], abs(start.f[0]) or 1.0
    known = {x0.tobytes(): start}  # the objective and the constraints are asked for apart

    def result(x: Array) -> Points:
        x = np.clip(np.where(np.isfinite(x), x, x0), 0.0, 1.0)
        if x.tobytes() not in known:
            if len(known) > 3 * len(x) + 10:
                del known[next(iter(known))]
            position = start.position.copy()
            position[0, real] = x
            known[x.tobytes()] = evaluate(position)
        return known[x.tobytes()]

    def value(x: Array) -> float:
        return min(result(x).f[0] / scale, 1e30)

    def penalised(x: Array) -> float:
        return min(value(x) + 1e6 * result(x).violation[0], 1e30)

    def limits(x: Array) -> Array:
        return np.nan_to_num(result(x).constraints[0], nan=1e30, posinf=1e30) + MARGIN

    box, options = Bounds(0 * x0, 0 * x0 + 1), OPTIONS[method]
    constraints = [NonlinearConstraint(limits, -np.inf, 0)] if start.constraints.size else []
    if method == "COBYQA":
        # scipy's public wrapper holds a lock, which would stall any other COBYQA while this waits.
        from scipy._lib.cobyqa import minimize as cobyqa

        cobyqa(value, x0, bounds=box, constraints=constraints, options=dict(options))
    elif method == "SLSQP":
        minimize(value, x0, method=method, bounds=box, constraints=constraints, options=options)
    else:
        simplex = np.vstack([x0, x0 + np.diag(np.where(x0 < 0.5, 0.05, -0.05))])
        first = {"initial_simplex": simplex} if method == "Nelder-Mead" else {}
        minimize(penalised, x0, method=method, bounds=box, options=options | first)
