"""The ask/tell engine. It hands out points and takes results, and never calls an objective.

``ask`` takes its points from the present *stage*: the ``Survey``, if a guess has to set a scale,
and then ``Foraging``, where the colony and the searches work. Only the points of ``Earlier``, which
check results from elsewhere, go before those. The ``Ledger`` gives each point a ticket. A point
that has been evaluated before is answered from the record, and the stage is asked for another.

``tell`` writes the results into the record (``Evaluations``), lets them compete for the ``Answer``,
and passes them to the stage, which files each with whoever asked for it.
"""

from __future__ import annotations

import copy
import weakref
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bfo_plugins._assembly.hooks import Hooks
from bfo_plugins._assembly.parts import Part, copies, renewed
from bfo_plugins._assembly.recipe import DEFAULT_PRESET, Recipe
from bfo_plugins._engine import checkpoint, untried
from bfo_plugins._engine.answer import Answer, Best, Front, as_a_front, estimated_best, improvements
from bfo_plugins._engine.earlier import Earlier
from bfo_plugins._engine.foraging import Foraging
from bfo_plugins._engine.interrupts import uninterrupted
from bfo_plugins._engine.ledger import (
    COLONY,
    NO_SOURCE,
    Batch,
    Delivery,
    Ledger,
    LoosePoint,
    OpenBatch,
)
from bfo_plugins._engine.outcome import Ending, Verdict, has_reached, verdict_of
from bfo_plugins._engine.reading import outside_the_space, read_values
from bfo_plugins._engine.searches import new_accounts
from bfo_plugins._engine.survey import Survey
from bfo_plugins._formats import State
from bfo_plugins._problem.checks import generator_of, number, whole
from bfo_plugins._problem.space import Array, Space, reflect
from bfo_plugins._state.account import Account, searches_table
from bfo_plugins._state.evaluations import (
    ADOPTED,
    EARLIER,
    EXCLUDED,
    MEASURED,
    SET_ASIDE,
    Details,
    Evaluations,
    Values,
)
from bfo_plugins._state.points import Estimate, Points
from bfo_plugins._state.run import Run
from bfo_plugins._state.traits import Traits

LEAST_ITERATION = 8  # evaluations by searches that count as an iteration, however small the colony
MOST_IN_VAIN = 30  # batches in a row with no new point, after which one is drawn at random
PEEK_JITTER = 1e-3  # of the colony's step

Repair = Callable[[Array], Array]


class Engine:
    """One run of a colony, driven from outside. It can be pickled between any two calls.

    Args:
        bounds: a (lower, upper) pair for each variable, a ``scipy.optimize.Bounds``, a
            ``Permutation`` or a ``Space``. With ``x0``, None or infinity leaves a side open.
        preset: a preset's name, a ``Preset`` or a ``Recipe``.
        seed: anything that ``numpy.random.default_rng`` takes, or a ``RandomState``.
        max_evals: how many points ``ask`` gives in all. It can be raised later.
        x0: a point, or rows of points, to evaluate first.
        integrality: flags the integer variables.
        categorical: flags the integer variables whose values have no order.
        log: flags the variables on a logarithmic scale.
        n_obj: how many objectives there are, from 1 to 10.
        n_ineq, n_eq: how many constraints there are; by default, as the results show.
        progress: if a number, schedules read this attribute, which you keep up to date from 0 to
            1, and not the spent share of ``max_evals``.
        traits: what you know of the problem, and of how you will ask, before the first result.
        **options: ``pop_size``, ``plugins``, slots and mechanism parameters; see ``Recipe``.

    Attributes:
        n_iterations: how often there has been something to report: at the end of each generation,
            and whenever searches beside the colony have spent as much as a tumble would.
        run: what the hooks see. A new one takes its place when the survey ends, and if the function
            changes.

    Example:
        >>> from bfo_plugins import Engine
        >>> engine = Engine([(-5, 5), (-5, 5)], seed=1, max_evals=100)
        >>> while engine.n_evals < 100:
        ...     tickets, x = engine.ask()
        ...     engine.tell(tickets, ((x - [1, 2]) ** 2).sum(axis=1))
        >>> engine.best.x.round(3).tolist()
        [1.0, 2.0]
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
        traits: Traits | None = None,
        **options: Any,
    ) -> None:
        recipe = Recipe.of(preset, options, Engine)
        space = bounds
        if not isinstance(space, Space):
            stretch = recipe.stretch and not (n_ineq or n_eq)
            space = Space(bounds, integrality, categorical, log=log, guess=x0, stretch=stretch)
        if recipe.survey:
            space = space._with(follows_the_guess=True)
        n_obj = recipe.check_objectives(n_obj)
        record = Evaluations(space.n_var, n_obj, recipe.equality_tolerance)
        for name, keyword, width in (("g", "n_ineq", n_ineq), ("h", "n_eq", n_eq)):
            if width is not None:
                record._widths[name] = whole(keyword, width, 0)
        self.run = Run(space, generator_of(seed), recipe.colony_size(space.dim), n_obj, record)
        self.run.traits = _first_traits(traits, recipe.noisy)
        self.max_evals = None if max_evals is None else whole("max_evals", max_evals)
        self.progress = None if progress is None else number("progress", progress, 0, 1)
        if max_evals is None and progress is None:
            recipe.refuse_schedules("max_evals")

        self.n_iterations = 0
        self._n_beside = 0  # the searches' evaluations since the last iteration
        self._n_generations = 0  # as of the last iteration
        self._n_changes = 0  # of the function, which the run has followed
        self._charged: dict[str, int] = {}  # by name, evaluations that were paid for but not asked
        self._reuses = recipe.reuse
        self._answer = Answer(recipe.front_size, prefers_fresh=recipe.reuse)
        self._earlier = Earlier()
        self._plug_in(copies(recipe._parts))
        starts = space.starts("x0", np.empty((0, space.n_var)) if x0 is None else x0)
        self._begin(starts, surveys=recipe.survey and space.guessed.any())

    # The stages.

    def _plug_in(self, parts: list[Part], ledger: Ledger | None = None) -> None:
        """Let ``self.run`` work with these plugins, and with the ``ledger`` or a new one."""
        run = self.run
        self._parts = parts
        self._hooks = run._judge = hooks = Hooks([part.plugin for part in parts])
        accounts = new_accounts(hooks, parts, run.pop_size)
        self._ledger = ledger or Ledger(run.space, run.evaluations, accounts)
        searches = zip(hooks.searches, accounts[1:], strict=True)
        run._search_names = {id(search.plugin): one.registered for search, one in searches}
        # A suspended optimiser may keep its own search alive, which the collector cannot see.
        weakref.finalize(self, run._suspended.clear)

    def _begin(self, starts: Array, surveys: bool) -> None:
        self._stage: Survey | Foraging
        if surveys:
            self._stage = Survey(self.run, self._ledger, starts)
        else:
            self._stage = Foraging(self.run, self._hooks, self._ledger, starts)

    def _forage_anew(self, space: Space, parts: list[Part]) -> None:
        """Begin a run in this ``space``, and show it the results of the record that are in use."""
        with np.errstate(all="ignore"), uninterrupted:
            self.run._suspended.clear()
            self.run = run = self.run._continued_in(space)
            self._ledger.move_to(run)
            self._plug_in(parts, self._ledger)
            self._stage = stage = Foraging(run, self._hooks, self._ledger, self._stage.starts)
            if not run.n_evals:
                return
            record = run.evaluations
            confirmed = run._points_in(record._rows_with(MEASURED, ADOPTED))
            if len(confirmed):
                self._answer.consider(run, confirmed)
            kinds = {"adopted": (ADOPTED, EARLIER), "start": (MEASURED, EXCLUDED)}
            for kind, statuses in kinds.items():
                rows = record._rows_with(*statuses)
                if len(rows):
                    stage.adopt(run._points_in(rows), kind=kind)

    def _end_the_survey(self, survey: Survey, history: Array | None = None) -> None:
        self._forage_anew(self.run.space._with(units=survey.units(history)), self._parts)

    def _follow_the_change(self) -> None:
        """Start again from the best places, since all that the searches had learned is outdated."""
        run = self.run
        self._n_changes = run.evaluations.n_changes
        self._earlier.visit_the_best_of(run, run.evaluations._rows_with(SET_ASIDE))
        for account in self.accounts:
            account.history = []
            account.searching = False
        if not run.noisy:  # so that the probe looks at the new function
            run.traits = Traits(most_in_flight=run.traits.most_in_flight)
        self._forage_anew(run.space, [renewed(part) for part in self._parts])

    # What it has found, and spent.

    @property
    def n_evals(self) -> int:
        """How many asked points have been told."""
        return self.run.evaluations.n_spent

    @property
    def max_evals(self) -> int | None:
        """How many points ``ask`` gives in all. It can be raised at any time."""
        return self.run.evaluations.max_evals

    @max_evals.setter
    def max_evals(self, value: int | None) -> None:
        self.run.evaluations.max_evals = value

    @property
    def progress(self) -> float | None:
        """What schedules follow, if it is not the spent share of ``max_evals``."""
        return self.run._given_progress

    @progress.setter
    def progress(self, value: float | None) -> None:
        self.run._given_progress = value

    @property
    def best(self) -> Best | None:
        """The best result so far, or None if none was finite. For one objective only.

        Under noise it is the estimate of the best design, with the means of its values.
        """
        if self.run.n_obj > 1:
            raise ValueError("With several objectives there is no one best: read engine.front")
        estimate = self._estimate()
        return estimated_best(self.run, estimate) if estimate else self._answer.best(self.run)

    @property
    def best_error(self) -> float:
        """The standard error of ``best.f``: 0 without noise, and NaN if nothing estimates it."""
        estimate = self._estimate()
        if estimate:
            return estimate.error
        return np.nan if self.run.noisy else 0.0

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
        if self.run.n_obj > 1:
            return self._answer.front(self.run)
        best = self.best
        return None if best is None else as_a_front(best)

    @property
    def outcome(self) -> str:
        """Says whether a feasible point has been found, and what else the user should know."""
        return self._verdict(Ending()).message

    @property
    def success(self) -> bool:
        """The best is feasible, has not run off toward an open bound, and meets ``run.target``."""
        return self._verdict(Ending()).success

    def has_reached(self, target: float) -> bool:
        """Whether the best is feasible and at most ``target``; under noise, by two errors."""
        run = self.run
        is_above = run.n_obj == 1 and not run.noisy and not (run.best.f <= target).any()
        return not is_above and has_reached(target, self.best, self.best_error)

    def _verdict(self, ending: Ending) -> Verdict:
        answer = self.best if self.run.n_obj == 1 else self.front
        return verdict_of(self.run, answer, self.best_error, self._earlier, ending)

    @property
    def searches(self) -> Array:
        """Who spent what, as a table with the columns ``name``, ``n_evals`` and ``n_improved``.

        It has a row for the colony, for each search that has spent any evaluation, and for each
        that was added by name or as an object. ``n_improved`` counts the results that were a new
        best, or joined the front.
        """
        charged = dict(self._charged)
        rows = []
        for account in self.accounts:
            n_evals = account.n_evals - account.n_free + charged.pop(account.registered, 0)
            if n_evals or not account.listed_in:
                rows.append((account.registered, n_evals, account.n_improved))
        rows += [(name, n_evals, 0) for name, n_evals in charged.items()]
        return searches_table(rows)

    @property
    def accounts(self) -> list[Account]:
        """What the colony and each search have spent, and what that gained."""
        return self._ledger.accounts

    @property
    def step_size(self) -> float:
        """The mean step of the latest tumble, as a share of the range."""
        return self._stage.cycle.step_size if isinstance(self._stage, Foraging) else 0.0

    # Handing points out.

    def ask(
        self, n: int | None = None, *, repair: Repair | None = None, only_new: bool = False
    ) -> Batch:
        """Return ``n`` points, or by default all that the colony wants next. Never blocks.

        Beyond what the colony wants, and while a batch is out, it gives further distinct points.
        It gives fewer than asked only at the end of ``max_evals``. With ``forager`` or
        ``noisy=False`` it gives no point twice while others remain, except to look for noise or to
        average it.

        Args:
            repair: takes rows of points, and returns those to evaluate in their place. In any
                preset, a repaired point that has a result already is not given again.
            only_new: once no other point remains, give fewer and not the same again.
        """
        wanted = None if n is None else whole("n", n)
        reuses = self._reuses or repair is not None
        held: list[Batch] = []
        n_held = 0
        n_in_vain = 0
        try:
            with np.errstate(all="ignore"):
                while n_held < (wanted or 1) and self.run.evaluations.n_left > 0:
                    if n_in_vain >= MOST_IN_VAIN and not self._offer_a_random_point(n_in_vain):
                        if only_new:
                            break
                        reuses = False
                    elif reuses and not only_new and untried.is_used_up(self.run):
                        reuses = False
                    held.append(self._hand_out(None if wanted is None else wanted - n_held))
                    self._move(held[-1], repair)
                    if reuses:
                        held[-1] = self._without_the_known(held[-1])
                    n_held += len(held[-1].x)
                    n_in_vain = 0 if len(held[-1].x) else n_in_vain + 1
        except BaseException:  # so that the next ask offers them
            self._put_back_what_is_out(held)
            raise
        return _joined(held, self.run.space)

    def _hand_out(self, wanted: int | None) -> Batch:
        """Return the points that were put back, and then those of one source after another."""
        ledger = self._ledger
        if isinstance(self._stage, Foraging):
            self._stage.dispatcher.searches.raise_error()
        self._note_the_budget(wanted or 1)
        source = None if ledger.returned else self._next_source()
        n = int(min(wanted or self._natural_size(source), self.run.evaluations.n_left))
        parts = [ledger.issue_again(n) if source is None else ledger.issue(source, n)]
        try:
            while (n := n - len(parts[-1].x)) > 0:
                parts.append(ledger.issue(self._next_source(), n))
        except BaseException:
            self._put_back_what_is_out(parts)
            raise
        return _joined(parts, self.run.space)

    def _note_the_budget(self, n_wanted: int) -> None:
        """Tell the hooks how much is left, and how many workers there seem to be."""
        run = self.run
        ledger = self._ledger
        if COLONY not in ledger.batches:  # a schedule stands still while the colony's batch is out
            run._update_progress()
        n_out = len(run.evaluations._out) - len(ledger.lost)
        run.traits.in_flight = max(n_out, 0) + n_wanted
        run.traits.most_in_flight = max(run.traits.most_in_flight, run.traits.in_flight)
        run.n_left = run.evaluations.n_left
        if self.max_evals is None and self.progress:
            run.n_left = run.n_evals * max(1 / self.progress - 1, 0.0)

    def _next_source(self) -> OpenBatch | LoosePoint:
        if self._earlier.n_due(self.run):
            return self._earlier.next_point(self.run, self._ledger.n_tickets)
        source = self._stage.next_source()
        if source is None:
            assert isinstance(self._stage, Survey)
            self._end_the_survey(self._stage)
            return self._next_source()
        return source

    def _natural_size(self, source: OpenBatch | LoosePoint | None) -> int:
        """Return how many points to give a caller who has not said. None is what was put back."""
        if source is None:
            return len(self._ledger.returned)
        if isinstance(source, OpenBatch):
            return source.n_unissued
        if self._ledger.n_tickets == self._earlier.latest:  # the source is theirs
            return 1 + self._earlier.n_due(self.run)
        return self._stage.n_ready

    def _move(self, batch: Batch, repair: Repair | None) -> None:
        """Move points onto the linear rules, or repair them. Their owners get them as moved."""
        run = self.run
        if not (run.space.has_rules or repair):
            return
        moved = run.space._onto_the_rules(batch.x) if repair is None else repair(batch.x.copy())
        for row in np.flatnonzero((moved != batch.x).any(axis=1)):
            batch.x[row] = moved[row]
            if repair is None and untried.steers_past_repeats(run):
                batch.x[row] = untried.moved_to_a_new_point(run, moved[row])
            self._ledger.replace(int(batch.tickets[row]), batch.x[row].copy())

    def _without_the_known(self, batch: Batch) -> Batch:
        """Answer known points from the record, hold back duplicates, and return the others."""
        places, rows = self._ledger.sift(batch.tickets)
        if len(places):
            is_wasted = ~self.wants_repeats(batch.tickets[places])
            places, rows = places[is_wasted], rows[is_wasted]
        if not len(places):
            return batch
        self._ledger.hold_back(batch.tickets[places[rows < 0]].tolist())
        if (rows >= 0).any():
            self._answer_from_the_record(batch.tickets[places[rows >= 0]], rows[rows >= 0])
        return Batch(np.delete(batch.tickets, places), np.delete(batch.x, places, axis=0))

    def _answer_from_the_record(self, tickets: Array, rows: Array) -> None:
        run = self.run
        record = run.evaluations
        deliveries = self._ledger.route(tickets)
        position, _ = self._ledger.points_of(deliveries)
        is_excluded = record._table["status"][rows] == EXCLUDED
        with uninterrupted:
            record._take_back(tickets.tolist())
            points = None
            if record._widths:
                points = record._points(position, tickets, record._values(rows), is_excluded)
                if run.n_obj > 1:
                    points.f[:] = run.score(points.objectives)
                run.n_evals += int((~is_excluded).sum()) if run.n_evals else 0
            self._deliver(tickets, deliveries, points, run.best, is_paid=False)

    def _offer_a_random_point(self, n_in_vain: int) -> bool:
        """Put an untried point first in line. False if there is none, or a repair undoes each."""
        x = untried.any_untried_point(self.run) if n_in_vain < 2 * MOST_IN_VAIN else None
        if x is not None:
            self.put_back(self._expect(x[None]))
        return x is not None

    def _expect(self, x: Array) -> list[int]:
        """Take the rows of ``x`` as being out, although nobody has asked for them."""
        positions = self.run.space.encode(x)
        spare = [
            LoosePoint(*one, "scout", NO_SOURCE, COLONY) for one in zip(positions, x, strict=True)
        ]
        return [int(self._ledger.issue(point, 1).tickets[0]) for point in spare]

    def _put_back_what_is_out(self, batches: list[Batch]) -> None:
        tickets = _joined(batches, self.run.space).tickets.tolist()
        self.put_back([ticket for ticket in tickets if ticket in self.run.evaluations._out])

    def put_back(self, tickets: ArrayLike) -> None:
        """Return the points of these ``tickets`` unevaluated. The next ``ask`` offers them."""
        self._ledger.put_back(_as_tickets(tickets))

    def askers(self, tickets: ArrayLike) -> list[str]:
        """Who asked for each of these ``tickets``, which are still out: "colony", or a search."""
        return self._ledger.askers(self._ledger.route(_as_tickets(tickets)))

    def wants_repeats(self, tickets: ArrayLike) -> Array:
        """Flags those of the ``tickets`` to evaluate even if their point has been evaluated before.

        Those are all under noise, and else those of a search that sets ``repeats_points``.
        """
        tickets = _as_tickets(tickets)
        stage = self._stage
        repeating = stage.dispatcher.searches.repeating if isinstance(stage, Foraging) else ()
        flags = np.full(len(tickets), self.run.noisy)
        for delivery in self._ledger.route(tickets):
            is_a_repeat = [point.is_a_repeat for point in delivery.loose] or False
            flags[delivery.rows] |= np.logical_or(is_a_repeat, delivery.owner in repeating)
        return flags

    def peek(self, seed: Any) -> Array:
        """A spare point, drawn with ``seed``, that leaves the run as it is. Adopt its result."""
        twin = copy.deepcopy(self)
        if isinstance(twin._stage, Survey):
            twin._end_the_survey(twin._stage)
        assert isinstance(twin._stage, Foraging)
        with np.errstate(all="ignore"):
            twin._stage.cycle.found_on_newcomers()
            twin.run.rng = np.random.default_rng(seed)
            position = twin._stage.cycle.tumbles(self.n_evals)[0][:1]
        # Some direction rules are not random, and two seeds must not give one point.
        jitter = max(PEEK_JITTER * twin.step_size, 1e-12)
        position += jitter * twin.run.rng.standard_normal(position.shape)
        return twin.run.space.decode(reflect(position))[0]

    # Taking results in.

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
                played no part, such as a parameter of a branch that was not taken. A point outside
                the bounds is taken as failed, with a warning.
            residuals: in a fit, a row for each whose squares add up to twice ``f``.
            counted: False if the values were known already, so that they cost no evaluation.
        """
        self._tell(_as_tickets(tickets), (f, g, h, residuals), x=x, is_paid=counted)

    def exclude(self, tickets: ArrayLike, g: ArrayLike | None = None) -> None:
        """Say that the points of these ``tickets`` break a constraint, and were not evaluated.

        They do not count against ``max_evals``. ``g`` is as for ``tell``, with NaN for the
        inequalities that were not computed.
        """
        tickets = _as_tickets(tickets)
        f = np.full((len(tickets), self.run.n_obj), np.inf)
        self._tell(tickets, (f, g, None, None), is_paid=False, status=EXCLUDED)

    def _tell(
        self,
        tickets: Array,
        given: Sequence[Any],
        *,
        is_paid: bool,
        x: ArrayLike | None = None,
        status: int = MEASURED,
        details: Sequence[Details] | None = None,
    ) -> None:
        """``given`` is f, g, h and the residuals, and ``details`` go into the history."""
        if not len(tickets):
            return
        run = self.run
        record = run.evaluations
        deliveries = self._ledger.route(tickets)
        position, asked = self._ledger.points_of(deliveries)
        statuses = [status] * len(tickets)
        evaluated = asked
        if x is not None:
            evaluated = self._really_evaluated(x, tickets, asked)
            position = run.space.amend(position, evaluated)
            is_outside = outside_the_space(run.space, evaluated, "told results")
            statuses = np.where(is_outside, SET_ASIDE, status).tolist()
        with np.errstate(all="ignore"), uninterrupted:
            values = read_values(run, len(tickets), *given)
            keys = record._take_back(tickets.tolist())
            record._add(
                tickets,
                evaluated,
                values,
                statuses,
                self._ledger.askers(deliveries) if is_paid else [""] * len(tickets),
                details,
                is_paid=is_paid,
                keys=keys if x is None and len(keys) == len(tickets) else None,
            )
            best_before = run.best
            points = self._consider(position, tickets, values, statuses)
            self._deliver(tickets, deliveries, points, best_before, is_paid)

    def _consider(
        self, position: Array, tickets: Array, values: Values, statuses: list[int]
    ) -> Points | None:
        """Return new results as points, which have been counted and have competed for the answer.

        It returns None while all have failed, and the number of constraints is still unknown.
        """
        run = self.run
        if values.g is None:
            return None
        if SET_ASIDE in statuses:  # the searches take them as failed
            values = values._replace(
                f=np.where(np.equal(statuses, SET_ASIDE), np.inf, values.f.T).T
            )
        if EXCLUDED in statuses:
            return run.evaluations._points(position, tickets, values, slice(None))
        points = run.evaluations._points(position, tickets, values, False)
        if not run.n_evals:
            run.best = points[:0]  # which now shows how many constraints and residuals there are
        run.n_evals += len(points)
        self._answer.consider(run, points)
        return points

    def _deliver(
        self,
        tickets: Array,
        deliveries: list[Delivery],
        points: Points | None,
        best_before: Points,
        is_paid: bool,
    ) -> None:
        """Book results in their owners' accounts, and pass them to the stage."""
        run = self.run
        self._ledger.settle(tickets, deliveries, took_time=is_paid)
        if not is_paid:
            for delivery in deliveries:
                self.accounts[delivery.owner].n_free += len(delivery.rows)
        if points is not None and len(run.best) and run.best is not best_before:
            improved = improvements(run, points, best_before).tolist()
            for delivery in deliveries:
                self.accounts[delivery.owner].n_improved += sum(improved[i] for i in delivery.rows)
        self._n_beside += self._stage.take(deliveries, points, best_before)
        self._count_the_iteration()
        self._review_the_record()

    def _count_the_iteration(self) -> None:
        run = self.run
        has_searched_enough = self._n_beside >= max(len(run.colony), LEAST_ITERATION)
        if run.n_generations > self._n_generations or has_searched_enough:
            self.n_iterations += 1
            self._n_generations = run.n_generations
            self._n_beside = 0

    def _review_the_record(self) -> None:
        """Act on what the latest results say of older ones, and keep the record within its size."""
        record = self.run.evaluations
        if self._earlier.unchecked:
            self._learn_from(self._earlier.judge(self.run))
        elif self._earlier.places and self.run.n_obj > 1:
            self._earlier.drop_the_beaten(self.run)
        if record.n_changes > self._n_changes:
            self._follow_the_change()
        if record._is_overfull():
            record._forget_the_oldest(self._tickets_in_use())

    def _tickets_in_use(self) -> list[int]:
        """Return those of the answer, and of earlier results that are still to be evaluated."""
        estimate = self._estimate()
        answers = [self.run.best, self.run.front, *([estimate.point] if estimate else [])]
        tickets = [ticket for points in answers for ticket in points.tickets.tolist()]
        return tickets + self._earlier.unchecked + self._earlier.draws + self._earlier.places

    def _really_evaluated(self, x: ArrayLike, tickets: Array, fallback: Array) -> Array:
        """Return the rows of ``x``, with those of ``fallback`` where a variable played no part."""
        rows = self.run.space.rows("x", x, allow_nan=True)
        if len(rows) != len(tickets):
            raise ValueError(
                f"x must have a row for each of {len(tickets)} tickets, not {len(rows)}"
            )
        unused = np.isnan(rows)
        if unused.any():
            self.run.evaluations._unused.update(zip(tickets.tolist(), unused, strict=True))
            rows = np.where(unused, fallback, rows)
        return rows

    # Results that it did not ask for.

    def adopt(
        self,
        x: ArrayLike,
        f: ArrayLike,
        g: ArrayLike | None = None,
        h: ArrayLike | None = None,
        *,
        rows: ArrayLike | None = None,
        residuals: ArrayLike | None = None,
        confirm: bool = False,
    ) -> Array:
        """Learn from points that were evaluated elsewhere, and return tickets for them.

        They do not count against ``max_evals``. They compete for a place in the colony, or take the
        ``rows`` of it that you name. ``x`` has a point in each row, and ``f``, ``g``, ``h`` and
        ``residuals`` are as for ``tell``. One that lies outside the bounds, or has a fraction for
        an integer, is taken as failed, with a warning.

        Give ``confirm=True`` for results that may be out of date. The best of them is then asked
        for again, and they serve only as hints if it disagrees. None of them is itself the answer.
        """
        if confirm and rows is not None:
            raise TypeError("Results that are still to be confirmed cannot take rows of the colony")
        return self._adopt(x, (f, g, h, residuals), rows=rows, confirm=confirm)

    def _adopt(
        self,
        x: ArrayLike,
        given: Sequence[Any],
        *,
        rows: ArrayLike | None = None,
        confirm: bool = False,
        searches: list[str] | None = None,
        details: Sequence[Details] | None = None,
        is_paid: bool = False,
    ) -> Array:
        """``searches`` and ``details`` put them into the history."""
        space = self.run.space
        x = space.rows("x", x, allow_nan=True)
        tickets = self._ledger.reserve(len(x)) + np.arange(len(x))
        if not len(x):
            return tickets
        if np.isnan(x).any():  # a variable that played no part gets any value
            anywhere = space.decode(self.run.rng.random((len(x), space.dim)))
            x = self._really_evaluated(x, tickets, anywhere)
        if isinstance(self._stage, Survey) and not (x == space._guess).all():
            self._end_the_survey(self._stage, history=x)
        run = self.run
        is_outside = outside_the_space(run.space, x, "earlier results")
        searches = searches or [""] * len(x)
        with np.errstate(all="ignore"), uninterrupted:
            values = read_values(run, len(x), *given)
            statuses = np.where(is_outside | confirm, SET_ASIDE, ADOPTED).tolist()
            self._record(tickets, x, values, statuses, searches, details, is_paid)
            if confirm:
                self._learn_from(self._earlier.take(run, tickets[~is_outside]))
            else:
                points = self._consider(run.space.encode(x), tickets, values, statuses)
                if points is not None:
                    run.n_adopted += len(points)
                    self._stage.adopt(points, rows)
            self._review_the_record()
        return tickets

    def _learn_from(self, rows: Array) -> None:
        """Show the stage these rows of earlier results, which do not compete for the answer."""
        run = self.run
        if len(rows) and run.n_evals:
            points = run._points_in(rows)
            if run.n_obj > 1:
                points.f[:] = run.score(points.objectives)
            run.n_evals += len(rows)
            run.n_adopted += len(rows)
            self._stage.adopt(points)

    def _charge(self, x: Array, values: Values, search: str, details: Details) -> None:
        """Pay for an evaluation of the caller's own, which goes into the history and no further."""
        tickets = np.array([self._ledger.reserve(1)])
        values = values._replace(residuals=None)
        self._record(tickets, x[None], values, [SET_ASIDE], [search], [details], is_paid=True)

    def _record(
        self,
        tickets: Array,
        x: Array,
        values: Values,
        statuses: list[int],
        searches: list[str],
        details: Sequence[Details] | None,
        is_paid: bool,
    ) -> None:
        """Add rows that have no owner."""
        self.run.evaluations._add(tickets, x, values, statuses, searches, details, is_paid=is_paid)
        for search in searches if is_paid else ():
            self._charged[search] = self._charged.get(search, 0) + 1

    def __getstate__(self) -> State:
        return checkpoint.save(self)

    def __setstate__(self, state: State) -> None:
        checkpoint.load(self, state)


def _first_traits(given: Traits | None, noisy: bool | None) -> Traits:
    traits = replace(given) if given else Traits()
    if noisy is not None:
        traits.noisy = noisy
    traits.repeatable |= traits.noisy is False
    return traits


def _joined(batches: list[Batch], space: Space) -> Batch:
    if len(batches) == 1:
        return batches[0]
    if not batches:
        return Batch(np.arange(0), np.empty((0, space.n_var)))
    return Batch(*(np.concatenate(column) for column in zip(*batches, strict=True)))


def _as_tickets(tickets: ArrayLike) -> Array:
    return np.array(tickets, dtype=np.int64, ndmin=1)
