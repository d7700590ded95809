"""The ask/tell engine. It hands out points and takes results, and never calls an objective."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bfo_plugins._checks import number, whole
from bfo_plugins._cycle import Cycle
from bfo_plugins._hooks import Hooks
from bfo_plugins._ledger import Candidate, Round
from bfo_plugins._points import Points
from bfo_plugins._recipe import DEFAULT_PRESET, Recipe
from bfo_plugins._results import Best, Results
from bfo_plugins._run import Run
from bfo_plugins._space import Array, Space, reflect
from bfo_plugins._visited import Visited

CHECKPOINT_FORMAT = 1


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
        n_ineq, n_eq: how many constraints there are; by default, as in the first result.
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
        self._round: Round | None = None
        self._loose: dict[int, Candidate] = {}
        self._spare: list[tuple[Array, int]] = []
        self._returned: list[int] = []
        self._unused: dict[int, Array] = {}
        self._n_tickets = 0
        self._n_asked = 0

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
        room = np.inf if self.max_evals is None else self.max_evals - self._n_asked
        if room <= 0:
            return Batch(np.arange(0), np.empty((0, self.run.space.n_var)))
        with np.errstate(all="ignore"):
            batch = self._current_round()
            ready = len(self._returned) + len(batch) - batch.n_issued
            n = int(min(wanted or ready or len(self.run.colony) or self.run.pop_size, room))
            if n <= ready and not self._returned:
                tickets = batch.issue(n)
                x = batch.x[tickets - batch.first_ticket]
            else:
                tickets = np.array([self._next_ticket() for _ in range(n)])
                x = self._owed(tickets)[1]
        self._n_asked += n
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
        batch = self._round
        complete = batch is not None and not self._returned and _is_all_of(batch, tickets)
        position, asked = (batch.position, batch.x) if batch and complete else self._owed(tickets)
        if x is not None:
            asked = self._really_evaluated(x, tickets, asked)
            position = self.run.space.amend(position, asked)
            if self._visited:
                self._visited.add(self.run.space.legal(asked))
        with np.errstate(all="ignore"):
            points = self._results.read(self.run, position, asked, tickets, f, g, h)
            self.n_evals += len(tickets)
            if complete:
                self._announce(points, self._cycle.stage)
                self._close_round(points)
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
        tickets = self._n_tickets + np.arange(len(x))
        if np.isnan(x).any():
            x = self._really_evaluated(
                x, tickets, space.decode(self.run.rng.random((len(x), space.dim)))
            )
        if len(x):
            outside: Any = ((x < space.lower) | (x > space.upper)).any(axis=1)
            with np.errstate(all="ignore"):
                points = self._results.read(self.run, space.encode(x), x, tickets, f, g, h, outside)
                self._n_tickets += len(x)
                if self._visited:
                    self._visited.add(space.legal(x[~outside]))
                self._take_in(points, "adopted")
        return tickets

    def put_back(self, tickets: ArrayLike) -> None:
        """Return asked points unevaluated. The next ``ask`` offers them again."""
        tickets = np.array(tickets, dtype=np.int64, ndmin=1)
        self._owed(tickets)
        fresh = [ticket for ticket in tickets.tolist() if ticket not in self._returned]
        self._returned += fresh
        self._n_asked -= len(fresh)

    def peek(self, seed: Any) -> Array:
        """A spare point, drawn with ``seed``, that leaves the run as it is. Adopt its result."""
        twin = copy.deepcopy(self)
        twin.run.rng, twin._spare = np.random.default_rng(seed), []
        with np.errstate(all="ignore"):
            return twin._loose[twin._scout(twin._current_round())].x

    def _current_round(self) -> Round:
        while self._round is None:
            self._open_round()
        return self._round

    def _next_ticket(self) -> int:
        if self._returned:
            return self._returned.pop(0)
        batch = self._current_round()
        if batch.n_issued == len(batch) and self._cycle.is_impatient():
            self._stop_waiting(batch)
            batch = self._current_round()
        return int(batch.issue(1)[0]) if batch.n_issued < len(batch) else self._scout(batch)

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
        self._round = Round(self._n_tickets, position, x)
        self._n_tickets += len(x)

    def _scout(self, batch: Round) -> int:
        space, rng = self.run.space, self.run.rng
        if not self._spare:
            positions, sources = self._cycle.scouts()
            self._spare = list(zip(positions, sources.tolist(), strict=True))[::-1]
        position, source = self._spare.pop()
        if self._visited:
            position = self._visited.freshen(position[None], rng)[0]
        x = space.decode(position[None])[0]
        if not batch.keys:
            batch.keys = {row.tobytes() for row in batch.x}
            batch.keys.update(candidate.x.tobytes() for candidate in self._loose.values())
        spread = max(self.step_size, 1e-12) / np.sqrt(space.dim)
        while x.tobytes() in batch.keys and spread < 100:
            position = reflect(position + spread * rng.standard_normal(space.dim))
            x, spread = space.decode(position[None])[0], 4 * spread
        batch.keys.add(x.tobytes())
        self._loose[self._n_tickets] = Candidate(position, x, "scout", source)
        self._n_tickets += 1
        return self._n_tickets - 1

    def _owed(self, tickets: Array) -> tuple[Array, Array]:
        """The positions and variables behind tickets whose results are still owed."""
        batch, space = self._round, self.run.space
        if tickets.ndim != 1 or len(set(tickets.tolist())) != len(tickets):
            raise ValueError("The tickets must be a flat list, with none given twice")
        position, x = np.empty((len(tickets), space.dim)), np.empty((len(tickets), space.n_var))
        for i, ticket in enumerate(tickets.tolist()):
            if ticket in self._loose:
                position[i], x[i] = self._loose[ticket][:2]
            elif batch and batch.owes(ticket):
                row = ticket - batch.first_ticket
                position[i], x[i] = batch.position[row], batch.x[row]
            else:
                raise ValueError(f"Ticket {ticket} was never asked for, or has been told already")
        return position, x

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
        return np.where(unused, fallback, rows)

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
        tickets, batch = points.tickets.tolist(), self._round
        for ticket in set(self._returned).intersection(tickets):
            self._returned.remove(ticket)
            self._n_asked += 1
        loose = [self._loose.pop(ticket, None) for ticket in tickets]
        planned = [i for i, candidate in enumerate(loose) if candidate is None]
        if batch and planned:
            batch.record(points[planned])
            self._announce(points[planned], self._cycle.stage)
        for kind, sourced in (("scout", True), ("scout", False), ("late", False)):
            group = {
                i: candidate.source
                for i, candidate in enumerate(loose)
                if candidate and candidate.kind == kind and (candidate.source >= 0) == sourced
            }
            if group:
                sources = np.array(list(group.values())) if sourced else None
                self._take_in(points[list(group)], kind, sources)
        if batch is None or batch.n_issued < len(batch):
            return
        batch.n_overtaken += len(tickets) - len(planned)
        # Stop waiting once every worker could have finished thrice. Stragglers still count later.
        recent = sum(ticket >= batch.first_ticket for ticket in self._loose)
        n_missing = int((~batch.answered).sum())
        if not n_missing or batch.n_overtaken > 3 * (recent + n_missing) + 4:
            self._stop_waiting(batch)

    def _stop_waiting(self, batch: Round) -> None:
        self._loose.update(batch.stragglers())
        self._close_round(batch.table(len(self.run.slack)))

    def _take_in(self, points: Points, kind: str, sources: Array | None = None) -> None:
        self._spare = []
        self._cycle.welcome(points, sources)
        self._announce(points, kind)

    def _close_round(self, points: Points) -> None:
        self._round, self._spare = None, []
        self._cycle.absorb(points)
        self._open_round()  # or end the generation, so that drivers see that at once

    def __getstate__(self) -> dict[str, Any]:
        return {"format": CHECKPOINT_FORMAT, **vars(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("format", None)
        if version != CHECKPOINT_FORMAT:
            raise ValueError(
                f"This checkpoint has format {version}, and this release reads format "
                f"{CHECKPOINT_FORMAT}: upgrade bfo-plugins"
            )
        vars(self).update(state)


def _is_all_of(batch: Round, tickets: Array) -> bool:
    return (
        batch.results is None
        and tickets.shape == (batch.n_issued,) == (len(batch),)
        and tickets.tolist() == list(range(batch.first_ticket, batch.first_ticket + len(batch)))
    )


def _starts(space: Space, x0: ArrayLike) -> Array:
    rows = space.rows("x0", x0)
    for row, i in np.argwhere((rows < space.lower) | (rows > space.upper)):
        raise ValueError(
            f"x0 is outside the bounds: variable {i} is {rows[row, i]}, not in "
            f"[{space.lower[i]}, {space.upper[i]}]"
        )
    return space.legal(rows)
