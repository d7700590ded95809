"""Carrying out planned runs in parallel, and keeping each as it ends."""

from collections.abc import Generator, Sequence
from concurrent.futures import as_completed
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from pymoo.core.problem import Problem
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from bfo_lab.comparing.result_file import TrialFile
from bfo_lab.comparing.trial import Key, Trial, measure
from bfo_plugins.toolkit import n_cores, whole, worker_pool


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

    def carry_out(self) -> Trial:
        key = self.key
        try:
            return measure(key, self.problem, self.algorithm, self.stop_at_target)
        except Exception as error:
            if self.may_fail:
                return Trial(key, None, None, None, [], [] if self.problem.n_obj > 1 else None)
            raise RuntimeError(
                f"{key.algorithm} failed on {key.problem}, seed {key.seed}: {error!r}"
            ) from error


class Runner:
    """``n_reused`` counts the runs that it has taken from the file."""

    def __init__(
        self, jobs: int | None, results: str | Path | None, fresh: bool, progress: bool
    ) -> None:
        self.n_processes = n_cores() if jobs is None else whole("jobs", jobs, 1, 1024)
        self.progress, self.n_reused = progress, 0
        self._file = None if results is None else TrialFile(results)
        stored = self._file.read() if self._file else []  # even if fresh: it may be another file
        self._stored = {} if fresh else {trial.key: trial for trial in stored}
        self._done: dict[Key, Trial] = {}

    def carry_out(self, plan: Sequence[Planned]) -> list[Trial]:
        """The plan's trials in its order."""
        for key in self._stored.keys() & {job.key for job in plan}:
            self._done[key] = self._stored.pop(key)
            self.n_reused += 1
        todo = list({job.key: job for job in plan if job.key not in self._done}.values())
        if self._file and todo:
            self._file.path.touch()  # fail now if it cannot be written
        n, shown = len(plan), self.progress
        bar = tqdm(total=n, initial=n - len(todo), unit="run", disable=not shown, leave=False)
        with bar, closing(_run_all(todo, min(self.n_processes, len(todo)))) as trials:
            for trial in trials:
                self._done[trial.key] = trial
                if self._file:
                    self._file.append(trial)
                bar.update()
        return [self._done[job.key] for job in plan]


_todo: list[Planned] = []  # in a worker


def _start_worker(todo: list[Planned], n_threads: int) -> None:
    """Jobs come once and whole, so that a forked worker needs nothing to be picklable."""
    threadpool_limits(n_threads)  # or the BLAS of every worker would take every core
    _todo[:] = todo


def _run_numbered(index: int) -> Trial:
    return _todo[index].carry_out()


def _run_all(todo: list[Planned], n_processes: int) -> Generator[Trial, None, None]:
    if n_processes <= 1:
        yield from (job.carry_out() for job in todo)
        return
    with worker_pool(n_processes, _start_worker, todo, max(n_cores() // n_processes, 1)) as pool:
        for future in as_completed([pool.submit(_run_numbered, i) for i in range(len(todo))]):
            yield future.result()
