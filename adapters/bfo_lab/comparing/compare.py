"""Running every algorithm on every problem, on equal budgets and seeds."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from pymoo.core.problem import Problem

from bfo_lab.comparing.comparison import Comparison
from bfo_lab.comparing.contenders import algorithm_of, refuse_misfit
from bfo_lab.comparing.result_file import TrialFile
from bfo_lab.comparing.runner import Job, Runner
from bfo_lab.comparing.trial import Key, Trial
from bfo_lab.problems.catalogue import as_problem, get_problem, shifted_copy
from bfo_lab.problems.fronts import known_front
from bfo_lab.problems.importing import digest_of_sources
from bfo_plugins.toolkit import number, whole
from bfo_pymoo import BFO


class Case(NamedTuple):
    """A problem to compare on, with the digest of the user's code behind it."""

    problem: Problem
    digest: str


def compare(
    algorithms: Iterable[str] | Mapping[str, Any],
    problems: Iterable[str] | Mapping[str, Any],
    *,
    dim: int | None = None,
    budget: int = 10_000,
    runs: int = 15,
    target: float = 1e-4,
    shifted: bool = False,
    jobs: int | None = None,
    results: str | Path | None = None,
    fresh: bool = False,
    progress: bool = True,
) -> Comparison:
    """Run each algorithm on each problem with the seeds 1 to ``runs``.

    Args:
        algorithms: descriptions such as "bfols", "bfols,direction=levy" or "pymoo:de", or a mapping
            from labels to those or to pymoo algorithms. The first is the control of the pair tests.
        problems: names for ``get_problem``, or a mapping from labels to names or pymoo problems.
        dim: the number of variables of the problems that scale.
        budget: the evaluations of one run.
        runs: how many seeds.
        target: a run succeeds when it is feasible and this close to the known optimum.
        shifted: use shifted copies of the problems.
        jobs: how many processes; every core by default.
        results: a file that gets each finished run. Runs that this release has stored there are
            not done again, unless the user's code behind them has changed.
        fresh: do every run again.
        progress: show a progress bar.

    Returns:
        A ``Comparison``. Print it for the tables.

    Example:
        >>> from bfo_lab import compare
        >>> comparison = compare(
        ...     ["bfols", "pymoo:de"], ["sphere"], dim=2, budget=100, runs=2, jobs=1, progress=False
        ... )
        >>> [(row["algorithm"], row["runs"]) for row in comparison.summary()]
        [('bfols', 2), ('pymoo:de', 2)]
    """
    budget = whole("budget", budget)
    runs = whole("runs", runs)
    target = number("target", target)
    contenders = _labelled("algorithms", algorithms)
    cases = cases_of(problems, dim, shifted)
    plan = plan_of(contenders, cases, budget, range(1, runs + 1), target)
    runner = Runner(jobs, results, fresh, progress)
    trials = runner.carry_out(plan)
    comparison = Comparison(trials, known_fronts(cases), runner.n_reused)
    for warning in comparison._idle_searches():
        warnings.warn(warning, stacklevel=2)
    return comparison


def read_results(path: str | Path) -> list[Comparison]:
    """The runs in a file of results, of any release. Each algorithm's label names its release.

    Args:
        path: the file.

    Returns:
        A comparison for each set of problems that the same algorithms ran on equal budgets.

    Example:
        >>> from bfo_lab import compare, read_results
        >>> small = {"budget": 100, "runs": 2, "jobs": 1, "progress": False}
        >>> _ = compare(["bfols"], ["sphere"], results="runs.jsonl", **small)
        >>> (comparison,) = read_results("runs.jsonl")
        >>> comparison.algorithms, len(comparison.trials)
        (['bfols (...)'], 2)
    """
    if not Path(path).is_file():
        raise ValueError(f"There is no file {path}")
    latest = {trial.key: trial for trial in TrialFile(path).read()}  # of runs that were repeated
    trials = [_labelled_with_release(trial) for trial in latest.values()]
    return [Comparison(group, n_reused=len(group)) for group in _comparable_groups(trials)]


def _labelled_with_release(trial: Trial) -> Trial:
    key = trial.key
    version = key.release
    if key.source:
        version = f"{key.release}, code {key.source}"
    return replace(trial, key=key._replace(algorithm=f"{key.algorithm} ({version})"))


def _comparable_groups(trials: list[Trial]) -> list[list[Trial]]:
    """Group the problems that have the same settings and were run by the same algorithms."""
    by_problem = defaultdict(list)
    for trial in trials:
        settings = (trial.key.budget, trial.key.target, trial.key.dim)
        by_problem[settings, trial.key.problem].append(trial)
    groups = defaultdict(list)
    for (settings, _), of_problem in by_problem.items():
        algorithms = frozenset(trial.key.algorithm for trial in of_problem)
        groups[settings, algorithms].extend(of_problem)
    return list(groups.values())


def cases_of(problems: Any, dim: int | None, shifted: bool) -> dict[str, Case]:
    """The problems that ``compare`` or ``tune`` was given, by label."""
    cases = {}
    for label, given in _labelled("problems", problems).items():
        is_name = isinstance(given, str)
        problem = get_problem(given, dim) if is_name else as_problem(given, label, dim)
        digest = digest_of_sources(given, problem)
        if shifted:
            cases[f"{label} (shifted)"] = Case(shifted_copy(problem, label), digest)
        else:
            cases[label] = Case(problem, digest)
    return cases


def known_fronts(cases: Mapping[str, Case]) -> dict[str, Any]:
    """The true front, or None, of each problem of several objectives."""
    return {
        name: known_front(case.problem) for name, case in cases.items() if case.problem.n_obj > 1
    }


def plan_of(
    contenders: Mapping[str, Any],
    cases: Mapping[str, Case],
    budget: int,
    seeds: range,
    target: float,
) -> list[Job]:
    """Every contender on every problem, seed by seed."""
    algorithms = {}  # each is made once for each number of objectives
    unseeded = []
    for name, (problem, problem_digest) in cases.items():
        for label, given in contenders.items():
            if (label, problem.n_obj) not in algorithms:
                algorithms[label, problem.n_obj] = _algorithm_and_digest(given, problem.n_obj)
            algorithm, algorithm_digest = algorithms[label, problem.n_obj]
            refuse_misfit(label, algorithm, name, problem)
            source = algorithm_digest + problem_digest
            key = Key(name, problem.n_var, label, budget, seed=0, target=target, source=source)
            unseeded.append(Job(key, problem, algorithm))
    plan = []
    for seed in seeds:
        for job in unseeded:
            plan.append(job._replace(key=job.key._replace(seed=seed)))
    return plan


def _algorithm_and_digest(given: Any, n_obj: int) -> tuple[Any, str]:
    algorithm = algorithm_of(given, n_obj) if isinstance(given, str) else given
    plugins = algorithm.recipe.fresh_plugins() if isinstance(algorithm, BFO) else []
    return algorithm, digest_of_sources(given, algorithm, *plugins)


def _labelled(kind: str, given: Iterable[str] | Mapping[str, Any]) -> dict[str, Any]:
    """A mapping from labels. A name that comes without a label is its own."""
    if isinstance(given, Mapping):
        labelled = dict(given)
    else:
        names = [given] if isinstance(given, str) else list(given)
        if not all(isinstance(name, str) for name in names):
            raise TypeError(f"{kind} must be names, or a mapping from labels to objects")
        labelled = {name: name for name in names}
    if not labelled:
        raise ValueError(f"There are no {kind} to compare")
    return labelled
