"""One measured run, and the versioned file that keeps runs."""

import contextlib
import copy
import json
import math
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

from bfo_lab._problems import best_known
from bfo_plugins.toolkit import Array

FORMAT = 1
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


@dataclass(frozen=True)
class Trial:
    """The outcome of one run. ``best`` is None if it found no feasible point.

    ``trace`` holds (evaluations, best so far) pairs, and ``hit`` is the evaluation that first came
    within ``target`` of the optimum.
    """

    key: Key
    best: float | None
    optimum: float | None
    hit: int | None
    trace: list[tuple[int, float]]


class _EnoughError(Exception):
    pass


class _Meter:
    """Watches a problem's evaluations, so that every algorithm is measured the same way."""

    def __init__(self, key: Key, goal: float, stop_at_goal: bool, callback: Any) -> None:
        self.key, self.goal, self.stop_at_goal, self.callback = key, goal, stop_at_goal, callback
        self.n_evals, self.best = 0, math.inf
        self.hit: int | None = None
        self.trace: dict[int, tuple[int, float]] = {}

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Meter":
        return self

    def __call__(self, x: Array, out: dict[str, Array]) -> None:
        if self.callback is not None:
            self.callback(x, out)
        f = np.ravel(out["F"])
        better = f < self.best
        better[self.key.budget - self.n_evals :] = False
        if better.any():
            for name, measure in (("G", lambda g: g), ("H", lambda h: abs(h) - EQUALITY_TOLERANCE)):
                if np.size(out.get(name, ())):
                    better &= (measure(out[name]).reshape(len(f), -1) <= 0).all(axis=1)
            for row in np.flatnonzero(better).tolist():
                self._note(self.n_evals + row + 1, float(f[row]))
        self.n_evals += len(f)
        if self.n_evals >= self.key.budget or (self.stop_at_goal and self.hit):
            raise _EnoughError

    def _note(self, n_evals: int, f: float) -> None:
        if f < self.best:
            self.best = f
            self.trace[int(30 * math.log10(n_evals))] = (n_evals, f)  # 30 points a decade
            if self.hit is None and f <= self.goal:
                self.hit = n_evals


def measure(key: Key, problem: Problem, algorithm: Algorithm, stop_at_target: bool) -> Trial:
    """Run until the budget is spent. An algorithm that stops early keeps what it has."""
    optimum, problem = best_known(problem), copy.copy(problem)
    goal = -math.inf if optimum is None else optimum + key.target
    problem.callback = meter = _Meter(key, goal, stop_at_target, problem.callback)
    with contextlib.suppress(_EnoughError):
        minimize(problem, algorithm, ("n_eval", key.budget), seed=key.seed)
    best = meter.best if meter.best < math.inf else None
    return Trial(key, best, optimum, meter.hit, list(meter.trace.values()))


class TrialFile:
    """A JSON object on each line, appended as soon as a run ends."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)

    def read(self) -> list[Trial]:
        if not self.path.exists():
            return []
        data = self.path.read_bytes()
        if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
            raise ValueError(f"{self.path} is UTF-16: save it as UTF-8")
        lines = data.decode("utf-8-sig", errors="replace").replace("\r", "\n").split("\n")
        trials = [self._parse(line.strip()) for line in lines]
        return [trial for trial in trials if trial is not None]

    def append(self, trial: Trial) -> None:
        record = {"format": FORMAT, **asdict(trial), "key": trial.key._asdict()}
        with self.path.open("a+b") as file:
            file.seek(max(file.tell() - 1, 0))
            cut_off = file.read(1) not in (b"", b"\n")
            file.write(b"\n" * cut_off + json.dumps(record).encode() + b"\n")

    def _parse(self, line: str) -> Trial | None:
        opening = '{"format": '
        try:
            record = json.loads(line)
        except ValueError:
            if line.startswith(opening) or opening.startswith(line.strip("\0")):
                return None  # blank, or cut off by an interruption: that run is done again
            record = None
        if not isinstance(record, dict) or "format" not in record:
            raise ValueError(f"{self.path} is not a file of results: it has {line[:40]!r}")
        if record["format"] != FORMAT:
            raise ValueError(
                f"{self.path} has format {record['format']!r}, and this release reads format "
                f"{FORMAT}: upgrade bfo-plugins"
            )
        try:
            values = {field.name: record[field.name] for field in fields(Trial)}
            values.update(key=Key(**record["key"]), trace=list(map(tuple, record["trace"])))
            return Trial(**values)
        except (KeyError, TypeError) as error:
            raise ValueError(f"{self.path} has a damaged record: {error!r}") from None
