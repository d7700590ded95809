"""Objectives and constraints (F, G and H), from a problem or from evaluated individuals."""

from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.problem import Problem

from bfo_plugins.toolkit import Array, real_values


class _CheckedProblem:
    """Stands for a problem, and reads its values before ``evaluate`` drops their masks."""

    def __init__(self, problem: Problem) -> None:
        self.__dict__ = vars(problem) | {"_problem": problem}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._problem, name)

    def do(self, *arguments: Any, **keywords: Any) -> dict[str, Any]:
        out = self._problem.do(*arguments, **keywords)
        for key, values in out.items():
            if key in ("F", "G", "H"):
                out[key] = real_values(key, values)
        return out


def evaluate(problem: Problem, x: Array, **keywords: Any) -> dict[str, Array]:
    """``problem.evaluate``, in which a masked value counts as a failure."""
    is_overridden = type(problem).evaluate is not Problem.evaluate or "evaluate" in vars(problem)
    if is_overridden:
        out = {key: np.asarray(values) for key, values in problem.evaluate(x, **keywords).items()}
    else:
        out = Problem.evaluate(_CheckedProblem(problem), x, **keywords)
    # A key that only some points set is left out: pymoo does not say which points those were.
    return {key: values for key, values in out.items() if not values.ndim or len(values) == len(x)}


def has_value(individual: Individual) -> bool:
    return individual.F is not None and np.size(individual.F) > 0


def values_of(problem: Problem, population: Population, *, strict: bool = True) -> list[Any]:
    """The individuals' F, G and H as three tables, with NaN where a value is missing.

    None marks a failed evaluation. An empty array is what pymoo gives an individual that is not
    evaluated yet, and ``strict`` refuses it.
    """
    required = np.full(len(population), strict)
    f = _table(population, "F", problem.n_obj, required)
    required &= f[:, 0] < np.inf  # a failed evaluation needs no constraints
    g = _table(population, "G", problem.n_ieq_constr, required)
    h = _table(population, "H", problem.n_eq_constr, required)
    return [f, g, h]


def _table(population: Population, key: str, width: int, required: Array) -> Array:
    table = np.full((len(population), width), np.nan)
    if not width:
        return table
    for row, individual in enumerate(population):
        value = individual.get(key)
        if value is None:
            continue
        if np.size(value):
            table[row] = real_values(key, value)
        elif required[row]:
            raise ValueError(f"An individual has no {key}: evaluate it before telling it")
    return table
