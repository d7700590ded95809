"""Carrying out a row's runs with the lab's runner, and deciding when a cached one is still good."""

import hashlib
import platform
import warnings
from importlib import metadata
from typing import NamedTuple

from sides import REPOSITORY, Side

from bfo_lab.comparing.runner import Runner
from bfo_lab.comparing.trial import Key, Trial
from bfo_lab.problems.importing import digest_of_sources

# Besides a row's own files, a change to any of these can change its runs.
LAB_FILES = ("problems/*.py", "comparing/trial.py", "comparing/contenders.py")
LIBRARIES = (
    *("numpy", "scipy", "pymoo", "optuna", "moocore", "scikit-learn"),
    *("ioh", "cma", "minionpy", "coco-experiment"),
)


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
                outcome = self.function(self.contender, key.problem, key.budget, key.seed)
        except ModuleNotFoundError:
            raise
        except Exception as error:
            raise RuntimeError(
                f"{self.contender} failed on {key.problem}, seed {key.seed}: {error!r}"
            ) from error
        if isinstance(outcome, list):
            return Trial(key, best=None, optimum=None, hit=None, trace=[], front=outcome)
        return Trial(key, best=float(outcome), optimum=None, hit=None, trace=[])


def outcomes_of(row, contenders, seeds, results, n_jobs, progress):
    """For each problem, a list for each contender of the outcome of each seed.

    ``results`` is the file that caches the runs.
    """
    source = _digest_of_the_work(row.run)

    def run_of(place, problem, seed):
        contender = contenders[place]
        name = contender.identity if isinstance(contender, Side) else contender
        if row.is_timed:
            name = f"{place} {name}"  # two sides with the same code are still timed apart
        key = Key(problem, 0, name, row.budget, seed, target=0.0, source=source, release="")
        return Run(key, row.run, contender)

    places = range(len(contenders))
    # Contenders take turns, so that a change in the machine's speed meets them all.
    cases = [(place, p, seed) for seed in seeds for p in row.problems for place in places]
    runner = Runner(n_jobs, None if row.is_timed else results, fresh=False, progress=progress)
    trials = runner.carry_out([run_of(*case) for case in cases])
    outcomes = {problem: [[] for _ in contenders] for problem in row.problems}
    for (place, problem, _), trial in zip(cases, trials, strict=True):
        outcomes[problem][place].append(trial.best if trial.front is None else trial.front)
    return outcomes


def _digest_of_the_work(function):
    lab = REPOSITORY / "adapters" / "bfo_lab"
    parts = [
        function.__name__,
        digest_of_sources(f"{function.__module__}:{function.__name__}"),
        [path.read_bytes() for pattern in LAB_FILES for path in sorted(lab.glob(pattern))],
        [_version(library) for library in LIBRARIES],
        platform.python_version(),
    ]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def _version(library):
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return None
