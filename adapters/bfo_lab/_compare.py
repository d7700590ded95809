"""Running every algorithm on every problem, on equal budgets and seeds."""

from collections.abc import Generator, Iterable, Mapping
from concurrent.futures import as_completed
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from bfo_lab._comparison import Comparison
from bfo_lab._contenders import algorithm_of
from bfo_lab._importing import digest_of_sources
from bfo_lab._problems import as_problem, get_problem, shifted_copy
from bfo_lab._trial import Key, Trial, TrialFile, measure
from bfo_plugins.toolkit import n_cores, number, whole, worker_pool
from bfo_pymoo import BFO


class Job(NamedTuple):
    key: Key
    problem: Problem
    algorithm: Algorithm
    stop_at_target: bool = False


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
        results: a file that gets each finished run. Runs already in it are not done again.
        progress: show a progress bar.
    """
    budget, runs, target = whole("budget", budget), whole("runs", runs), number("target", target)
    contenders, landscapes = {}, {}
    for label, given in _labelled("algorithms", algorithms).items():
        algorithm = algorithm_of(given) if isinstance(given, str) else given
        plugins = algorithm.recipe.fresh_plugins() if isinstance(algorithm, BFO) else []
        contenders[label] = algorithm, digest_of_sources(given, algorithm, *plugins)
    for label, given in _labelled("problems", problems).items():
        problem = get_problem(given, dim) if isinstance(given, str) else as_problem(given, label)
        if problem.n_obj != 1:
            raise ValueError(f"{label} has {problem.n_obj} objectives; a comparison needs one")
        source = digest_of_sources(given, problem)
        if shifted:
            label, problem = f"{label} (shifted)", shifted_copy(problem, label)
        landscapes[label] = problem, source
    plan = [
        Job(Key(name, problem.n_var, label, budget, seed, target, code + data), problem, algorithm)
        for seed in range(1, runs + 1)
        for name, (problem, data) in landscapes.items()
        for label, (algorithm, code) in contenders.items()
    ]
    return Comparison(carry_out(plan, jobs, results, progress))


def carry_out(
    plan: list[Job], jobs: int | None, results: str | Path | None, progress: bool
) -> list[Trial]:
    """The plan's trials in its order: from the file where it has them, and else by running them."""
    n_processes = n_cores() if jobs is None else whole("jobs", jobs, 1, 1024)
    file = None if results is None else TrialFile(results)
    done = {trial.key: trial for trial in file.read()} if file else {}
    todo = [job for job in plan if job.key not in done]
    if file and todo:
        file.path.touch()  # fail now if it cannot be written
    n_done = len(plan) - len(todo)
    bar = tqdm(total=len(plan), initial=n_done, unit="run", disable=not progress, leave=False)
    with bar, closing(_run_all(todo, min(n_processes, len(todo)))) as trials:
        for trial in trials:
            done[trial.key] = trial
            if file:
                file.append(trial)
            bar.update()
    return [done[job.key] for job in plan]


_todo: list[Job] = []  # in a worker


def _start_worker(todo: list[Job], n_threads: int) -> None:
    """Jobs come once and whole, so that a forked worker needs nothing to be picklable."""
    threadpool_limits(n_threads)  # or the BLAS of every worker would take every core
    _todo[:] = todo


def _run_numbered(index: int) -> Trial:
    return _run(_todo[index])


def _run_all(todo: list[Job], n_processes: int) -> Generator[Trial, None, None]:
    if n_processes <= 1:
        yield from map(_run, todo)
        return
    with worker_pool(n_processes, _start_worker, todo, max(n_cores() // n_processes, 1)) as pool:
        for future in as_completed([pool.submit(_run_numbered, i) for i in range(len(todo))]):
            yield future.result()


def _run(job: Job) -> Trial:
    try:
        return measure(*job)
    except Exception as error:
        key = job.key
        raise RuntimeError(
            f"{key.algorithm} failed on {key.problem}, seed {key.seed}: {error!r}"
        ) from error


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
