"""The ask/tell engine. It hands out points and takes results, and never calls an objective."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bfo_plugins._checkpoint import stamped, unstamped
from bfo_plugins._checks import number, whole
from bfo_plugins._cycle import Cycle
from bfo_plugins._hooks import Hooks
from bfo_plugins._ledger import Ledger, Round
from bfo_plugins._points import Points
from bfo_plugins._recipe import DEFAULT_PRESET, Recipe
from bfo_plugins._results import Best, Results
from bfo_plugins._run import Run
from bfo_plugins._scouts import Scouts
from bfo_plugins._space import Array, Space, reflect
from bfo_plugins._visited import Visited


class Batch(NamedTuple):
    """Points to evaluate: a ticket for each row of ``x``."""

    tickets: Array
    x: Array


class Engine:
    """One run of a colony, driven from outside. It can be pickled between any two calls.

    Args:
        bounds: a (lower, upper) pair for each variable, or a ``scipy.optimize.Bounds``.
        preset: a preset's name, a ``Preset`` or a ``Recipe``.
        seed: anything that ``numpy.random.default_rng`` takes.
        max_evals: how many points ``ask`` gives in all. It can be raised later.
        x0: a point, or rows of points, to evaluate first.
        integrality: flags the integer variables.
        categorical: flags the integer variables whose values have no order.
        n_ineq, n_eq: how many constraints there are; by default, as the results show.
        progress: if a number, schedules read this attribute, which you keep up to date from 0 to
            1, and not the spent share of ``max_evals``.
        **options: ``pop_size``, ``plugins``, slots and mechanism parameters; see ``Recipe``.

    Attributes:
        best: the best result so far, or None if none was finite.
        n_evals: how many asked points have been told.
        run: what the hooks see.
    """

    def __init__(
        self,
        bounds: Any,
        preset: Any = DEFAULT_PRESET,
        *,
        seed: Any = None,
        max_evals: int | None = None,
        x0: ArrayLike | None = None,
        integrality: ArrayLike | None = None,
        categorical: ArrayLike | None = None,
        n_ineq: int | None = None,
        n_eq: int | None = None,
        progress: float | None = None,
        **options: Any,
    ) -> None:
        recipe = Recipe.of(preset, options, Engine)
        space = Space(bounds, integrality, categorical)
        self.max_evals = None if max_evals is None else whole("max_evals", max_evals)
        self.progress = None if progress is None else number("progress", progress, 0, 1)
        if max_evals is None and progress is None:
            recipe.refuse_schedules("max_evals")
        hooks = Hooks(recipe.fresh_plugins())
        self.run = Run(space, np.random.default_rng(seed), hooks, recipe.colony_size(space.dim))
        self.run.noisy = recipe.noisy
        self.n_evals = 0
        self._x0 = np.empty((0, space.n_var)) if x0 is None else _starts(space, x0)
        self._cycle = Cycle(self.run, space.encode(self._x0))
        self._results = Results(n_ineq, n_eq, recipe.equality_tolerance)
        self._visited = None if recipe.noisy or space.real.any() else Visited(space)
        self._ledger = Ledger(space)
        self._scouts = Scouts(self._cycle, self._ledger, self._visited)
        self._unused: dict[int, Array] = {}

    @property
    def best(self) -> Best | None:
        return self._results.best

    @property
    def step_size(self) -> float:
        """The mean step of the latest tumble, as a share of the range."""
        return self._cycle.step_size

    def ask(self, n: int | None = None) -> Batch:
        """Return ``n`` points, or by default all that the colony wants next. Never blocks.

        Beyond what the colony wants, and while a batch is out, it gives further distinct points.
        It gives fewer than asked only at the end of ``max_evals``.
        """
        wanted = None if n is None else whole("n", n)
        ledger = self._ledger
        room = np.inf if self.max_evals is None else self.max_evals - ledger.n_asked
        if room <= 0:
            return Batch(np.arange(0), np.empty((0, self.run.space.n_var)))
        with np.errstate(all="ignore"):
            batch = self._current_round()
            ready = len(ledger.returned) + batch.n_unissued
            n = int(min(wanted or ready or len(self.run.colony) or self.run.pop_size, room))
            if n <= ready and not ledger.returned:
                tickets = batch.issue(n)
                x = batch.x[tickets - batch.first_ticket]
            else:
                tickets = np.array([self._next_ticket() for _ in range(n)])
                x = ledger.owed(tickets)[1]
        ledger.n_asked += n
        return Batch(tickets, x)

    def tell(
        self,
        tickets: ArrayLike,
        f: ArrayLike,
        g: ArrayLike | None = None,
        h: ArrayLike | None = None,
        *,
        x: ArrayLike | None = None,
    ) -> None:
        """Give the results of any asked points, in any order.

        Args:
            tickets: one ticket or several.
            f: their objective values. NaN, None and +inf mean that the evaluation failed.
            g: a row of inequality values for each, satisfied where at most 0.
            h: a row of equality values for each, satisfied within ``equality_tolerance`` of 0.
            x: what was really evaluated, if it is not what was asked. NaN marks a variable that
                played no part, such as a parameter of a branch that was not taken.
        """
        tickets = np.array(tickets, dtype=np.int64, ndmin=1)
        if not len(tickets):
            return
        ledger, batch = self._ledger, self._ledger.round
        complete = batch is not None and not ledger.returned and batch.is_exactly(tickets)
        position, asked = (batch.position, batch.x) if batch and complete else ledger.owed(tickets)
        if x is not None:
            asked = self._really_evaluated(x, tickets, asked)
            position = self.run.space.amend(position, asked)
        with np.errstate(all="ignore"):
            points = self._results.read(self.run, position, asked, tickets, f, g, h)
            self.n_evals += len(tickets)
            if points is None:
                ledger.settle(tickets)
            elif complete:
                ledger.round = None
                self._announce(points, self._cycle.stage)
                self._move_on(points)
            else:
                self._file(points)

    def adopt(
        self, x: ArrayLike, f: ArrayLike, g: ArrayLike | None = None, h: ArrayLike | None = None
    ) -> Array:
        """Learn from points that were evaluated elsewhere, and return tickets for them.

        They do not count against ``max_evals``. One outside the bounds is taken as failed.
        """
        space = self.run.space
        x = space.rows("x", x, allow_nan=True)
        tickets = self._ledger.reserve(len(x)) + np.arange(len(x))
        if len(x):
            anywhere = self.run.rng.random((len(x), space.dim)) if np.isnan(x).any() else None
            x = self._really_evaluated(
                x, tickets, x if anywhere is None else space.decode(anywhere)
            )
            outside: Any = ((x < space.lower) | (x > space.upper)).any(axis=1)
            with np.errstate(all="ignore"):
                points = self._results.read(self.run, space.encode(x), x, tickets, f, g, h, outside)
                if points is not None:
                    self._take_in(points, "adopted")
        return tickets

    def put_back(self, tickets: ArrayLike) -> None:
        """Return asked points unevaluated. The next ``ask`` offers them again."""
        self._ledger.put_back(np.array(tickets, dtype=np.int64, ndmin=1))

    def peek(self, seed: Any) -> Array:
        """A spare point, drawn with ``seed``, that leaves the run as it is. Adopt its result."""
        twin = copy.deepcopy(self)
        with np.errstate(all="ignore"):
            twin._current_round()
            twin.run.rng = rng = np.random.default_rng(seed)
            position = twin._cycle.tumbles()[0][:1]
        # Some direction rules are not random, and two seeds must not give one point.
        position += max(1e-3 * twin.step_size, 1e-12) * rng.standard_normal(position.shape)
        return self.run.space.decode(reflect(position))[0]

    def _current_round(self) -> Round:
        while self._ledger.round is None:
            self._open_round()
        return self._ledger.round

    def _next_ticket(self) -> int:
        ledger = self._ledger
        if ledger.returned:
            return ledger.returned.pop(0)
        if not self._current_round().n_unissued and self._cycle.is_impatient():
            self._move_on(ledger.close(len(self.run.slack)))
        batch = self._current_round()
        return int(batch.issue(1)[0]) if batch.n_unissued else ledger.add(self._scouts.send())

    def _open_round(self) -> None:
        run = self.run
        if self.progress is not None:
            run.progress = min(self.progress, 1.0)
        elif self.max_evals is not None:
            run.progress = min(self.n_evals / self.max_evals, 1.0)
        position = self._cycle.plan()
        if position is None:
            return
        # A local search needs exactly the points that it asks for.
        if self._visited and self._cycle.stage != "local":
            kept = len(self._x0)
            self._visited.add(self._x0)
            position = np.vstack([position[:kept], self._visited.freshen(position[kept:], run.rng)])
        x = run.space.decode(position)
        if self._visited and self._cycle.stage == "local":
            self._visited.add(x)
        if len(self._x0):
            x[: len(self._x0)], self._x0 = self._x0, self._x0[:0]  # exact, not through the cube
        self._ledger.round = Round(self._ledger.reserve(len(x)), position, x)

    def _really_evaluated(self, x: ArrayLike, tickets: Array, fallback: Array) -> Array:
        rows = self.run.space.rows("x", x, allow_nan=True)
        if len(rows) != len(tickets):
            raise ValueError(
                f"x must have a row for each of {len(tickets)} tickets, not {len(rows)}"
            )
        unused = np.isnan(rows)
        if unused.any():
            flags = self.run.space.coordinates_of(unused)
            self._unused.update(zip(tickets.tolist(), flags, strict=True))
        rows = np.where(unused, fallback, rows)
        if self._visited:
            self._visited.add(self.run.space.legal(rows))
        return rows

    def _announce(self, points: Points, kind: str) -> None:
        unused = None
        if self._unused:
            none = np.zeros(self.run.space.dim, dtype=bool)
            unused = np.array(
                [self._unused.pop(ticket, none) for ticket in points.tickets.tolist()]
            )
        self.run._hooks.call("bfo_evaluated", run=self.run, points=points, kind=kind, unused=unused)

    def _file(self, points: Points) -> None:
        """Sort results that are not simply the whole of the open batch."""
        ledger = self._ledger
        candidates = ledger.settle(points.tickets)
        planned = [row for row, candidate in enumerate(candidates) if candidate is None]
        if ledger.round and planned:
            ledger.round.record(points[planned])
            self._announce(points[planned], self._cycle.stage)
        groups: dict[tuple[str, bool], dict[int, int]] = {}
        for row, candidate in enumerate(candidates):
            if candidate:
                groups.setdefault((candidate.kind, candidate.source >= 0), {})[row] = (
                    candidate.source
                )
        for (kind, has_source), sources in groups.items():
            self._take_in(points[list(sources)], kind, [*sources.values()] if has_source else None)
        if ledger.has_waited_enough():
            self._move_on(ledger.close(len(self.run.slack)))

    def _take_in(self, points: Points, kind: str, sources: list[int] | None = None) -> None:
        self._scouts.spare = []
        self._cycle.welcome(points, None if sources is None else np.array(sources))
        self._announce(points, kind)

    def _move_on(self, results: Points) -> None:
        self._scouts.spare, self._scouts.taken = [], set()
        self._cycle.absorb(results)
        self._open_round()  # or end the generation, so that drivers see that at once

    def __getstate__(self) -> dict[str, Any]:
        return stamped(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(unstamped(state))


def _starts(space: Space, x0: ArrayLike) -> Array:
    rows = space.rows("x0", x0)
    for row, i in np.argwhere((rows < space.lower) | (rows > space.upper)):
        raise ValueError(
            f"x0 is outside the bounds: variable {i} is {rows[row, i]}, not in "
            f"[{space.lower[i]}, {space.upper[i]}]"
        )
    return space.legal(rows)
