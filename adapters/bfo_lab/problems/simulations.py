"""Four small stochastic simulations. Each gives ``n`` independent costs of the design ``x``."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.problem import Problem
from scipy.special import gammaln

from bfo_plugins.toolkit import Array

N_FOR_THE_MEAN = 40_000
N_CUSTOMERS = 25
N_DAYS = 30
HOLDING_COST = 0.2  # for each unit and day
SHORTAGE_COST = 3  # for each unit and day
ORDER_COST = 12


def queue(x: Array, rng: np.random.Generator, n: int) -> Array:
    """25 customers pass four servers in turn. Their mean stay, plus the price of the rates x."""
    arrival = np.zeros(n)
    free = np.zeros((4, n))  # when each server is next free
    stay = np.zeros(n)
    for _ in range(N_CUSTOMERS):
        arrival += rng.standard_exponential(n)
        leaves = arrival
        for server, rate in enumerate(x):
            starts = np.maximum(leaves, free[server])
            leaves = starts + rng.exponential(1 / rate, n)
            free[server] = leaves
        stay += leaves - arrival
    prices = [0.2, 0.6, 0.1, 1.2]
    return stay / N_CUSTOMERS + x @ prices


def inventory(x: Array, rng: np.random.Generator, n: int) -> Array:
    """Two goods over 30 days, each with a level at which to reorder and a margin above it."""
    reorder = x[:2, None]
    full_stock = reorder + x[2:, None]
    mean_demand = np.array([[10.0], [25.0]])
    stock = np.tile(full_stock, n)
    ordered = np.zeros((2, n))
    cost = np.zeros(n)
    for _ in range(N_DAYS):
        stock += ordered - mean_demand * rng.standard_exponential((2, n))
        ordered = np.where(stock < reorder, full_stock - stock, 0.0)
        holding = HOLDING_COST * np.maximum(stock, 0)
        shortage = SHORTAGE_COST * np.maximum(-stock, 0)
        ordering = ORDER_COST * (ordered > 0)
        cost += (holding + shortage + ordering).sum(axis=0)
    return cost / N_DAYS


def project(x: Array, rng: np.random.Generator, n: int) -> Array:
    """The longest path through eight tasks with mean durations x, plus the price of haste."""
    a, b, c, d, e, f, g, h = x[:, None] * rng.standard_exponential((8, n))
    second_milestone = np.maximum(a + c, b)
    third_milestone = np.maximum(a + d, second_milestone + e)
    finish = np.maximum(third_milestone + g, second_milestone + f) + h
    prices = np.arange(1, 9) / 4
    return finish + prices @ (1 / x)


def likelihood(x: Array, rng: np.random.Generator, n: int) -> Array:
    """Minus the log-likelihood of one new record: a gamma variable, and a normal one about it."""
    shape, scale, slope, deviation = x
    size = rng.gamma(3.0, 1.5, n)
    error = (0.7 - slope) * size + rng.normal(0, 2.0, n)
    of_size = gammaln(shape) + shape * np.log(scale) - (shape - 1) * np.log(size) + size / scale
    return of_size + np.log(deviation) + (error / deviation) ** 2 / 2


class Model(NamedTuple):
    """A simulation, and the bounds of its design."""

    costs: Callable[[Array, np.random.Generator, int], Array]
    lower: list[float]
    upper: list[float]


SIMULATIONS = {
    "queue": Model(queue, [0.7] * 4, [8] * 4),
    "inventory": Model(inventory, [0] * 4, [150] * 4),
    "project": Model(project, [0.1] * 8, [5] * 8),
    "likelihood": Model(likelihood, [0.5, 0.5, -1, 0.8], [8, 6, 2, 8]),
}


class Simulation(Problem):
    """One run for each evaluation. The lab scores the design that is returned, by ``mean``."""

    def __init__(self, name: str, seed: int = 0) -> None:
        self.name = name
        _, lower, upper = SIMULATIONS[name]
        super().__init__(n_var=len(lower), xl=np.array(lower, float), xu=np.array(upper, float))
        self.rng = np.random.default_rng([seed, 1])
        self.best_known = None

    def mean(self, x: Array) -> float:
        """The mean cost over many runs, with the same random numbers for every design."""
        costs = SIMULATIONS[self.name].costs(x, np.random.default_rng(0), N_FOR_THE_MEAN)
        return float(costs.mean())

    def _evaluate(self, x: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        out["F"] = np.concatenate([SIMULATIONS[self.name].costs(row, self.rng, 1) for row in x])
