"""Results that this run has not measured, and that must not become its answer unchecked.

The best of them is evaluated again before any search sees them. If it agrees, they all guide the
searches. If not, their values are set aside, and the run only visits the best of their places.
The same goes for the run's own results, once its function has changed.

A table may have two values at one point. Either the function is noisy, which two evaluations then
show, or it changed while the table was made, and only the rows from the later value on count.
"""

from dataclasses import dataclass, field

import numpy as np

from bfo_plugins._engine.ledger import COLONY, NO_SOURCE, LoosePoint
from bfo_plugins._problem.space import Array
from bfo_plugins._problem.values import keys_of
from bfo_plugins._state.evaluations import EARLIER, MEASURED
from bfo_plugins._state.front import spread_first, undominated
from bfo_plugins._state.points import Points
from bfo_plugins._state.run import Run
from bfo_plugins.models.repeatability import differ_by_noise, has_changed, spread_of

MOST_DRAWS = 6  # of the best point, which the budget pays for
AS_PRINTED = 1e-3  # of an output's spread: a table may hold fewer digits than the function gives
N_HINTS = 4  # places that are visited, with one objective
APART = 0.02  # of some axis, by which each of those differs from the better ones
MOST_OF_A_FRONT = 200
HEAD_START = 8  # visits, beyond which they get no more than half of all evaluations


@dataclass
class Earlier:
    """The check of earlier results, and the places of theirs that are still to be evaluated.

    Attributes:
        unchecked: the tickets of the results that wait for the check.
        n_doubted: how many of the first of those lie before such a later value.
        draws: the tickets under which the best of those is evaluated again.
        places: the tickets of results whose points are to be evaluated, in that order.
        n_visited: how many of those have gone out.
        wants_a_draw: the check needs another evaluation, which has not gone out yet.
        disagreed: whether a check has found other values.
    """

    unchecked: list[int] = field(default_factory=list)
    n_doubted: int = 0
    draws: list[int] = field(default_factory=list)
    places: list[int] = field(default_factory=list)
    n_visited: int = 0
    disagreed: bool = False
    wants_a_draw: bool = False

    def take(self, run: Run, tickets: Array) -> Array:
        """Let results that the record has set aside wait for the check.

        If all have failed there is nothing to check, and it returns their rows, as ``judge`` does.
        """
        record = run.evaluations
        self.unchecked += tickets.tolist()
        rows = record._rows_of(self.unchecked)
        self.draws = []
        self.wants_a_draw = bool(record._has_values(rows).any())
        if self.wants_a_draw:
            self.n_doubted = 0 if run.noisy else _n_before_the_last_conflict(run, rows)
            return rows[:0]
        self.unchecked = []
        record._set_status(rows, EARLIER)
        return rows

    def n_due(self, run: Run) -> int:
        """How many points it wants evaluated now."""
        if self.wants_a_draw or not self.places:
            return int(self.wants_a_draw)
        n_allowed = HEAD_START + run.evaluations.n_spent - 2 * self.n_visited
        return max(min(len(self.places), n_allowed), 0)

    def next_point(self, run: Run, ticket: int) -> LoosePoint:
        """Return the point that is to go out under this ``ticket``. One must be due."""
        record = run.evaluations
        if self.wants_a_draw:
            self.wants_a_draw = False
            self.draws.append(ticket)
            row = self._best_row(run)
        else:
            self.n_visited += 1
            (row,) = record._rows_of([self.places.pop(0)])
        x = run.space.legal(record._table["x"][[row]])
        is_a_repeat = bool(record._table["status"][row] == EARLIER) or ticket in self.draws
        return LoosePoint(run.space.encode(x)[0], x[0], "start", NO_SOURCE, COLONY, is_a_repeat)

    def judge(self, run: Run) -> Array:
        """Decide on the unchecked results if it can, and return the rows that may now guide."""
        record = run.evaluations
        draws = record._rows_of(self.draws)
        if self.wants_a_draw or len(draws) < len(self.draws):
            return np.arange(0)
        rows = record._rows_of(self.unchecked)
        differs = self._differs(run, rows[self.n_doubted :], draws)
        if differs is None:
            self.wants_a_draw = True
            return np.arange(0)
        checked = self._best_row(run)
        self.unchecked = []
        if self.n_doubted and _are_unequal(run, draws, rows):
            run.traits.note_noise()
        else:
            rows = rows[self.n_doubted :]
        if differs:
            self.disagreed = True
            self.visit_the_best_of(run, rows, but_for=checked)
            return np.arange(0)
        record._set_status(rows, EARLIER)
        if run.n_obj > 1:  # each member of their front would be a part of the answer
            self.visit_the_best_of(run, rows, but_for=checked)
        return rows

    def visit_the_best_of(self, run: Run, rows: Array, but_for: int = -1) -> None:
        """Queue the front of these ``rows``; with one objective, the best few that lie apart."""
        record = run.evaluations
        ranked = record._ranked(rows)
        if run.n_obj == 1:
            chosen = ranked[_first_apart(run.space.encode(record._table["x"][ranked]))]
        elif len(ranked):
            front = ranked[undominated(run._points_in(ranked))]
            chosen = front[spread_first(record._table["f"][front], MOST_OF_A_FRONT)]
        else:
            chosen = ranked
        self.places += record._table["ticket"][chosen[chosen != but_for]].tolist()

    def drop_the_beaten(self, run: Run) -> None:
        """An earlier member of the front that the run has beaten since needs no evaluation."""
        record = run.evaluations
        rows = record._rows_of(self.places)
        is_in_use = record._table["status"][rows] == EARLIER
        if is_in_use.any():
            on_the_front = undominated(Points.join(run._points_in(rows), run.front))
            is_wanted = ~is_in_use | np.isin(np.arange(len(rows)), on_the_front)
            self.places = record._table["ticket"][rows[is_wanted]].tolist()

    def _best_row(self, run: Run) -> int:
        record = run.evaluations
        return int(record._ranked(record._rows_of(self.unchecked[self.n_doubted :]))[0])

    def _differs(self, run: Run, rows: Array, draws: Array) -> bool | None:
        """Whether the draws disagree with the best earlier result; None if it takes another."""
        record = run.evaluations
        if (
            record._table["status"][draws] != MEASURED
        ).any():  # a rule forbids it, which says nothing
            return False
        if self.n_doubted and len(draws) < 2 and not run.traits.repeatable:
            return None
        failure_rate = 1 - record._has_values(rows).mean()
        rows = rows[record._has_values(rows)]
        stored = record._outputs(record._at_the_point_of(self._best_row(run), rows))
        fresh = record._outputs(draws)
        spread = spread_of(record._outputs(rows))
        # They are only to guide the searches, so it is enough if they are about right.
        tolerance = AS_PRINTED * np.nan_to_num(spread, posinf=0) + np.ptp(stored, axis=0)
        if (np.abs(fresh[0] - stored.mean(axis=0)) <= tolerance).all():
            return False
        most_draws = 1 if run.traits.repeatable else MOST_DRAWS
        return has_changed(stored, fresh, spread, run.n_obj, run.noisy, most_draws, failure_rate)


def _first_apart(positions: Array) -> list[int]:
    """The best results of a run that has converged are all but the same point."""
    chosen: list[int] = []
    is_apart = np.ones(len(positions), dtype=bool)
    while len(chosen) < N_HINTS and is_apart.any():
        chosen.append(int(is_apart.argmax()))
        is_apart &= np.abs(positions - positions[chosen[-1]]).max(axis=1) > APART
    return chosen


def _n_before_the_last_conflict(run: Run, rows: Array) -> int:
    """Return the place of the last of the ``rows`` whose point had other values the time before."""
    record = run.evaluations
    places = np.flatnonzero(record._has_values(rows))
    latest: dict[int, int] = {}  # by the key of a point, its place
    pairs = []
    for place, key in zip(places.tolist(), keys_of(record._table["x"][rows[places]]), strict=True):
        if key in latest:
            pairs.append((latest[key], place))
        latest[key] = place
    if not pairs:
        return 0
    earlier, later = np.transpose(pairs)
    return int(later[_differ(run, rows[earlier], rows[later], rows)].max(initial=0))


def _are_unequal(run: Run, draws: Array, rows: Array) -> bool:
    draws = draws[run.evaluations._has_values(draws)]
    return len(draws) > 1 and bool(_differ(run, draws[:1], draws, rows).any())


def _differ(run: Run, some: Array, others: Array, rows: Array) -> Array:
    """Compare rows of the record, by more than rounding beside the spread of all the ``rows``."""
    record = run.evaluations
    spread = spread_of(record._outputs(rows[record._has_values(rows)]))
    is_objective = np.arange(len(spread)) < run.n_obj
    return differ_by_noise(record._outputs(some), record._outputs(others), spread, is_objective)
