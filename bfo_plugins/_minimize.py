"""``minimize``: the engine behind scipy's conventions."""

import contextlib
import inspect
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from bfo_plugins._checks import whole
from bfo_plugins._engine import Batch, Engine
from bfo_plugins._objective import Objective
from bfo_plugins._recipe import DEFAULT_PRESET, Recipe
from bfo_plugins._results import Best
from bfo_plugins._space import Array, Space
from bfo_plugins._workers import n_cores, worker_pool


def default_budget(n_var: int) -> int:
    """The evaluations that a run gets when the caller names no budget."""
    return min(max(2_000 * n_var, 10_000), 200_000)


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    *,
    max_evals: int | None = None,
    seed: Any = None,
    preset: Any = DEFAULT_PRESET,
    x0: ArrayLike | None = None,
    args: Any = (),
    constraints: Any = (),
    integrality: ArrayLike | None = None,
    vectorized: bool = False,
    workers: int | Callable[..., Iterable[Any]] = 1,
    batch_size: int | None = None,
    callback: Callable[..., Any] | None = None,
    resume: OptimizeResult | None = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise ``fun(x, *args)`` within ``bounds``.

    Args:
        fun: the objective. NaN, None and +inf mean that the evaluation failed.
        bounds: a (lower, upper) pair for each variable, or a ``scipy.optimize.Bounds``.
        max_evals: how many points to evaluate; by default 2,000 a variable, from 10,000 to 200,000.
        seed: anything that ``numpy.random.default_rng`` takes.
        preset: a preset's name, a ``Preset`` or a ``Recipe``.
        x0: a point, or rows of points, to evaluate first.
        args: further arguments of ``fun``.
        constraints: one or several of ``NonlinearConstraint``, ``LinearConstraint``, ``Bounds``
            and scipy's dictionaries. Their functions take one point at a time.
        integrality: flags the integer variables.
        vectorized: ``fun`` takes shape (n_points, n_var), a point in each row, and returns n_points
            values. scipy's ``differential_evolution`` passes the transpose.
        workers: a number of processes (-1 for every core), or a function like ``map``.
        batch_size: evaluate exactly this many points at a time, to keep that many workers busy.
        callback: called after each generation, with the result so far if its parameter is named
            ``intermediate_result`` and else with the best point. It stops the run by returning
            True or raising ``StopIteration``.
        resume: an earlier result, whose run goes on until ``max_evals`` in all.
        **options: ``pop_size``, ``plugins``, slots and mechanism parameters; see ``Recipe``.

    Returns:
        ``x``, ``fun``, ``constr_violation``, ``success``, ``message``, ``nfev``, ``nit`` and
        ``engine``. An exception that ends the run carries the result so far as ``bfo_result``.
    """
    if resume is None:
        recipe = Recipe.of(preset, options, minimize)
        if (
            hasattr(bounds, "lb")
            and x0 is not None
            and np.size(bounds.lb) == np.size(bounds.ub) == 1
        ):
            bounds = np.tile(np.append(bounds.lb, bounds.ub), (np.shape(x0)[-1], 1))
        budget = default_budget(Space(bounds).n_var) if max_evals is None else max_evals
        engine = Engine(bounds, recipe, seed=seed, max_evals=budget, x0=x0, integrality=integrality)
    else:
        if options:
            raise TypeError(f"A resumed run keeps its mechanisms: leave out {', '.join(options)}")
        engine = resume.engine
        if max_evals is not None:
            engine.max_evals = whole("max_evals", max_evals)
    if vectorized and workers != 1:
        raise ValueError("Give either vectorized=True or workers, not both")
    size = None if batch_size is None else whole("batch_size", batch_size)
    objective = Objective(fun, args, constraints, engine.run.space.n_var)
    report = _reporter(callback)
    try:
        with _mapper(workers) as mapper:
            while len((batch := engine.ask(size)).x):
                generation = engine.run.n_generations
                _evaluate(engine, batch, objective, None if vectorized else mapper)
                if report and engine.run.n_generations > generation and report(_result(engine)):
                    return _result(engine, "The callback stopped the run.")
    except BaseException as error:
        vars(error)["bfo_result"] = _result(engine, f"Stopped by {error!r}.")
        raise
    return _result(engine)


def _evaluate(
    engine: Engine, batch: Batch, objective: Objective, mapper: Callable[..., Any] | None
) -> None:
    """Evaluate a batch. If that fails, tell what was computed and put the rest back."""
    rows: list[Any] = []
    try:
        if mapper is None:
            values = objective.of_batch(batch.x)
        else:
            for row in mapper(objective, batch.x):
                rows.append(row)
            values = objective.stack(rows)
    except BaseException:
        engine.put_back(batch.tickets[len(rows) :])
        if rows:
            engine.tell(batch.tickets[: len(rows)], *objective.stack(rows))
        raise
    engine.tell(batch.tickets, *values)


@contextlib.contextmanager
def _mapper(workers: Any) -> Iterator[Callable[..., Any]]:
    if callable(workers):
        yield workers
    elif workers == 1:
        yield map
    else:
        n_workers = n_cores() if workers == -1 else whole("workers", workers, 1, 1024)
        with worker_pool(n_workers) as pool:
            yield lambda function, points: _in_order(pool, function, points)


def _in_order(pool: Executor, function: Objective, points: Array) -> Iterator[Any]:
    # Not pool.map: it cancels on an error, which upsets a pool that is then killed.
    for future in [pool.submit(function, x) for x in points]:
        yield future.result()


def _reporter(callback: Callable[..., Any] | None) -> Callable[[OptimizeResult], bool] | None:
    if callback is None:
        return None
    try:
        wants_result = list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except ValueError:  # some built-in functions have no signature
        wants_result = False

    def report(result: OptimizeResult) -> bool:
        try:
            return bool(
                callback(intermediate_result=result) if wants_result else callback(result.x)
            )
        except StopIteration:
            return True

    return report


def outcome(best: Best | None) -> str:
    """A result's message."""
    if best is None:
        return "No evaluation gave a finite value."
    return "No feasible point was found." if best.violation else "Found a feasible point."


def _result(engine: Engine, interruption: str = "") -> OptimizeResult:
    best = engine.best
    return OptimizeResult(
        x=np.full(engine.run.space.n_var, np.nan) if best is None else best.x.copy(),
        fun=np.nan if best is None else best.f,
        constr_violation=np.nan if best is None else best.violation,
        success=best is not None and not (best.violation or interruption),
        message=f"{interruption} {outcome(best)}".strip(),
        nfev=engine.n_evals,
        nit=engine.run.n_generations,
        engine=engine,
    )
