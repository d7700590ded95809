"""Runs in which one search works with no other search and no colony to cover for it.

A test here asks only for what every seed gives. How soon a search usually gets there is a claim of
the scorecard, in ``benchmarks/work/claims/``.
"""

import numpy as np
from support import PLAIN, drive

from bfo_plugins import Engine, hookimpl

IDLE_COLONY = {"pop_size": 6, "step_size": 1e-12}


class SearchesFirst:
    @hookimpl
    def bfo_share(self, accounts):
        return [*range(1, len(accounts)), 0]


def alone(search, bounds, seed=1, **options):
    """A run whose colony only supplies the first points: its steps are too short to matter."""
    options = {**IDLE_COLONY, "sharing": SearchesFirst(), **options}
    return Engine(bounds, PLAIN, seed=seed, local_search=search, **options)


def box(dim):
    return [(-5, 5)] * dim


def best_alone(search, function, bounds, budget, **options):
    engine = alone(search, bounds, **options)
    drive(engine, function, budget)
    return np.inf if engine.best.violation else engine.best.f


def on_each_best(name):
    return name, {"search_every": None}


def fit(engine, residuals_of, budget, tells_residuals=True):
    """Go on until ``budget`` results are told, and return the least cost."""
    while engine.n_evals < budget:
        tickets, x = engine.ask()
        residuals = np.array([residuals_of(row) for row in x])
        costs = (residuals**2).sum(axis=1) / 2
        engine.tell(tickets, costs, residuals=residuals if tells_residuals else None)
    return engine.best.f
