"""What ``minimize`` and ``least_squares`` share: from their keywords to a loop, and its result."""

import secrets
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning
from tqdm import tqdm

from bfo_plugins._assembly.recipe import Recipe
from bfo_plugins._engine.engine import Engine
from bfo_plugins._running.allowed import NothingAllowedError, allowed_start
from bfo_plugins._running.books import Books
from bfo_plugins._running.evaluation import Evaluation
from bfo_plugins._running.journal import Journal
from bfo_plugins._running.loop import ALL_HUNG, NOTHING_ALLOWED, Loop
from bfo_plugins._running.objective import Objective
from bfo_plugins._running.stopping import REACHED, Limits, reporter
from bfo_plugins._running.workers import Workers, is_executor
from bfo_plugins._state.checks import default_budget, flag, number, whole
from bfo_plugins._state.space import Array, Space
from bfo_plugins._state.values import real_values

CALLED_OFF = "The callback stopped the run."
PRIVATE = "_bfo"  # an attribute of a result, and no key, so that it is pickled but not printed


@dataclass(kw_only=True)
class Driver:
    """One call's settings, and its run. The keywords are those of ``minimize``."""

    objective: Objective
    limits: Limits
    workers: Any
    asynchronous: bool | None
    timeout: float | None
    batch_size: int | None
    callback: Any
    progress: bool
    journal: Any

    def __post_init__(self) -> None:
        if self.batch_size is not None:
            self.batch_size = whole("batch_size", self.batch_size)
        if self.timeout is not None:
            self.timeout = number("timeout", self.timeout, above=True)
        if self.asynchronous is not None:
            self.asynchronous = flag("asynchronous", self.asynchronous)
        self._report = reporter(self.callback)
        self._is_map = callable(self.workers) and not is_executor(self.workers)
        if not (self._is_map or is_executor(self.workers) or self.workers == -1):
            if not isinstance(self.workers, Integral | float):
                raise TypeError(
                    "workers must be a number, an Executor, a Dask Client or a function like map "
                    f"(of a multiprocessing pool, give pool.map), not {self.workers!r}"
                )
            self.workers = whole("workers", self.workers, 1, 1024)
        if self.objective.vectorized and self.workers != 1:
            raise ValueError("Give either vectorized=True or workers, not both")
        if self._is_map and (self.asynchronous or self.timeout):
            raise ValueError(
                "A function like map waits for a whole batch, so it allows neither asynchronous "
                "nor timeout: give a number or an Executor as workers"
            )
        self._closing = ExitStack()
        self._reason, self._seeded, self._n_reported = "", True, 0

    def begin(
        self, recipe: Recipe, space: Space, max_evals: int | None, seed: Any, x0: Any, known: Any
    ) -> None:
        """Start a run. ``known`` is None, or points and their evaluations."""
        self._seeded, objective = seed is not None, self.objective
        timed = self.limits.max_time < np.inf and max_evals is None
        budget = default_budget(space.n_var) if max_evals is None and not timed else max_evals
        budget = None if budget is None else whole("max_evals", budget)
        with ExitStack() as on_error:
            journal = None
            if self.journal is not None:
                journal = Journal(self.journal, _identity(space, objective), _as_whole(seed))
                on_error.callback(journal.close)
                seed = journal.seed
            if any(constraint.kept.any() for constraint in objective.constraints):
                seed = np.random.default_rng(seed)
                x0 = self._with_an_allowed_start(space, x0, seed)
            settings = {"x0": x0, "n_obj": objective.n_obj, "progress": 0.0 if timed else None}
            engine = Engine(space, recipe, seed=seed, max_evals=budget, **settings)
            self.books = Books(engine, objective)
            if known is not None:
                self.books.adopt(*known)
            if journal is not None:
                self.books.follow(journal)
            self._closing = on_error.pop_all()

    def resume(self, result: OptimizeResult, max_evals: int | None) -> None:
        if self.journal is not None:
            raise TypeError("A journal resumes its own run: give either journal or resume")
        private, history = vars(result).get(PRIVATE, {}), result.get("history")
        self.books = books = Books(result.engine, self.objective)
        self._seeded, n_failed = private.get("seeded", True), result.get("nfail", 0)
        books.best = private.get("best") and Evaluation(*private["best"])
        before = private.get("before")
        if before and before["n_seen"] == result.engine.run.n_evals:  # nobody has told it more
            before["engine"].max_evals = result.engine.max_evals
            books.reopen(private.pop("before"))
            history, again = history[: -before["n_told"]], history[-before["n_told"] :]
            n_failed -= int((again["status"] != "ok").sum())
        if history is not None:
            books.history.take_over(history, n_failed)
        if max_evals is not None:
            books.engine.max_evals = whole("max_evals", max_evals)
        if books.engine.n_evals + len(books.out) > (books.engine.max_evals or np.inf):
            books.close()

    def run(self, conclude: Callable[[Loop, OptimizeResult], None] | None = None) -> OptimizeResult:
        """Run to the end. ``conclude`` may amend the result, with the workers still at hand."""
        books, before = self.books, None
        self._n_reported = books.engine.n_iterations
        with self._closing, self._opened_workers() as workers, self._bar() as self._shown:
            loop = Loop(books, workers, self.batch_size, self.limits, self._after_tell)
            try:
                reason = self._reason or loop.run(self._is_asynchronous(workers))
                before = books.close(loop.last_ticket)
                result = self.result(reason)
                if conclude is not None:
                    conclude(loop, result)
            except BaseException as error:
                try:
                    before = books.close() or before
                finally:
                    stopped = self.result(f"Stopped by {error!r}.", success=False)
                    vars(error)["bfo_result"] = self._completed(stopped, before)
                raise
        return self._completed(result, before)

    def result(self, reason: str | None = None, *, success: bool = True) -> OptimizeResult:
        """The result so far. A run that goes on has no ``reason``."""
        engine, run = self.books.engine, self.books.engine.run
        found, error = engine.best if run.n_obj == 1 else engine.front, engine.best_error
        if found is not None:
            x, f, violation = found.x.copy(), found.f, found.violation
        elif run.n_obj == 1:
            x, f, violation = np.full(run.space.n_var, np.nan), np.nan, np.nan
        else:
            x, f, violation = np.empty((0, run.space.n_var)), np.empty((0, run.n_obj)), np.empty(0)
        is_found, outcome = engine._verdict()
        if not (engine.n_evals or found):
            outcome = "No feasible point was found."
        if found is None and self.books.first_failure:
            outcome += f" The first failure was this {self.books.first_failure}"
        if success and reason not in (None, REACHED, CALLED_OFF) and self.limits.target is not None:
            reason, success = f"{reason} The target was not reached.", False
        return OptimizeResult(
            x=x,
            fun=f,
            fun_error=error if run.n_obj == 1 else np.full(np.shape(f), error),
            constr_violation=violation,
            success=success and is_found and not (reason or "").startswith((CALLED_OFF, ALL_HUNG)),
            message=f"{reason or ''} {outcome}".strip(),
            nfev=engine.n_evals,
            nit=engine.n_iterations,
            engine=engine,
        )

    def _completed(self, result: OptimizeResult, before: Any) -> OptimizeResult:
        books = self.books
        result.update(nfev=books.engine.n_evals, nfail=books.history.n_failed)
        result.update(searches=books.engine.searches, history=books.history.table())
        best = books.best and tuple(books.best)
        vars(result)[PRIVATE] = {"seeded": self._seeded, "before": before, "best": best}
        return result

    def _is_asynchronous(self, workers: Any) -> bool:
        if not isinstance(workers, Workers) or self.workers == 1:
            return False
        by_default = not self._seeded and self.batch_size is None
        return by_default if self.asynchronous is None else self.asynchronous

    @contextmanager
    def _opened_workers(self) -> Iterator[Any]:
        if self._is_map or (self.workers == 1 and self.timeout is None):
            yield self.workers if self._is_map else None
            return
        workers = Workers(self.workers, self.objective, self.timeout)
        try:
            yield workers
        finally:
            workers.close()

    @contextmanager
    def _bar(self) -> Iterator[Any]:
        if not self.progress:
            yield None
            return
        engine = self.books.engine
        with tqdm(total=engine.max_evals, initial=engine.n_evals, unit="eval") as bar:
            yield bar

    def _after_tell(self) -> str:
        engine = self.books.engine
        if self._shown is not None:
            self._shown.set_postfix_str(_standing(engine), refresh=False)
            self._shown.update(engine.n_evals - self._shown.n)
        if self._report is None or engine.n_iterations == self._n_reported:
            return ""
        self._n_reported = engine.n_iterations
        return CALLED_OFF if self._report(self.result(), engine.run.progress) else ""

    def _with_an_allowed_start(self, space: Space, x0: Any, rng: np.random.Generator) -> Any:
        try:
            start = allowed_start(self.objective, space, x0, rng)
        except NothingAllowedError:
            self._reason = NOTHING_ALLOWED
            return x0
        given = np.empty((0, space.n_var)) if x0 is None else space.rows("x0", x0)
        return given if (given == start).all(axis=1).any() else np.vstack([given, start])


def resumed_space(result: Any, bounds: Any, options: dict[str, Any], **start: Any) -> Space:
    """The variables of a run that is to go on, if the new call's keywords agree with it."""
    if options:
        raise TypeError(f"A resumed run keeps its mechanisms: leave out {', '.join(options)}")
    space = result.engine.run.space
    if (space.open_below | space.open_above).any():  # where a guess is part of the problem
        start.pop("x0", None)
    if unused := [name for name, value in start.items() if value is not None]:
        message = f"A resumed run goes on as it began, and does not use {' or '.join(unused)}"
        warnings.warn(message, OptimizeWarning, stacklevel=3)
    if bounds is None or (hasattr(bounds, "lb") and np.size(bounds.lb) == 1):
        return space
    kinds = space.__getstate__() | {"bounds": bounds}
    try:
        given = Space(**kinds)
    except ValueError:
        given = None
    if given is None or not np.array_equal([given.lower, given.upper], [space.lower, space.upper]):
        raise ValueError("A resumed run keeps its bounds: for others, start a new run from x0")
    return space


def _identity(space: Space, objective: Objective) -> dict[str, Any]:
    lower = np.where(space.open_below, -np.inf, space.lower)
    upper = np.where(space.open_above, np.inf, space.upper)
    return {
        "bounds": np.column_stack([lower, upper]),
        "integers": np.flatnonzero(space.discrete),
        "permutation": space.is_order,
        **objective.identity(),
    }


def _as_whole(seed: Any) -> int:
    """A seed that a journal can hold."""
    if isinstance(seed, Integral):
        return whole("seed", seed, 0)
    return (
        secrets.randbits(48) if seed is None else int(np.random.default_rng(seed).integers(2**48))
    )


def _standing(engine: Engine) -> str:
    best = engine.run.best
    if not len(best) or best.violation[0]:
        return f"violation {best.violation[0]:.3g}" if len(best) else "nothing finite"
    if engine.run.n_obj > 1:
        return f"front of {len(engine.run.front)}"
    assert engine.best is not None
    return f"best {engine.best.f:.6g}"


def known_points(objective: Objective, x: Array, f0: Any) -> tuple[Array, list[Evaluation]]:
    """Earlier measurements as evaluations. Only the constraints are computed."""
    f = real_values("f0", f0)
    if f.size != len(x) * objective.n_obj or (f.ndim == 2 and len(f) != len(x)):
        raise ValueError(
            f"f0 must have {objective.n_obj} value(s) for each of the {len(x)} points of x0, not "
            f"shape {f.shape}"
        )
    rows = f.reshape(len(x), -1)
    return x, [
        Evaluation(
            row.item() if objective.n_obj == 1 else row,
            [constraint.values(point) for constraint in objective.constraints],
        )
        for point, row in zip(x, rows, strict=True)
    ]
