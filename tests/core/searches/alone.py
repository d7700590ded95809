"""Runs in which one search works with no other search and no colony to cover for it."""

import numpy as np
from support import PLAIN, drive

from bfo_plugins import Engine, hookimpl

SEEDS = range(1, 6)


class SearchesFirst:
    @hookimpl
    def bfo_share(self, accounts):
        return [*range(1, len(accounts)), 0]


def alone(search, bounds, seed, **options):
    """A run whose colony only supplies the first points: its steps are too short to matter."""
    options = {"pop_size": 6, "step_size": 1e-12, "sharing": SearchesFirst(), **options}
    return Engine(bounds, PLAIN, seed=seed, local_search=search, **options)


def box(dim):
    return [(-5, 5)] * dim


def typical_best(search, function, bounds, budget, size=None, **options):
    values = []
    for seed in SEEDS:
        engine = alone(search, bounds, seed, **options)
        drive(engine, function, budget, size)
        values.append(np.inf if engine.best.violation else engine.best.f)
    return np.median(values)


def on_each_best(name):
    return name, {"search_every": None}
