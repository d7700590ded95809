"""g01 to g24 of CEC 2006: pymoo's own, except where they depart from the suite or are slow."""

from typing import Any

import numpy as np
from pymoo.core.problem import Problem
from pymoo.problems import get_problem

from bfo_plugins.toolkit import Array

# The best known values with equalities held to 1e-4, where pymoo gives another.
BEST_KNOWN = {
    3: -1.0005001,
    5: 5126.4967140,
    11: 0.7499,
    13: 0.053941514,
    18: -0.8660254038,
    23: -400.0551,
}


class G11(Problem):
    """With the suite's equality, where pymoo has an inequality."""

    def __init__(self) -> None:
        super().__init__(n_var=2, n_eq_constr=1, xl=-1.0, xu=1.0)

    def _evaluate(self, x: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        out["F"] = x[:, 0] ** 2 + (x[:, 1] - 1) ** 2
        out["H"] = x[:, 1] - x[:, 0] ** 2

    def _calc_pareto_set(self) -> Array:
        return np.array([np.sqrt(0.5), 0.5])


class G12(Problem):
    """Measures to the nearest of the 729 balls at once, where pymoo loops over them."""

    def __init__(self) -> None:
        super().__init__(n_var=3, n_ieq_constr=1, xl=0.0, xu=10.0)

    def _evaluate(self, x: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        out["F"] = ((x - 5) ** 2).sum(axis=1) / 100 - 1
        nearest_centre = np.clip(np.rint(x), 1, 9)
        out["G"] = ((x - nearest_centre) ** 2).sum(axis=1) - 0.25**2

    def _calc_pareto_set(self) -> Array:
        return np.full(3, 5.0)


def g_problem(number: int) -> Problem:
    original = get_problem(f"g{number}")
    problem: Any = original
    if number == 11:
        problem = G11()
    elif number == 12:
        problem = G12()
    problem.best_known = BEST_KNOWN.get(number, original.pareto_front().item())
    return problem
