"""Points that meet the constraints with ``keep_feasible``, found without the objective."""

from typing import Any

import numpy as np

from bfo_plugins._engine.engine import Batch, Engine
from bfo_plugins._running.constraints import screen
from bfo_plugins._running.objective import Objective
from bfo_plugins._state.space import Array, Space

MAX_EXCLUDED = 50_000  # points in a row, before a run gives up


class NothingAllowedError(Exception):
    """No point turns up that meets the constraints with ``keep_feasible``."""


def allowed_start(objective: Objective, space: Space, x0: Any, rng: np.random.Generator) -> Array:
    """A point that the objective may be called at, found from the constraints alone."""
    engine = Engine(space, seed=rng, x0=x0, surrogate_evals=0, noisy=False)
    while engine.n_evals < MAX_EXCLUDED:
        tickets, x = engine.ask()
        allowed, _, g = screen(objective.constraints, x)
        if allowed.any():
            return x[allowed.argmax()]
        engine.tell(tickets, *([None] * len(x),) if np.isnan(g).all() else (np.zeros(len(x)), g))
    raise NothingAllowedError


def allowed_batch(engine: Engine, objective: Objective, size: int | None) -> Batch:
    """The next points. Those that break a constraint with ``keep_feasible`` are handed back."""
    if not objective.constraints or not any(
        constraint.kept.any() for constraint in objective.constraints
    ):
        return engine.ask(size)
    tickets, x, n_excluded = np.arange(0), np.empty((0, engine.run.space.n_var), int), 0
    try:
        while len(x) < (size or 1) and len((batch := engine.ask(size and size - len(x))).x):
            n_before = len(x)
            tickets = np.append(tickets, batch.tickets)
            allowed, g, _ = screen(objective.constraints, batch.x)
            tickets = np.append(tickets[:n_before], batch.tickets[allowed])
            x, n_excluded = np.vstack([x, batch.x[allowed]]), n_excluded + (~allowed).sum()
            is_usable = g is not None and (engine.run.n_evals or not objective.is_fit)
            engine.exclude(batch.tickets[~allowed], g[~allowed] if is_usable else None)  # type: ignore[index]
            if n_excluded > MAX_EXCLUDED:
                if not len(x):
                    raise NothingAllowedError
                break
    except BaseException:
        engine.put_back(tickets)
        raise
    return Batch(tickets, x)
