"""Shares evaluations between the colony and several local searches, by what they pay."""

from collections.abc import Iterable

import numpy as np

from bfo_plugins._checks import one_of
from bfo_plugins._points import Points
from bfo_plugins._run import Run
from bfo_plugins._space import Array
from bfo_plugins.hookspecs import hookimpl
from bfo_plugins.mechanisms._shared import best_of, replace_worst
from bfo_plugins.mechanisms.local_search._search import Search
from bfo_plugins.mechanisms.local_search.neighbours import Neighbours
from bfo_plugins.mechanisms.local_search.quadratic import Quadratic
from bfo_plugins.mechanisms.local_search.scan import Scan
from bfo_plugins.mechanisms.local_search.sqp import Descent
from bfo_plugins.mechanisms.local_search.surrogate import Surrogate

PARTS = ("sqp", "multistart", "scan", "neighbours", "quadratic", "surrogate")
# The surrogate goes first where there are discrete variables, and else if the descent gives up.
OPENING = ("surrogate", "neighbours", "sqp", "surrogate", "scan", "multistart", "multistart")
# Evaluations that descents from random points earn for each tumble, before their `appetite`.
# With few variables they earn more, since each one is cheap.
SHARE, SHARE_WITH_CONSTRAINTS = 0.15, 1.0
DESCEND_BEYOND = 0.1  # an adopted best this far from the last gets a descent of its own
POLISH_BELOW = 1e-3  # the colony's width, as a share of the range


class Portfolio:
    """The searches of ``forager``, each where it pays. ``without`` names parts to leave out."""

    def __init__(self, *, without: str | Iterable[str] = (), surrogate_evals: int = 120) -> None:
        names = without.split() if isinstance(without, str) else without
        if not isinstance(names, Iterable):
            raise ValueError(f"without must name parts of the portfolio, not {without!r}")
        self.without = {one_of("part of the portfolio", name, *PARTS) for name in names}
        self.descent, self.scan, self.neighbours = Descent(), Scan(), Neighbours()
        self.quadratic, self.surrogate = Quadratic(), Surrogate(surrogate_evals=surrogate_evals)
        self.queue: list[str] = []
        self.job = ""
        self.crowded = False  # workers have asked for more points than a batch had
        self.best = np.empty(0)  # where the best was, before the latest results
        self.n_colonies = 0
        self.credit, self.appetite = 0.0, 1.0  # of the descents from random points

    @hookimpl
    def bfo_started(self, run: Run) -> None:
        self.n_colonies += 1
        self.polished = False
        self.quadratic.bfo_started()
        rescan = self.scan.separable and self.n_colonies < 4
        self.queue = [*OPENING] if self.n_colonies == 1 else ["neighbours"] + ["scan"] * rescan
        if self.n_colonies > 1 and (len(run.slack) or not run.space.real.all()):
            self.queue.append("sqp")  # on such problems a colony stalls short of its optimum

    @hookimpl
    def bfo_evaluated(self, run: Run, points: Points, kind: str, unused: Array | None) -> None:
        self.quadratic.bfo_evaluated(run, points, kind)
        self.surrogate.bfo_evaluated(run, points, kind, unused)
        self.descent.bfo_evaluated(points)
        self.scan.bfo_evaluated(points, kind)
        if kind == "adopted" and len(self.best) and "sqp" not in self.queue:
            leap = np.linalg.norm(run.best.position - self.best) > DESCEND_BEYOND
            self.queue += ["sqp"] * bool(leap and self.n_colonies)
        self.best = run.best.position
        if kind == "tumble":
            share = SHARE_WITH_CONSTRAINTS if len(run.slack) else max(SHARE, 1 / run.space.dim)
            self.credit += share * self.appetite * len(points)

    @hookimpl
    def bfo_scout(self, run: Run) -> Array | None:
        self.crowded = True
        # A descent from a random point is in no hurry: beside it, spare workers feed the colony.
        return (
            self.descent.bfo_scout()
            if self.job in ("sqp", "polish")
            else self.surrogate.bfo_scout(run)
        )

    @hookimpl
    def bfo_stop_waiting(self) -> bool | None:
        return (self.scan if self.job == "scan" else self.descent).bfo_stop_waiting()

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        if results is None and run.n_steps:
            self._plan(run)
        batch = None if results is None else self._advance(run, results)
        while batch is None and self.queue and len(run.best):
            self.job, self.began, self.before = self.queue.pop(0), run.n_evals, run.best
            if self.job not in self.without:
                batch = self._begin(run)
        return batch

    def _plan(self, run: Run) -> None:
        if len(run.best):
            self.queue.append("quadratic")
        if not self.descent.width:
            return
        if not self.polished:
            self.polished = np.ptp(run.colony.position, axis=0)[run.space.real].max() < POLISH_BELOW
            self.queue += ["polish"] * bool(self.polished)
        if self.credit > 0:
            self.queue.append("multistart")

    def _begin(self, run: Run) -> Array | None:
        self.placing = self.job == "multistart"
        if self.job == "quadratic":
            return self.quadratic.bfo_local_search(run, None)
        if self.job == "surrogate":
            rough = self.descent.width == 0 or not run.space.real.all() or run.noisy
            return self.surrogate.bfo_local_search(run, None) if rough else None
        if self.job == "multistart":
            worth_it = self.descent.width and (run.n_steps or self._slopes_lead_somewhere(run))
            return _fresh_start(run) if worth_it else None
        if self.job == "polish":
            return self.descent.begin(run, best_of(run, run.colony))
        if self.job == "sqp" and self.descent.width == 0:
            return None
        return self._search().begin(run, run.best)

    def _advance(self, run: Run, results: Points) -> Array | None:
        if self.job in ("quadratic", "surrogate"):
            return getattr(self, self.job).bfo_local_search(run, results)
        if self.job == "sqp" and self.crowded and "scan" in self.queue and not len(run.slack):
            # A scan keeps many workers busy and a descent cannot, so with many it goes first.
            self.queue = ["scan", "sqp", *(job for job in self.queue if job != "scan")]
        if self.job in ("sqp", "multistart") and "sqp" in self.queue[:2]:
            self.descent.running = False  # for that, or for a far better point that was adopted
            return None
        search = self._search()
        batch = search.begin(run, results) if self.placing else search.advance(run, results)
        self.placing = False
        if batch is None:
            self._account(run, search)
        return batch

    def _search(self) -> Search:
        return {"scan": self.scan, "neighbours": self.neighbours}.get(self.job, self.descent)

    def _slopes_lead_somewhere(self, run: Run) -> bool:
        return self.descent.converged or self.descent.outrun or len(run.slack) > 0

    def _account(self, run: Run, search: Search) -> None:
        before = self.before
        gain = before.violation[0] - run.best.violation[0] or before.f[0] - run.best.f[0]
        paid = gain > 1e-9 * (before.violation[0] or abs(before.f[0]))
        if self.job in ("scan", "neighbours") and paid and "sqp" not in self.queue[:1]:
            self.queue.insert(0, "sqp")
        elif self.job == "multistart":
            self.credit -= run.n_evals - self.began
            decay, floor = (0.9, 0.5) if self._slopes_lead_somewhere(run) else (0.5, 0.1)
            waning = min(self.appetite, max(decay * self.appetite, floor))
            self.appetite = min(4 * self.appetite, 8.0) if paid else waning
        elif self.job == "polish" and self.descent.converged:
            run.colony.attach("settled", False)[:] = True  # for the restart: this basin is done
        if paid and not run.n_steps and self.n_colonies == 1:
            replace_worst(run, search.found)


def _fresh_start(run: Run) -> Array:
    """A random point, or one near the best.

    With few variables the next basin is within reach of a hop. In a mixed space, a discrete change
    may pay only once the real variables have followed it.
    """
    space, rng = run.space, run.rng
    if rng.random() > (min(0.5, 1 / space.dim) if space.real.all() else 0.8):
        return rng.random((1, space.dim))
    if space.real.all():
        return run.best.position + 0.1 ** rng.uniform(1, 2) * rng.standard_normal(space.dim)
    near = space.snap(run.best.position)
    for i in rng.permutation(np.flatnonzero(~space.real))[: rng.geometric(0.5)]:
        near[0, i] += rng.choice([-1, 1]) / space.levels[i] if space.levels[i] else 0.6
    return np.clip(near, 0.0, 1.0)
