"""The ask/tell engine. It hands out points and takes results, and never calls an objective."""

from __future__ import annotations

import copy
import weakref
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bfo_plugins._assembly.hooks import Hooks
from bfo_plugins._assembly.parts import Part, copies
from bfo_plugins._assembly.recipe import DEFAULT_PRESET, Recipe
from bfo_plugins._engine import checkpoint
from bfo_plugins._engine.cycle import Cycle
from bfo_plugins._engine.dispatch import Dispatcher
from bfo_plugins._engine.interrupts import uninterrupted
from bfo_plugins._engine.ledger import COLONY, Candidate, Ledger, Round
from bfo_plugins._engine.outcome import outcome_of
from bfo_plugins._engine.results import Best, Front, Results, improvements
from bfo_plugins._state.account import Account, searches_table
from bfo_plugins._state.checks import number, whole
from bfo_plugins._state.points import Estimate, Points
from bfo_plugins._state.run import Run
from bfo_plugins._state.space import Array, Space, reflect
from bfo_plugins._state.visited import Visited


class Batch(NamedTuple):
    """Points to evaluate.

    Attributes:
        tickets: the number under which to tell each point's result.
        x: the points, a row each.
    """

    tickets: Array
    x: Array


class Engine:
    """One run of a colony, driven from outside. It can be pickled between any two calls.

    Args:
        bounds: a (lower, upper) pair for each variable, a ``scipy.optimize.Bounds``, a
            ``Permutation`` or a ``Space``. With ``x0``, None or infinity leaves a side open.
        preset: a preset's name, a ``Preset`` or a ``Recipe``.
        seed: anything that ``numpy.random.default_rng`` takes.
        max_evals: how many points ``ask`` gives in all. It can be raised later.
        x0: a point, or rows of points, to evaluate first.
        integrality: flags the integer variables.
        categorical: flags the integer variables whose values have no order.
        log: flags the variables on a logarithmic scale.
        n_obj: how many objectives there are, from 1 to 10.
        n_ineq, n_eq: how many constraints there are; by default, as the results show.
        progress: if a number, schedules read this attribute, which you keep up to date from 0 to
            1, and not the spent share of ``max_evals``.
        **options: ``pop_size``, ``plugins``, slots and mechanism parameters; see ``Recipe``.

    Attributes:
        n_evals: how many asked points have been told.
        n_iterations: how often there has been something to report: at the end of each generation,
            and whenever searches beside the colony have spent as much as a tumble would.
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
        log: ArrayLike | None = None,
        n_obj: int = 1,
        n_ineq: int | None = None,
        n_eq: int | None = None,
        progress: float | None = None,
        **options: Any,
    ) -> None:
        recipe = Recipe.of(preset, options, Engine)
        space = bounds
        if not isinstance(space, Space):
            stretch = recipe.stretch and not (n_ineq or n_eq)
            space = Space(bounds, integrality, categorical, log=log, guess=x0, stretch=stretch)
        self.max_evals = None if max_evals is None else whole("max_evals", max_evals)
        self.progress = None if progress is None else number("progress", progress, 0, 1)
        if max_evals is None and progress is None:
            recipe.refuse_schedules("max_evals")
        n_obj, size = recipe.check_objectives(n_obj), recipe.colony_size(space.dim)
        self.run = Run(space, np.random.default_rng(seed), size, n_obj)
        self.run.traits.noisy = recipe.noisy
        self.n_evals = self.n_iterations = self._n_searched = self._n_generations = 0
        self._results = Results(n_ineq, n_eq, recipe.equality_tolerance, recipe.front_size)
        starts = space.starts("x0", np.empty((0, space.n_var)) if x0 is None else x0)
        self._assemble(copies(recipe._parts), starts)

    def _assemble(self, parts: list[Part], x0: Array) -> None:
        run = self.run
        self._parts, self._hooks = parts, Hooks([part.plugin for part in parts])
        run._judge = self._hooks
        run._memory = None if run.space.real.any() else Visited(run.space)
        self._cycle = Cycle(run, self._hooks, run.space.encode(x0))
        self._ledger = Ledger(run.space)
        self._dispatcher = Dispatcher(self._cycle, self._hooks, self._ledger, parts, x0)
        self._unused: dict[int, Array] = {}
        self._charged: dict[str, int] = {}
        # A suspended optimiser may keep its own search alive, which the collector cannot see.
        weakref.finalize(self, run._suspended.clear)

    @property
    def best(self) -> Best | None:
        """The best result so far, or None if none was finite. For one objective only.

        Under noise it is the estimate of the best design, with the means of its values.
        """
        if self.run.n_obj > 1:
            raise ValueError("With several objectives there is no one best: read engine.front")
        estimate = self._estimate()
        return self._results.as_best(self.run, estimate) if estimate else self._results.best

    @property
    def best_error(self) -> float:
        """The standard error of ``best.f``: 0 without noise, and NaN if nothing estimates it."""
        estimate = self._estimate()
        return estimate.error if estimate else np.nan if self.run.noisy else 0.0

    def _estimate(self) -> Estimate | None:
        if not self.run.noisy or self.run.n_obj > 1:
            return None
        estimate = self._hooks.estimate(run=self.run)
        if estimate is not None and not isinstance(estimate, Estimate):
            raise self._hooks.estimate.fault(f"a {type(estimate).__name__}, not an Estimate")
        return estimate

    @property
    def front(self) -> Front | None:
        """Up to ``front_size`` well spread points of the front, or None if no result was finite."""
        return self._results.front(self.run, self.best if self.run.n_obj == 1 else None)

    @property
    def outcome(self) -> str:
        """Says whether a feasible point has been found, and what else the user should know."""
        return self._verdict()[1]

    @property
    def success(self) -> bool:
        """A feasible point has been found, and it has not run off toward an open bound."""
        return self._verdict()[0]

    def _verdict(self) -> tuple[bool, str]:
        return outcome_of(self.run, self.best if self.run.n_obj == 1 else None, self.best_error)

    @property
    def searches(self) -> Array:
        """Who spent what, as a table with the columns ``name``, ``n_evals`` and ``n_improved``.

        It has a row for the colony, for each search that has spent any evaluation, and for each
        that was added by name or as an object. ``n_improved`` counts the results that were a new
        best, or joined the front.
        """
        charged, rows = dict(self._charged), []
        for one in self.accounts:
            n_evals = one.n_evals - one.n_free + charged.pop(one.registered, 0)
            if n_evals or not one.listed_in:
                rows.append((one.registered, n_evals, one.n_improved))
        return searches_table([*rows, *((name, n, 0) for name, n in charged.items())])

    @property
    def accounts(self) -> list[Account]:
        """What the colony and each search have spent, and what that gained."""
        return self._dispatcher.accounts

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
        self._dispatcher.raise_error()
        room = np.inf if self.max_evals is None else self.max_evals - ledger.n_asked
        if room <= 0:
            return Batch(np.arange(0), np.empty((0, self.run.space.n_var)))
        if COLONY not in ledger.rounds:  # a schedule stands still while the colony's batch is out
            self._note_progress()
        n_out = ledger.n_asked - self.n_evals - len(ledger.lost)
        self.run.traits.in_flight = max(n_out, 0) + (wanted or 1)
        self.run.n_left = room
        if self.max_evals is None and self.progress:
            self.run.n_left = self.run.n_evals * max(1 / self.progress - 1, 0.0)
        with np.errstate(all="ignore"):
            source = None if ledger.returned else self._dispatcher.next_source()
            if isinstance(source, Round) and (wanted or 0) <= source.n_unissued:
                batch = Batch(*self._issue(source, int(min(wanted or source.n_unissued, room))))
            else:
                n = wanted or len(ledger.returned) or len(self.run.colony) or self.run.pop_size
                batch = self._gather(source, int(min(n, room)))
        ledger.n_asked += len(batch.x)
        return batch

    def askers(self, tickets: ArrayLike) -> list[str]:
        """Who asked for each of these ``tickets``, which are still out: "colony", or a search."""
        tickets = np.array(tickets, dtype=np.int64, ndmin=1)
        if batch := self._ledger.whole_round(tickets):
            return [self.accounts[batch.owner].registered] * len(tickets)
        places = map(self._ledger.place_of, tickets.tolist())
        return [self.accounts[place.owner].registered for place in places]

    def wants_repeats(self, tickets: ArrayLike) -> Array:
        """Flags those of the ``tickets`` to evaluate even if their point has been evaluated before.

        Those are all under noise, and else those of a search that sets ``repeats_points``.
        """
        tickets = np.array(tickets, dtype=np.int64, ndmin=1)
        owners = [self._ledger.place_of(ticket).owner for ticket in tickets.tolist()]
        repeating = self._dispatcher.repeating_owners
        return np.array([self.run.noisy or owner in repeating for owner in owners], dtype=bool)

    def tell(
        self,
        tickets: ArrayLike,
        f: ArrayLike,
        g: ArrayLike | None = None,
        h: ArrayLike | None = None,
        *,
        x: ArrayLike | None = None,
        residuals: ArrayLike | None = None,
        counted: bool = True,
    ) -> None:
        """Give the results of any asked points, in any order.

        Args:
            tickets: one ticket or several.
            f: their objective values; with several objectives, a row for each point. NaN, None and
                +inf mean that the evaluation failed.
            g: a row of inequality values for each, satisfied where at most 0.
            h: a row of equality values for each, satisfied within ``equality_tolerance`` of 0.
            x: what was really evaluated, if it is not what was asked. NaN marks a variable that
                played no part, such as a parameter of a branch that was not taken.
            residuals: in a fit, a row for each whose squares add up to twice ``f``.
            counted: False if the values were known already, so that they cost no evaluation.
        """
        tickets = np.array(tickets, dtype=np.int64, ndmin=1)
        if not len(tickets):
            return
        batch = self._ledger.whole_round(tickets)
        position, asked = (batch.position, batch.x) if batch else self._ledger.owed(tickets)
        if x is not None:
            asked = self._really_evaluated(x, tickets, asked)
            position = self.run.space.amend(position, asked)
        with np.errstate(all="ignore"), uninterrupted:
            best = self.run.best
            points = self._results.read(self.run, position, asked, tickets, f, g, h, residuals)
            if counted:
                self.n_evals += len(tickets)
            else:
                self._refund(tickets)
            self._file(tickets, points, batch, best)

    def exclude(self, tickets: ArrayLike, g: ArrayLike | None = None) -> None:
        """Say that the points of these ``tickets`` break a constraint, and were not evaluated.

        They do not count against ``max_evals``. ``g`` is as for ``tell``, with NaN for the
        inequalities that were not computed.
        """
        tickets = np.array(tickets, dtype=np.int64, ndmin=1)
        if len(tickets):
            with np.errstate(all="ignore"):
                points = self._results.excluded(self.run, self._ledger.owed(tickets)[0], tickets, g)
                self._refund(tickets)
                self._file(tickets, points, None, self.run.best)

    def _charge(self, search: str) -> None:
        """Count an evaluation that was not asked for against the budget."""
        self.n_evals += 1
        self._ledger.n_asked += 1
        self._charged[search] = self._charged.get(search, 0) + 1

    def _refund(self, tickets: Array) -> None:
        self._ledger.n_asked -= len(tickets)
        for ticket in tickets.tolist():
            self.accounts[self._ledger.place_of(ticket).owner].n_free += 1

    def adopt(
        self,
        x: ArrayLike,
        f: ArrayLike,
        g: ArrayLike | None = None,
        h: ArrayLike | None = None,
        *,
        rows: ArrayLike | None = None,
        residuals: ArrayLike | None = None,
    ) -> Array:
        """Learn from points that were evaluated elsewhere, and return tickets for them.

        They do not count against ``max_evals``. One outside the bounds is taken as failed. They
        compete for a place in the colony, or take the ``rows`` of it that you name. ``x`` has a
        point in each row, and ``f``, ``g``, ``h`` and ``residuals`` are as for ``tell``.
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
            with np.errstate(all="ignore"), uninterrupted:
                values = f, g, h, residuals, outside
                points = self._results.read(self.run, space.encode(x), x, tickets, *values)
                if points is not None:
                    self._dispatcher.declined.clear()
                    if rows is None:
                        self._take_in(points, "adopted")
                    else:
                        self.run.colony._renew(np.asarray(rows), points)
                        self._announce(points, "adopted")
        return tickets

    def put_back(self, tickets: ArrayLike) -> None:
        """Return the points of these ``tickets`` unevaluated. The next ``ask`` offers them."""
        self._ledger.put_back(np.array(tickets, dtype=np.int64, ndmin=1))

    def peek(self, seed: Any) -> Array:
        """A spare point, drawn with ``seed``, that leaves the run as it is. Adopt its result."""
        twin = copy.deepcopy(self)
        with np.errstate(all="ignore"):
            twin._cycle.found_on_newcomers()
            twin.run.rng = rng = np.random.default_rng(seed)
            position = twin._cycle.tumbles()[0][:1]
        # Some direction rules are not random, and two seeds must not give one point.
        position += max(1e-3 * twin.step_size, 1e-12) * rng.standard_normal(position.shape)
        return self.run.space.decode(reflect(position))[0]

    def _note_progress(self) -> None:
        if self.progress is not None:
            self.run.progress = min(self.progress, 1.0)
        elif self.max_evals is not None:
            self.run.progress = min(self.n_evals / self.max_evals, 1.0)

    def _issue(self, source: Round | Candidate, n: int) -> tuple[Array, Array]:
        if isinstance(source, Round):
            tickets, x = source.issue(min(n, source.n_unissued))
        else:
            tickets, x = np.array([self._ledger.add(source)]), source.x[None]
        self._dispatcher.accounts[source.owner].n_asked += len(x)
        return tickets, x

    def _gather(self, source: Round | Candidate | None, n: int) -> Batch:
        """The points that were put back, and then those of one source after another."""
        ledger = self._ledger
        tickets, ledger.returned = ledger.returned[:n], ledger.returned[n:]
        try:
            while len(tickets) < n:
                source = source or self._dispatcher.next_source()
                tickets += self._issue(source, n - len(tickets))[0].tolist()
                source = None
        except BaseException:
            ledger.returned[:0] = tickets
            raise
        return Batch(np.array(tickets), ledger.owed(np.array(tickets))[1])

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
        if self.run._visited:
            self.run._visited.add(self.run.space.legal(rows))
        return rows

    def _announce(self, points: Points, kind: str) -> None:
        unused = None
        if self._unused:
            none = np.zeros(self.run.space.dim, dtype=bool)
            unused = np.array(
                [self._unused.pop(ticket, none) for ticket in points.tickets.tolist()]
            )
        self._hooks.evaluated(run=self.run, points=points, kind=kind, unused=unused)

    def _file(
        self, tickets: Array, points: Points | None, whole: Round | None, best: Points
    ) -> None:
        """Pass results on to their owners. ``best`` is the run's best from before them."""
        run, ledger = self.run, self._ledger
        improved = None
        if points is not None and len(run.best) and run.best is not best:
            improved = improvements(run, points, best)
        alone = ledger.n_asked - self.n_evals <= len(ledger.lost)  # nothing else is out
        if whole and points is not None and alone:
            self._note_progress()
            del ledger.rounds[whole.owner]
            try:
                self._credit(whole.owner, points, best, improved)
                self._announce(points, self._kind_of(whole))
            finally:  # an observer's error must not cost the owner its results
                self._dispatcher.finish(whole.owner, points)
        else:
            places = ledger.settle(tickets)
            try:
                self._sort(points, places, best, improved)
            finally:
                self._close_batches(points is not None)
        if run.n_generations > self._n_generations or self._n_searched >= max(len(run.colony), 8):
            self.n_iterations += 1
            self._n_generations, self._n_searched = run.n_generations, 0

    def _close_batches(self, widths_are_known: bool) -> None:
        ledger = self._ledger
        for batch in list(ledger.rounds.values()) if widths_are_known else ():
            if ledger.rounds.get(batch.owner) is batch and ledger.has_waited_enough(batch):
                self._note_progress()
                self._dispatcher.finish(batch.owner, ledger.close(batch, self.run))

    def _sort(
        self,
        points: Points | None,
        places: list[Candidate | Round],
        best: Points,
        improved: Array | None,
    ) -> None:
        for row, place in enumerate(places):
            account = self.accounts[place.owner]
            account.n_evals += points is None
            account.n_improved += improved is not None and bool(improved[row])
        if points is None:
            return
        planned: dict[Round, list[int]] = {}
        loose: dict[tuple[int, str, bool], dict[int, int]] = {}
        for row, place in enumerate(places):
            if isinstance(place, Round):
                planned.setdefault(place, []).append(row)
            else:
                loose.setdefault((place.owner, place.kind, place.source >= 0), {})[row] = (
                    place.source
                )
        for batch, rows in planned.items():
            own = points[rows]
            batch.table(self.run)[own.tickets - batch.first_ticket] = own
            self._credit(batch.owner, own, best)
        for batch, rows in planned.items():
            self._announce(points[rows], self._kind_of(batch))
        for (owner, kind, has_source), sources in loose.items():
            own = points[list(sources)]
            self._credit(owner, own, best)
            self._take_in(own, kind, [*sources.values()] if has_source else None)

    def _kind_of(self, batch: Round) -> str:
        return self._cycle.stage if batch.owner == COLONY else "local"

    def _credit(
        self, owner: int, points: Points, best: Points, improved: Array | None = None
    ) -> None:
        self._dispatcher.enter(owner, points, best)
        if improved is not None:
            self.accounts[owner].n_improved += int(np.count_nonzero(improved))
        if owner != COLONY and self._cycle.stage != "local":  # there, it is part of a generation
            self._n_searched += len(points)

    def _take_in(self, points: Points, kind: str, sources: list[int] | None = None) -> None:
        self._dispatcher.scouts.spare = {}
        if kind != "local":
            self._cycle.welcome(points, None if sources is None else np.array(sources))
        self._announce(points, kind)

    def __getstate__(self) -> dict[str, Any]:
        return checkpoint.save(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        checkpoint.load(self, state)
