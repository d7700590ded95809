"""Carrying out planned runs in parallel, and keeping each as it ends."""

import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from pymoo.core.problem import Problem
from threadpoolctl import threadpool_limits

from bfo_lab.comparing.result_file import TrialFile
from bfo_lab.comparing.trial import Context, Key, Trial, measure
from bfo_plugins.toolkit import n_cores, progress_bar, whole, worker_pool

MAX_PROCESSES = 1024


class Planned(Protocol):
    """A run that knows how to carry itself out."""

    @property
    def key(self) -> Key: ...

    def carry_out(self) -> Trial: ...


class Job(NamedTuple):
    """A planned run of a pymoo algorithm on a pymoo problem."""

    key: Key
    problem: Problem
    algorithm: Any
    stop_at_target: bool = False
    may_fail: bool = False  # an error then counts as a run that found nothing
    context: Context | None = None

    def carry_out(self) -> Trial:
        return replace(self._measured(), context=self.context)

    def _measured(self) -> Trial:
        key = self.key
        try:
            return measure(key, self.problem, self.algorithm, self.stop_at_target)
        except Exception as error:
            if self.may_fail:
                front: list[list[float]] | None = [] if self.problem.n_obj > 1 else None
                return Trial(key, best=None, optimum=None, hit=None, trace=[], front=front)
            raise RuntimeError(
                f"{key.algorithm} failed on {key.problem}, seed {key.seed}: {error!r}"
            ) from error


class Runner:
    """Carries out plans. ``n_reused`` counts the runs that it took from the file of results."""

    def __init__(
        self, jobs: int | None, results: str | Path | None, fresh: bool, progress: bool
    ) -> None:
        self.n_processes = n_cores() if jobs is None else whole("jobs", jobs, 1, MAX_PROCESSES)
        self.progress = progress
        self.n_reused = 0
        self._file: TrialFile | None = None
        self._stored: dict[Key, Trial] = {}
        self._done: dict[Key, Trial] = {}
        if results is not None:
            self._file = TrialFile(results)
            stored = self._file.read()  # even if fresh, to refuse a file that holds something else
            if not fresh:
                self._stored = {trial.key: trial for trial in stored}

    def carry_out(self, plan: Sequence[Planned]) -> list[Trial]:
        """The plan's trials in its order."""
        jobs = {job.key: job for job in plan}  # a run that is planned twice is done once
        for key in self._stored.keys() & jobs.keys():
            self._done[key] = self._stored.pop(key)
            self.n_reused += 1
        todo = [job for key, job in jobs.items() if key not in self._done]
        if self._file and todo:
            self._file.path.touch()  # fail now if it cannot be written
        n_done = len(plan) - len(todo)
        n_processes = min(self.n_processes, len(todo))
        bar = progress_bar(
            total=len(plan), initial=n_done, unit="run", disable=not self.progress, leave=False
        )
        with bar, closing(_run_all(todo, n_processes)) as trials:
            for trial in trials:
                self._keep(trial)
                bar.update()
        return [self._done[job.key] for job in plan]

    def _keep(self, trial: Trial) -> None:
        self._done[trial.key] = trial
        if self._file:
            self._file.append(trial)


_todo: list[Planned] = []  # in a worker


def _start_worker(todo: list[Planned], n_threads: int) -> None:
    """Jobs come once and whole, since many of them share a problem."""
    threadpool_limits(n_threads)  # or the BLAS of every worker would take every core
    _todo[:] = todo


def _run_numbered(index: int) -> Trial:
    return _todo[index].carry_out()


def _run_all(todo: list[Planned], n_processes: int) -> Generator[Trial, None, None]:
    """Yield each trial as it ends."""
    with ExitStack() as stack:
        pool = _pool_with(todo, n_processes, stack) if n_processes > 1 else None
        if pool is None:
            yield from (job.carry_out() for job in todo)
            return
        futures = [pool.submit(_run_numbered, i) for i in range(len(todo))]
        for future in as_completed(futures):
            yield future.result()


def _pool_with(todo: list[Planned], n_processes: int, stack: ExitStack) -> Executor | None:
    """Return workers that have the jobs and end with the ``stack``, or None if none can."""
    n_threads = max(n_cores() // n_processes, 1)
    try:
        with ExitStack() as trial:
            pool = trial.enter_context(worker_pool(n_processes, _start_worker, todo, n_threads))
            pool.submit(int).result()  # which raises whatever has kept a worker from starting
            stack.push(trial.pop_all())
    except Exception as error:
        message = f"The runs take turns in this process, since no other can take them: {error}"
        warnings.warn(message, stacklevel=2)
        return None
    return pool
