"""One measured run."""

import contextlib
import copy
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import moocore
import numpy as np
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

from bfo_lab.comparing.comparators import Comparator
from bfo_lab.problems.catalogue import best_known
from bfo_lab.problems.simulations import Simulation
from bfo_plugins import __version__
from bfo_plugins.toolkit import Array
from bfo_pymoo import BFO

EQUALITY_TOLERANCE = 1e-4


class Key(NamedTuple):
    """What makes two runs the same run."""

    problem: str
    dim: int
    algorithm: str
    budget: int
    seed: int
    target: float
    source: str = ""  # a digest of the user's own code, so that an edit makes a different run
    release: str = __version__


@dataclass(frozen=True)
class Trial:
    """The outcome of one run. ``best`` is None if it found no feasible point.

    ``trace`` holds (evaluations, best so far) pairs, and ``hit`` is the evaluation that first came
    within ``target`` of the optimum. With several objectives there is only ``front``: the
    feasible results that no other of the run dominates. ``searches`` has the points that each
    search asked for, apart from those that came in a list and asked for none.
    """

    key: Key
    best: float | None
    optimum: float | None
    hit: int | None
    trace: list[tuple[int, float]]
    front: list[list[float]] | None = None
    searches: dict[str, int] | None = None


class _EnoughError(Exception):
    pass


class _Meter:
    """Watches a problem's evaluations, so that every algorithm is measured the same way."""

    def __init__(self, key: Key, goal: float, stop_at_goal: bool, callback: Any) -> None:
        self.key, self.goal, self.stop_at_goal, self.callback = key, goal, stop_at_goal, callback
        self.n_evals, self.best = 0, math.inf
        self.hit: int | None = None
        self.trace: dict[int, tuple[int, float]] = {}
        self.objectives: list[Array] = []  # the feasible ones, if there are several

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Meter":
        return self

    def __call__(self, x: Array, out: dict[str, Array]) -> None:
        if self.callback is not None:
            self.callback(x, out)
        f = out["F"].reshape(len(x) if np.ndim(x) == 2 or x.dtype == object else 1, -1)
        counted: Any = f[:, 0] < self.best if f.shape[1] == 1 else np.isfinite(f).all(axis=1)
        counted[self.key.budget - self.n_evals :] = False
        if counted.any():
            for name, measure in (("G", lambda g: g), ("H", lambda h: abs(h) - EQUALITY_TOLERANCE)):
                if np.size(out.get(name, ())):
                    counted &= (measure(out[name]).reshape(len(f), -1) <= 0).all(axis=1)
            if f.shape[1] > 1:
                self.objectives.append(f[counted])
            for row in np.flatnonzero(counted).tolist() if f.shape[1] == 1 else ():
                self._note(self.n_evals + row + 1, float(f[row, 0]))
        self.n_evals += len(f)
        if self.n_evals >= self.key.budget or (self.stop_at_goal and self.hit):
            raise _EnoughError

    def _note(self, n_evals: int, f: float) -> None:
        if f < self.best:
            self.best = f
            self.trace[int(30 * math.log10(n_evals))] = (n_evals, f)  # 30 points a decade
            if self.hit is None and f <= self.goal:
                self.hit = n_evals


def measure(key: Key, problem: Problem, algorithm: Any, stop_at_target: bool) -> Trial:
    """Run until the budget is spent. An algorithm that stops early keeps what it has."""
    optimum, problem = best_known(problem), copy.copy(problem)
    algorithm = copy.deepcopy(algorithm)
    if isinstance(problem, Simulation):
        problem = Simulation(problem.name, key.seed)
    goal = -math.inf if optimum is None else optimum + key.target
    problem.callback = meter = _Meter(key, goal, stop_at_target, problem.callback)
    with contextlib.suppress(_EnoughError):
        if isinstance(algorithm, Comparator):
            algorithm.run(problem, key.budget, key.seed)
        else:
            minimize(
                problem, algorithm, ("n_eval", key.budget), seed=key.seed, copy_algorithm=False
            )
    searches = None
    if isinstance(algorithm, BFO):
        accounts = algorithm.engine.accounts
        searches = {a.registered: a.n_asked for a in accounts if a.n_asked or not a.listed_in}
    if isinstance(problem, Simulation) and getattr(algorithm, "opt", None) is not None:
        mean = problem.mean(algorithm.opt[0].X)  # the lowest draw says little of the design
        return Trial(key, mean, None, None, [(key.budget, mean)], None, searches)
    if problem.n_obj > 1:
        found = moocore.filter_dominated(np.vstack(meter.objectives)) if meter.objectives else []
        return Trial(key, None, None, None, [], np.asarray(found).tolist(), searches)
    best = meter.best if meter.best < math.inf else None
    return Trial(key, best, optimum, meter.hit, list(meter.trace.values()), None, searches)
