"""scipy's local optimisers as searches."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from bfo_plugins import Points, Run, Space
from bfo_plugins.toolkit import Array, EvaluationCache, LocalSearch, Steps, one_of, yield_points

OPTIONS: dict[str, dict[str, Any]] = {
    "Nelder-Mead": {"xatol": 1e-10, "fatol": np.inf, "adaptive": True},
    "Powell": {"xtol": 1e-8, "ftol": 1e-12},
    "COBYQA": {"radius_init": 0.1, "radius_final": 1e-9, "feasibility_tol": 1e-12},
    "SLSQP": {"ftol": 1e-14, "maxiter": 200},
}
MARGIN = 1e-10  # the optimisers end on a constraint, and rounding must not put that outside
PENALTY = 1e6  # for a unit of violation, where the objective starts at 1
FAILED = 1e30  # in place of infinity, which the optimisers cannot take
SIMPLEX_SIZE = 0.05  # a share of the range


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
        spellings = {name.lower(): name for name in OPTIONS}
        name = spellings.get(str(scipy_method).lower(), scipy_method)
        self.method = one_of("scipy_method", name, *OPTIONS)

    def suits(self, run: Run) -> bool:
        return run.space.has_reals

    def search(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
        if start.f[0] < np.inf:
            yield from yield_points(partial(_optimise, self.method, start, space.real))


class _Problem:
    """The functions that scipy calls, of the ``real`` coordinates alone."""

    def __init__(self, start: Points, real: Array, evaluate: Callable[[Array], Points]) -> None:
        self.x0 = start.position[0, real]
        self._start = start
        self._real = real
        self._evaluate = evaluate
        self._unit = abs(start.f[0]) or 1.0
        # scipy asks for the objective and the constraints apart, up to a gradient later.
        self._cache = EvaluationCache(limit=3 * len(self.x0) + 11)
        self._cache.add([self.x0], [start])

    def objective(self, x: Array) -> float:
        return min(self._result(x).f[0] / self._unit, FAILED)

    def penalised(self, x: Array) -> float:
        return min(self.objective(x) + PENALTY * self._result(x).violation[0], FAILED)

    def constraints(self, x: Array) -> Array:
        return np.nan_to_num(self._result(x).constraints[0], nan=FAILED, posinf=FAILED) + MARGIN

    def _result(self, x: Array) -> Points:
        x = np.clip(np.where(np.isfinite(x), x, self.x0), 0.0, 1.0)
        result = self._cache.get(x)
        if result is None:
            position = self._start.position.copy()
            position[0, self._real] = x
            result = self._evaluate(position)
            self._cache.add([x], [result])
        return result


def _optimise(method: str, start: Points, real: Array, evaluate: Callable[[Array], Points]) -> None:
    problem = _Problem(start, real, evaluate)
    x0 = problem.x0
    options = dict(OPTIONS[method])
    settings = {"bounds": Bounds(np.zeros_like(x0), np.ones_like(x0)), "options": options}
    constraints = []
    if start.constraints.size:
        constraints.append(NonlinearConstraint(problem.constraints, -np.inf, 0))
    if method == "COBYQA":
        # scipy's public wrapper holds a lock, which would stall any other COBYQA while this waits.
        from scipy._lib.cobyqa import minimize as cobyqa

        cobyqa(problem.objective, x0, constraints=constraints, **settings)
    elif method == "SLSQP":
        minimize(problem.objective, x0, method=method, constraints=constraints, **settings)
    else:
        if method == "Nelder-Mead":
            inward = np.where(x0 < 0.5, SIMPLEX_SIZE, -SIMPLEX_SIZE)
            options["initial_simplex"] = np.vstack([x0, x0 + np.diag(inward)])
        minimize(problem.penalised, x0, method=method, **settings)
