"""The BBOB scores: the share of 51 targets reached, at the end and averaged over budgets."""

import numpy as np

from bfo_lab.comparing.statistics import TARGETS


class FinishedError(Exception):
    """The budget is spent, or the last target is reached."""


class Recorder:
    """An objective that counts its calls and notes when each target was first reached."""

    def __init__(self, function, optimum, budget):
        self.function, self.optimum, self.budget = function, optimum, budget
        self.n_evals = 0
        self.hits = []

    def __call__(self, points):
        points = np.atleast_2d(np.asarray(points, dtype=float))[: self.budget - self.n_evals]
        values = np.asarray(self.function(points), dtype=float)
        errors = values - self.optimum
        while len(self.hits) < len(TARGETS) and (errors <= TARGETS[len(self.hits)]).any():
            first = np.argmax(errors <= TARGETS[len(self.hits)])
            self.hits.append(self.n_evals + int(first) + 1)
        self.n_evals += len(points)
        if self.n_evals >= self.budget or len(self.hits) == len(TARGETS):
            raise FinishedError
        return values


def share_reached(runs, budgets):
    """The share of all the runs' targets that was reached within each budget."""
    hits = np.sort(np.concatenate(runs))
    return np.searchsorted(hits, budgets, side="right") / (len(runs) * len(TARGETS))


def final_score(runs, budget):
    return float(share_reached(runs, budget))


def anytime_score(runs, dim, budget):
    return float(share_reached(runs, np.geomspace(dim, budget, 40)).mean())
