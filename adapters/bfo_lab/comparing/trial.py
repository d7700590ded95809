"""One measured run."""

import contextlib
import copy
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import moocore
import numpy as np
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

from bfo_lab.comparing.comparators import Comparator
from bfo_lab.problems.catalogue import best_known
from bfo_lab.problems.simulations import Simulation
from bfo_lab.problems.suites import SOLVED_WITHIN, StandardProblem
from bfo_plugins import __version__
from bfo_plugins.toolkit import Array
from bfo_pymoo import BFO

EQUALITY_TOLERANCE = 1e-4  # as in CEC 2006
TRACE_POINTS_PER_DECADE = 30  # of evaluations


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


class Setting(NamedTuple):
    """One part of an algorithm, such as ("direction", "levy", {"levy_exponent": "1.5"})."""

    part: str
    name: str
    parameters: dict[str, str]


class Lineup(NamedTuple):
    """A whole comparison, in the user's order.

    Attributes:
        algorithms: a label and a digest for each.
        problems: a label, a number of variables and a digest for each.
        seeds: the first and the last.
    """

    algorithms: list[tuple[str, str]]
    problems: list[tuple[str, int, str]]
    seeds: tuple[int, int]


class Context(NamedTuple):
    """What a paper needs to know of a run besides its outcome, since it may not load any code.

    Attributes:
        settings: of the algorithm.
        problem_name: as ``get_problem`` takes it, whatever its label; empty for an object.
        lineup: the comparison for which the run was made.
    """

    settings: list[Setting]
    problem_name: str
    lineup: Lineup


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
    context: Context | None = field(default=None, compare=False)

    @property
    def problem_name(self) -> str:
        """For a run of an earlier release, the label has to do."""
        return str(self.key.problem) if self.context is None else self.context.problem_name


class _EnoughError(Exception):
    """Ends a run from inside its problem, whatever the algorithm."""


class _Meter:
    """Watches a problem's evaluations, so that every algorithm is measured the same way."""

    def __init__(self, key: Key, goal: float, stop_at_goal: bool, callback: Any) -> None:
        self.key = key
        self.goal = goal
        self.stop_at_goal = stop_at_goal
        self.callback = callback  # the problem's own
        self.n_evals = 0
        self.best = math.inf
        self.hit: int | None = None
        self.trace: dict[int, tuple[int, float]] = {}
        self.objectives: list[Array] = []  # the feasible ones, if there are several

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Meter":
        return self  # a copy of the problem must report to this same meter

    def __call__(self, x: Array, out: dict[str, Array]) -> None:
        if self.callback is not None:
            self.callback(x, out)
        is_batch = np.ndim(x) == 2 or x.dtype == object  # mixed variables come as dicts
        f = out["F"].reshape(len(x) if is_batch else 1, -1)
        if f.shape[1] == 1:
            self._record_values(f[:, 0], out)
        else:
            self._record_objectives(f, out)
        self.n_evals += len(f)
        if self.n_evals >= self.key.budget or (self.stop_at_goal and self.hit):
            raise _EnoughError

    def _record_values(self, f: Array, out: dict[str, Array]) -> None:
        counted = f < self.best
        counted[self.key.budget - self.n_evals :] = False  # a batch may overrun the budget
        if counted.any():
            _drop_infeasible(counted, out)
            for row in np.flatnonzero(counted).tolist():
                self._note(self.n_evals + row + 1, float(f[row]))

    def _record_objectives(self, f: Array, out: dict[str, Array]) -> None:
        counted: Any = np.isfinite(f).all(axis=1)
        counted[self.key.budget - self.n_evals :] = False
        if counted.any():
            _drop_infeasible(counted, out)
            self.objectives.append(f[counted])

    def _note(self, n_evals: int, f: float) -> None:
        if f < self.best:
            self.best = f
            interval = int(TRACE_POINTS_PER_DECADE * math.log10(n_evals))
            self.trace[interval] = (n_evals, f)  # the last of each interval stays
            if self.hit is None and f <= self.goal:
                self.hit = n_evals


def _drop_infeasible(counted: Array, out: dict[str, Array]) -> None:
    """Clear the rows of the mask ``counted`` whose points violate a constraint."""
    if np.size(out.get("G", ())):
        inequalities = out["G"].reshape(len(counted), -1)
        counted &= (inequalities <= 0).all(axis=1)
    if np.size(out.get("H", ())):
        equalities = out["H"].reshape(len(counted), -1)
        counted &= (abs(equalities) <= EQUALITY_TOLERANCE).all(axis=1)


def measure(key: Key, problem: Problem, algorithm: Any, stop_at_target: bool) -> Trial:
    """Run until the budget is spent. An algorithm that stops early keeps what it has."""
    optimum = best_known(problem)
    problem = copy.copy(problem)
    algorithm = copy.deepcopy(algorithm)
    if isinstance(problem, Simulation):
        problem = Simulation(problem.name, key.seed)
    elif isinstance(problem, StandardProblem):
        problem = problem.for_a_run(key.seed)
    goal = -math.inf if optimum is None else optimum + key.target
    meter = _Meter(key, goal, stop_at_target, problem.callback)
    problem.callback = meter
    with contextlib.suppress(_EnoughError):
        _run(algorithm, problem, key.budget, key.seed)

    searches = _points_by_search(algorithm)
    if isinstance(problem, Simulation) and getattr(algorithm, "opt", None) is not None:
        mean = problem.mean(algorithm.opt[0].X)  # the lowest draw says little of the design
        return Trial(
            key, mean, optimum=None, hit=None, trace=[(key.budget, mean)], searches=searches
        )
    if problem.n_obj > 1:
        front = _front_of(meter.objectives)
        return Trial(key, None, optimum=None, hit=None, trace=[], front=front, searches=searches)
    best = meter.best if meter.best < math.inf else None
    if isinstance(problem, StandardProblem) and meter.best - problem.best_known < SOLVED_WITHIN:
        best = optimum
    return Trial(key, best, optimum, meter.hit, list(meter.trace.values()), searches=searches)


def _run(algorithm: Any, problem: Problem, budget: int, seed: int) -> None:
    if isinstance(algorithm, Comparator):
        algorithm.run(problem, budget, seed)
    else:
        minimize(problem, algorithm, ("n_eval", budget), seed=seed, copy_algorithm=False)


def _points_by_search(algorithm: Any) -> dict[str, int] | None:
    if not isinstance(algorithm, BFO):
        return None
    return {
        account.registered: account.n_asked - account.n_free
        for account in algorithm.engine.accounts
        if account.n_asked or not account.listed_in
    }


def _front_of(batches: list[Array]) -> list[list[float]]:
    if not batches:
        return []
    return moocore.filter_dominated(np.vstack(batches)).tolist()
