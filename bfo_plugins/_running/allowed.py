"""Points that meet the constraints with ``keep_feasible``, found without the objective."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bfo_plugins._engine.engine import Engine
from bfo_plugins._engine.ledger import Batch
from bfo_plugins._problem.space import Array, Space
from bfo_plugins._running.constraints import screen
from bfo_plugins._running.objective import Objective
from bfo_plugins._running.stopping import CannotGoOnError
from bfo_plugins._state.evaluations import EXCLUDED, SET_ASIDE

MAX_EXCLUDED = 50_000  # points in a row, before a run gives up
NOTHING_ALLOWED = (
    f"Gave up after {MAX_EXCLUDED} points that broke a rule, or a constraint with keep_feasible."
)

Check = Callable[[], None]  # it raises CannotGoOnError once the time is up


def allowed_start(
    objective: Objective, space: Space, x0: Any, rng: np.random.Generator, check_the_time: Check
) -> Array:
    """A point that the objective may be called at, found from the constraints alone.

    After a survey, it may lie beyond the end of an open side.
    """
    engine = Engine(space, seed=rng, x0=x0, surrogate_evals=0, noisy=False)
    while engine.n_evals < MAX_EXCLUDED:
        tickets, x = engine.ask()
        allowed, _, g = screen(objective.constraints, x)
        if allowed.any():
            return x[allowed.argmax()]
        check_the_time()
        if np.isnan(g).all():
            engine.tell(tickets, np.full(len(x), np.nan))
        else:
            engine.tell(tickets, np.zeros(len(x)), g)
    raise CannotGoOnError(NOTHING_ALLOWED)


def allowed_batch(
    engine: Engine, objective: Objective, size: int | None, check_the_time: Check
) -> Batch:
    """The next points. Those that break a constraint with ``keep_feasible`` are handed back."""
    if not objective.keeps_feasible:
        return engine.ask(size, only_new=True)
    tickets = np.arange(0)
    x = np.empty((0, engine.run.space.n_var), int)
    n_excluded = 0
    try:
        while len(x) < (size or 1) and n_excluded <= MAX_EXCLUDED:
            if n_excluded:
                check_the_time()
            batch = engine.ask(None if size is None else size - len(x), only_new=True)
            if not len(batch.x):
                break
            earlier = tickets
            tickets = np.append(earlier, batch.tickets)  # all go back if a constraint raises
            allowed, g, _ = screen(objective.constraints, batch.x)
            allowed[allowed] = objective.allows(batch.x[allowed])
            tickets = np.append(earlier, batch.tickets[allowed])
            x = np.vstack([x, batch.x[allowed]])
            n_excluded += (~allowed).sum()
            # Only a result shows the engine how many residuals and equalities there are.
            has_more_than_g = objective.is_fit or objective.has_equalities
            if g is None or (has_more_than_g and not engine.run.n_evals):
                engine.exclude(batch.tickets[~allowed], None)
            else:
                engine.exclude(batch.tickets[~allowed], g[~allowed])
        if n_excluded > MAX_EXCLUDED and not len(x):
            raise CannotGoOnError(NOTHING_ALLOWED)
    except BaseException:
        engine.put_back(tickets)
        raise
    return Batch(tickets, x)


def reopen_the_allowed(engine: Engine, objective: Objective) -> None:
    """Let a resumed run try the points that it had excluded, and that its rules now allow."""
    record = engine.run.evaluations
    rows = record._rows_with(EXCLUDED)
    if len(rows) and objective.keeps_feasible:
        x = engine.run.space.legal(record._table["x"][rows])
        allowed, _, _ = screen(objective.constraints, x)
        allowed[allowed] = objective.allows(x[allowed])
        record._set_status(rows[allowed], SET_ASIDE)
