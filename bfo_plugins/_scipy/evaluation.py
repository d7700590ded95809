"""Evaluating the engine's points: in turn, all at once or by workers, and never where excluded."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import Any

import numpy as np

from bfo_plugins._engine.engine import Batch, Engine
from bfo_plugins._scipy.constraints import screen
from bfo_plugins._scipy.objective import Objective
from bfo_plugins._state.checks import whole
from bfo_plugins._state.space import Array, Space
from bfo_plugins.toolkit import n_cores, worker_pool

MAX_EXCLUDED = 50_000  # points in a row, before a run gives up


class NothingAllowedError(Exception):
    """No point turns up that meets the constraints with ``keep_feasible``."""


def allowed_start(objective: Objective, space: Space, x0: Any, rng: np.random.Generator) -> Array:
    """A point that the objective may be called at, found from the constraints alone."""
    bounds = np.column_stack([space.lower, space.upper])
    engine = Engine(bounds, seed=rng, x0=x0, integrality=space.discrete, surrogate_evals=0)
    while engine.n_evals < MAX_EXCLUDED:
        tickets, x = engine.ask()
        allowed, _, g = screen(objective.constraints, x)
        if allowed.any():
            return x[allowed.argmax()]
        engine.tell(tickets, *([None] * len(x),) if np.isnan(g).all() else (np.zeros(len(x)), g))
    raise NothingAllowedError


def allowed_batch(engine: Engine, objective: Objective, size: int | None) -> Batch:
    """The next points. Those that break a constraint with ``keep_feasible`` are handed back."""
    if not any(constraint.kept.any() for constraint in objective.constraints):
        return engine.ask(size)
    tickets, x, n_excluded = np.arange(0), np.empty((0, engine.run.space.n_var)), 0
    try:
        while len(x) < (size or 1) and len((batch := engine.ask(size and size - len(x))).x):
            n_before = len(x)
            tickets = np.append(tickets, batch.tickets)
            allowed, g, _ = screen(objective.constraints, batch.x)
            tickets = np.append(tickets[:n_before], batch.tickets[allowed])
            x, n_excluded = np.vstack([x, batch.x[allowed]]), n_excluded + (~allowed).sum()
            engine.exclude(batch.tickets[~allowed], None if g is None else g[~allowed])
            if n_excluded > MAX_EXCLUDED:
                if not len(x):
                    raise NothingAllowedError
                break
    except BaseException:
        engine.put_back(tickets)
        raise
    return Batch(tickets, x)


def evaluate(
    engine: Engine,
    batch: Batch,
    objective: Objective,
    mapper: Callable[..., Any] | None,
    is_enough: Callable[[Any], bool],
) -> None:
    """Evaluate a batch. If that fails or is cut short, tell what there is and put the rest back."""
    rows: list[Any] = []
    values = None
    try:
        if mapper is None:
            values = objective.of_batch(batch.x)
        else:
            for row in mapper(objective, batch.x):
                rows.append(row)
                if mapper is map and is_enough(row[0]):  # workers have begun on theirs already
                    break
    finally:
        n_done = len(batch.x) if values else len(rows)
        if n_done < len(batch.x):
            engine.put_back(batch.tickets[n_done:])
        if rows:
            try:
                values = objective.stack(rows)
            except ValueError:
                engine.put_back(batch.tickets[:n_done])
                raise
        if values:
            engine.tell(batch.tickets[:n_done], *values)


@contextlib.contextmanager
def mapper_of(workers: Any) -> Iterator[Callable[..., Any]]:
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
