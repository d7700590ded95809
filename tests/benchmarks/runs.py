"""Carrying out a row's runs with the lab's runner, and deciding when a cached one is still good."""

import functools
import hashlib
import inspect
import itertools
import os
import platform
import warnings
import zlib
from collections import Counter
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sides import REPOSITORY, Side

from bfo_lab.comparing.result_file import TrialFile
from bfo_lab.comparing.runner import Runner
from bfo_lab.comparing.statistics import TARGETS
from bfo_lab.comparing.trial import Key, Trial
from bfo_lab.problems.importing import digest_of_sources

# Besides a row's own files, a change to any of these can change its runs.
SHARED_FILES = (
    "adapters/bfo_lab/problems/*.py",
    "adapters/bfo_lab/comparing/trial.py",
    "adapters/bfo_lab/comparing/contenders.py",
    "tests/benchmarks/work/nist/*.dat",
)
LIBRARIES = (
    *("numpy", "scipy", "pymoo", "optuna", "moocore", "scikit-learn"),
    *("ioh", "cma", "minionpy", "coco-experiment", "optiprofiler", "Py-BOBYQA", "DFO-LS"),
)
FIRST_SEED = 101  # lower ones are for tuning
SEED_OFFSETS = 90_000  # few enough that ioh takes any seed as the number of an instance


class Run(NamedTuple):
    """One contender on one problem with one seed, as a job for the lab's runner."""

    key: Key
    function: object
    contender: Side | str

    def carry_out(self):
        key = self.key
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                outcome = self.function(self.contender, key.problem, key.budget, self._own_seed())
            if np.isnan(outcome).any():
                raise ValueError("Its outcome is NaN")
        except Exception as error:
            raise RuntimeError(
                f"{self.contender} failed on {key.problem}, seed {key.seed}: {error!r}"
            ) from error
        if isinstance(outcome, list):
            return Trial(key, best=None, optimum=None, hit=None, trace=[], front=outcome)
        return Trial(key, best=float(outcome), optimum=None, hit=None, trace=[])

    def _own_seed(self):
        """The statistics take problems as independent, so each has random numbers of its own."""
        return self.key.seed + zlib.crc32(self.key.problem.encode()) % SEED_OFFSETS


def usual_cache():
    caches = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(caches, "bfo-plugins", "scorecard")


def outcomes_of(row, contenders, seeds, results, n_jobs, progress):
    """For each problem, a list for each contender of the outcome of each seed.

    Each run is added to the file ``results`` as it ends. One that is there already is not made
    again, unless it is timed.
    """
    plan = _plan(row, contenders, seeds)
    runner = Runner(n_jobs, results, fresh=row.is_timed, progress=progress)
    return _by_problem(row, len(contenders), plan, runner.carry_out(list(plan.values())))


def stored_outcomes_of(row, contenders, seeds, results):
    """As ``outcomes_of``, but it makes no run. Of one that is stored twice, the later counts."""
    plan = _plan(row, contenders, seeds)
    stored = {trial.key: trial for trial in TrialFile(results).read()}
    missing = Counter(str(run.contender) for run in plan.values() if run.key not in stored)
    if missing:
        raise LookupError(", ".join(f"{n} runs of {name}" for name, n in missing.items()))
    return _by_problem(row, len(contenders), plan, [stored[run.key] for run in plan.values()])


def _plan(row, contenders, seeds):
    """The runs, by the contender's place, the problem and the seed.

    Contenders take turns, so that a change in the machine's speed meets them all.
    """
    source = digest_of_the_work(row.run)
    names = _stored_names(contenders, row.is_timed)
    plan = {}
    for seed, problem, place in itertools.product(seeds, row.problems, range(len(contenders))):
        key = Key(
            problem,
            dim=0,
            algorithm=names[place],
            budget=row.budget,
            seed=seed,
            target=0.0,
            source=source,
            release="",
        )
        plan[place, problem, seed] = Run(key, row.run, contenders[place])
    return plan


def _stored_names(contenders, is_timed):
    """The names under which the contenders' runs are stored.

    Times compare only within one call. So a peer's are stored apart for each candidate, and timing
    another candidate does not replace them.
    """
    names = [one.identity if isinstance(one, Side) else one for one in contenders]
    if not is_timed:
        return names
    candidate, *others = names
    return [candidate, *(f"{name} beside {candidate}" for name in others)]


def _by_problem(row, n_contenders, plan, trials):
    outcomes = {problem: [[] for _ in range(n_contenders)] for problem in row.problems}
    for (place, problem, _), trial in zip(plan, trials, strict=True):
        outcomes[problem][place].append(trial.best if trial.front is None else trial.front)
    return outcomes


@functools.cache
def digest_of_the_work(function):
    """Call it at the start: it reads the files, which may be edited while their old code runs."""
    files = [path for pattern in SHARED_FILES for path in sorted(REPOSITORY.glob(pattern))]
    parts = [
        function.__name__,
        digest_of_sources(f"{function.__module__}:{function.__name__}"),
        [path.read_bytes() for path in files],
        [inspect.getsource(Run._own_seed), SEED_OFFSETS, TARGETS.tolist()],
        [_version(library) for library in LIBRARIES],
        platform.python_version(),
    ]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def _version(library):
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return None
