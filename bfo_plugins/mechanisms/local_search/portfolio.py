"""Shares evaluations between the colony and several local searches, by what they pay."""

import numpy as np

from bfo_plugins._points import Points
from bfo_plugins._run import Run
from bfo_plugins._space import Array
from bfo_plugins.hookspecs import hookimpl
from bfo_plugins.mechanisms._shared import best_of, replace_worst
from bfo_plugins.mechanisms.local_search.quadratic import Quadratic
from bfo_plugins.mechanisms.local_search.scan import Scan
from bfo_plugins.mechanisms.local_search.sqp import Descent

T = dict(share=0.15, polish=1e-3, scan=1, first=2, hop=0.0)


class Portfolio:
    def __init__(self) -> None:
        self.descent, self.scan = Descent(), Scan()
        self.job = ""
        self.quadratic = Quadratic()
        self.queue: list[str] = []
        self.n_colonies = 0
        self.credit = 0.0

    @hookimpl
    def bfo_started(self, run: Run) -> None:
        self.n_colonies += 1
        self.polished = False
        self.quadratic.bfo_started()
        if self.n_colonies == 1:
            self.queue = ["descend", "scan"] + ["wander"] * T["first"]
        elif self.scan_pays():
            self.queue = ["scan"]

    def scan_pays(self):
        return getattr(self.scan, "separable", False) and self.n_colonies < 4

    @hookimpl
    def bfo_evaluated(self, run, points: Points, kind: str) -> None:
        self.quadratic.bfo_evaluated(run, points, kind)
        if kind == "tumble":
            self.credit += T["share"] * len(points) * self.weight

    weight = 1.0

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        batch = None
        if results is None:
            self.plan(run)
        else:
            batch = self.advance(run, results)
        while batch is None and self.queue:
            self.job, self.began, self.before = self.queue.pop(0), run.n_evals, run.best
            batch = self.begin(run)
        return batch

    def plan(self, run):
        if T.get("q", 1) and run.n_steps:
            self.queue.append("model")
        if not self.descent.width or not run.n_steps:
            return
        if not self.polished and np.ptp(run.colony.position, axis=0).max() < T["polish"]:
            self.polished = True
            self.queue.append("polish")
        if self.credit > 0:
            self.queue.append("wander")

    def begin(self, run):
        if not len(run.best):
            return None
        if self.job == "model":
            return self.quadratic.bfo_local_search(run, None)
        if self.job == "scan":
            return self.scan.begin(run, run.best) if T["scan"] else None
        if self.job == "wander":
            if not self.descent.width:
                return None
            self.placing = True
            return run.rng.random((T.get("pick", 1), run.space.dim))
        self.placing = False
        return self.descent.begin(run, run.best if self.job == "descend" else best_of(run, run.colony))

    def advance(self, run, results):
        if self.job == "model":
            return self.quadratic.bfo_local_search(run, results)
        search = self.scan if self.job == "scan" else self.descent
        if self.job == "wander" and self.placing:
            self.placing = False
            batch = search.begin(run, best_of(run, results))
        else:
            batch = search.advance(run, results)
        if batch is not None:
            return batch
        paid = run.best is not self.before and (self.before.violation[0] > 0 or self.before.f[0] - run.best.f[0] > 1e-9 * abs(self.before.f[0]))
        if self.job == "scan" and paid and self.descent.width:
            self.queue.insert(0, "descend")
        if self.job == "wander":
            self.credit -= run.n_evals - self.began
            self.weight = min(self.weight * 4, T.get("cap", 8)) if paid else max(self.weight * T.get("decay", 0.9), T.get("floor", 0.5))
        if self.job == "polish" and search.converged:
            run.colony.attach("settled", False)[:] = True
        if not run.n_steps and self.n_colonies == 1 and paid:
            replace_worst(run, search.found)
        return None
