"""A run on one easy function, and plugins that disturb it."""

from typing import Any

import numpy as np

from bfo_plugins._engine.engine import Engine
from bfo_plugins._state.colony import Restart
from bfo_plugins._state.points import Points
from bfo_plugins._state.preset import Preset
from bfo_plugins._state.run import Run
from bfo_plugins._state.space import Array
from bfo_plugins.hookspecs import hookimpl
from bfo_plugins.testing._placing import keywords_with
from bfo_plugins.testing._problems import tilted_bowl

HOST = Preset(slots={"step": ("fixed", {"step_size": 0.05}), "swim": "limited"}, pop_size=8)
BUDGET = 1500


class Upheaval:
    """Grows, shrinks, scatters and restarts the colony, between the mechanism's own turns."""

    def __init__(self, smallest: int) -> None:
        self.smallest = smallest

    @hookimpl
    def bfo_reproduce(self, run: Run) -> Array | None:
        size = {1: 2 * run.pop_size + 1, 3: self.smallest, 5: run.pop_size}.get(run.n_steps % 7)
        return None if size is None else run.rng.integers(len(run.colony), size=size)

    @hookimpl
    def bfo_disperse(self, run: Run) -> list[int] | Restart | None:
        if run.n_steps == 16:
            return Restart(run.pop_size + 1)
        return [0] if run.n_steps % 5 == 4 else None


class Neighbour:
    """A search of two batches, which checks that the results that it gets are its own."""

    def __init__(self) -> None:
        self.asked = np.empty((0, 0))

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        assert results is None or np.array_equal(results.position, self.asked)
        size = 2 if results is None else len(results) - 1
        self.asked = run.rng.random((size, run.space.dim))
        return self.asked


class BowlRun:
    """A run of the mechanism on a tilted bowl, which checks each batch as it goes."""

    def __init__(
        self, mechanism: Any, dim: int = 3, trouble: str = "", host: Any = HOST, **options: Any
    ) -> None:
        self.lower, self.upper = np.arange(dim) - 3.0, 2.0 * np.arange(dim) + 4.0
        bounds = np.column_stack([self.lower, self.upper])
        self.engine = Engine(
            bounds,
            host,
            seed=1,
            max_evals=BUDGET,
            n_obj=1 + (trouble == "two objectives"),
            n_ineq=2 * (trouble == "constraints"),
            **keywords_with(mechanism, options),
        )
        self.trouble = trouble
        self.points: list[list[float]] = []

    def evaluate(self, x: Array) -> tuple[Array, Array | None]:
        assert ((x >= self.lower) & (x <= self.upper)).all(), "a point left the bounds"
        self.points += x.tolist()
        return self.values(x)

    def scores(self, x: Array) -> list[list[float]]:
        f, g = self.values(x)
        assert g is not None
        return np.column_stack([g.clip(0).sum(axis=1), f]).tolist()

    def values(self, x: Array) -> tuple[Array, Array | None]:
        f = tilted_bowl(x)
        if self.trouble == "failures":
            f = np.where((x[:, 0] > 2) | (np.sin(50 * x[:, -1]) > 0.8), np.nan, f)
        if self.trouble in ("constant", "all failed"):
            f = np.full(len(x), 0.0 if self.trouble == "constant" else np.nan)
        if self.trouble == "two objectives":
            f = np.column_stack([f, ((x + 1) ** 2).sum(axis=1)])
        constrained = self.trouble == "constraints"
        return f, np.column_stack([2 - x[:, 0], x[:, -1] - 3]) if constrained else None

    def run(self, until: int = BUDGET) -> "BowlRun":
        while self.engine.n_evals < until:
            tickets, x = self.engine.ask()
            self.engine.tell(tickets, *self.evaluate(x))
        return self
