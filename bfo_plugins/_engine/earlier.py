"""Results that this run has not measured, and that must not become its answer unchecked.

The best of them is evaluated again before any search sees them. If it agrees, they all guide the
searches. If not, their values are set aside, and the run only visits the best of their places.
The same goes for the run's own results, once its function has changed.
"""

from dataclasses import dataclass, field

import numpy as np

from bfo_plugins._engine.ledger import COLONY, NO_SOURCE, LoosePoint
from bfo_plugins._problem.space import Array
from bfo_plugins._state.evaluations import EARLIER, MEASURED
from bfo_plugins._state.front import spread_first, undominated
from bfo_plugins._state.points import Points
from bfo_plugins._state.run import Run
from bfo_plugins.models.repeatability import has_changed, spread_of

MOST_DRAWS = 6  # of the best point, which the budget pays for
AS_PRINTED = 1e-3  # of an output's spread: a table may hold fewer digits than the function gives
N_HINTS = 6  # places that are visited, with one objective
MOST_OF_A_FRONT = 200
HEAD_START = 8  # visits, beyond which they get no more than half of all evaluations


@dataclass
class Earlier:
    """The check of earlier results, and the places of theirs that are still to be evaluated.

    Attributes:
        unchecked: the tickets of the results that wait for the check.
        draws: the tickets under which the best of those is evaluated again.
        places: the tickets of results whose points are to be evaluated, in that order.
        n_visited: how many of those have gone out.
        wants_a_draw: the check needs another evaluation, which has not gone out yet.
        disagreed: whether a check has found other values.
    """

    unchecked: list[int] = field(default_factory=list)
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
        differs = self._differs(run, rows, draws)
        if differs is None:
            self.wants_a_draw = True
            return np.arange(0)
        checked = self._best_row(run)
        self.unchecked = []
        if differs:
            self.disagreed = True
            self.visit_the_best_of(run, rows[rows != checked])
            return np.arange(0)
        record._set_status(rows, EARLIER)
        if run.n_obj > 1:  # each member of their front would be a part of the answer
            self.visit_the_best_of(run, rows, but_for=checked)
        return rows

    def visit_the_best_of(self, run: Run, rows: Array, but_for: int = -1) -> None:
        """Queue the front of these ``rows``; with one objective, those of rank 1, 2, 4 and so on.

        The very best often lie close together, so the later ranks bring some variety.
        """
        record = run.evaluations
        ranked = record._ranked(rows)
        if run.n_obj == 1:
            ranks = 2 ** np.arange(N_HINTS) - 1
            chosen = ranked[ranks[ranks < len(ranked)]]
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
        return int(record._ranked(record._rows_of(self.unchecked))[0])

    def _differs(self, run: Run, rows: Array, draws: Array) -> bool | None:
        """Whether the draws disagree with the best earlier result; None if it takes another."""
        record = run.evaluations
        table = record._table
        if (table["status"][draws] != MEASURED).any():  # a rule forbids it, which says nothing
            return False
        rows = rows[record._has_values(rows)]
        at_the_best = rows[(table["x"][rows] == table["x"][self._best_row(run)]).all(axis=1)]
        stored = record._outputs(at_the_best)
        fresh = record._outputs(draws)
        spread = spread_of(record._outputs(rows))
        # They are only to guide the searches, so it is enough if they are about right.
        tolerance = AS_PRINTED * np.nan_to_num(spread, posinf=0) + np.ptp(stored, axis=0)
        if (np.abs(fresh[0] - stored.mean(axis=0)) <= tolerance).all():
            return False
        most_draws = 1 if run.traits.repeatable else MOST_DRAWS
        return has_changed(stored, fresh, spread, run.n_obj, run.noisy, most_draws)
