"""Running every algorithm on every problem, on equal budgets and seeds."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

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

Landscapes = dict[str, tuple[Problem, str]]  # by label, each with the digest of its code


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
    """
    budget, runs, target = whole("budget", budget), whole("runs", runs), number("target", target)
    contenders, landscapes = (
        _labelled("algorithms", algorithms),
        landscapes_of(problems, dim, shifted),
    )
    plan = plan_of(contenders, landscapes, budget, range(1, runs + 1), target)
    runner = Runner(jobs, results, fresh, progress)
    comparison = Comparison(runner.carry_out(plan), known_fronts(landscapes), runner.n_reused)
    for warning in comparison._idle_searches():
        warnings.warn(warning, stacklevel=2)
    return comparison


def read_results(path: str | Path) -> list[Comparison]:
    """The runs in a file of results, of any release. Each algorithm's label names its release.

    There is a comparison for each set of problems that the same algorithms ran on equal budgets.

    Args:
        path: the file.
    """
    if not Path(path).is_file():
        raise ValueError(f"There is no file {path}")
    settings: dict[tuple[Any, ...], list[Trial]] = defaultdict(list)
    for key, trial in {trial.key: trial for trial in TrialFile(path).read()}.items():
        label = f"{key.algorithm} ({key.release}{', code ' * bool(key.source)}{key.source})"
        named = replace(trial, key=key._replace(algorithm=label))
        settings[key.budget, key.target, key.dim, key.problem].append(named)
    groups: dict[tuple[Any, ...], list[Trial]] = defaultdict(list)
    for setting, trials in settings.items():
        groups[setting[:3], frozenset(trial.key.algorithm for trial in trials)] += trials
    return [Comparison(trials, n_reused=len(trials)) for trials in groups.values()]


def landscapes_of(problems: Any, dim: int | None, shifted: bool) -> Landscapes:
    landscapes = {}
    for label, given in _labelled("problems", problems).items():
        named = isinstance(given, str)
        problem = get_problem(given, dim) if named else as_problem(given, label, dim)
        source = digest_of_sources(given, problem)
        if shifted:
            label, problem = f"{label} (shifted)", shifted_copy(problem, label)
        landscapes[label] = problem, source
    return landscapes


def known_fronts(landscapes: Landscapes) -> dict[str, Any]:
    return {name: known_front(p) for name, (p, _) in landscapes.items() if p.n_obj > 1}


def plan_of(
    contenders: Mapping[str, Any], landscapes: Landscapes, budget: int, seeds: range, target: float
) -> list[Job]:
    """Every contender on every problem, seed by seed."""
    pairs, algorithms = [], {}
    for name, (problem, data) in landscapes.items():
        for label, given in contenders.items():
            if (label, problem.n_obj) not in algorithms:
                made = algorithm_of(given, problem.n_obj) if isinstance(given, str) else given
                plugins = made.recipe.fresh_plugins() if isinstance(made, BFO) else []
                algorithms[label, problem.n_obj] = made, digest_of_sources(given, made, *plugins)
            algorithm, code = algorithms[label, problem.n_obj]
            refuse_misfit(label, algorithm, name, problem)
            key = Key(name, problem.n_var, label, budget, 0, target, code + data)
            pairs.append(Job(key, problem, algorithm))
    return [job._replace(key=job.key._replace(seed=seed)) for seed in seeds for job in pairs]


def _labelled(kind: str, given: Iterable[str] | Mapping[str, Any]) -> dict[str, Any]:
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
