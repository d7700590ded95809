"""The record of a run: each evaluation in the user's units, the budget, and what has been tried."""

from __future__ import annotations

import copy
import math
from collections.abc import Collection, Sequence
from itertools import chain
from typing import Any, NamedTuple

import moocore
import numpy as np

from bfo_plugins._formats import State, opened, stamped
from bfo_plugins._problem.scales import Array
from bfo_plugins._problem.values import keys_of
from bfo_plugins._state.points import Points
from bfo_plugins._state.table import Table

# Past any of these limits, the oldest evaluations are forgotten.
MAX_ROWS = 100_000
MAX_CELLS = 5_000_000  # values of variables and constraints
MAX_RESIDUALS = 1_000_000
LEAST_PER_VARIABLE = 3  # rows, however large they are, since a model needs so many
OVERFULL = 1.2  # times a limit. Forgetting copies the whole record, so it is done seldom

USUAL_TOLERANCE = 1e-4  # of an equality, as in CEC 2006 and in pymoo

MAX_UNFILED = 500  # rows, which wait as they came until somebody reads the table

# A row's *status* says what use the run makes of it.
MEASURED = 0  # this run asked for it
ADOPTED = 1  # it was measured elsewhere, and the caller vouches for it
EARLIER = 2  # the same, but nobody vouches: it guides the searches, and cannot be the answer
EXCLUDED = 3  # it breaks a constraint, and was not evaluated
SET_ASIDE = 4  # it is only history: out of date, not yet checked, or no point of the space

# When an evaluation began, its seconds, why it failed or "", and its further outputs or None.
Details = tuple[float, float, str, dict[str, Any] | None]

# The private attributes that a checkpoint holds beside the table.
STORED = (
    *("true_from", "n_added", "n_failed", "tolerance", "scaled_at"),
    *("widths", "out", "residuals", "unused"),
)


class Values(NamedTuple):
    """What some evaluations gave, a row each.

    ``g`` is None if all have failed, and so could not show how many constraints there are.
    """

    f: Array
    g: Array | None
    h: Array | None = None
    residuals: Array | None = None


class _Unfiled(NamedTuple):
    """Rows as they came, which are not in the table yet."""

    tickets: Array
    x: Array
    f: Array
    constraints: Array | None
    statuses: list[int]
    searches: list[str]
    details: Sequence[Details | None]
    is_paid: bool


class Evaluations:
    """The record of a run, which a hook has as ``run.evaluations``.

    It holds each evaluation with its outputs, counts the budget, and knows which points have been
    tried. A search reads the results through ``Run.results``. Of a very long run it keeps the
    latest evaluations, and always the best and the front.

    Attributes:
        max_evals: how many evaluations the run may pay for; None for no limit.
        n_spent: how many it has paid for.
        n_excluded: how many points broke a constraint, and were not evaluated.
        n_changes: how often the function has been found to have changed.

    Example:
        >>> from bfo_plugins import Engine
        >>> engine = Engine([(0, 9)], integrality=True, x0=[4], max_evals=20)
        >>> engine.tell(engine.ask(1).tickets, [2.5])
        >>> record = engine.run.evaluations
        >>> record.n_spent, record.n_left, record.is_new([[4], [5]]).tolist()
        (1, 19, [False, True])
    """

    def __init__(self, n_var: int, n_obj: int, tolerance: float | Array | None) -> None:
        self.max_evals: int | None = None
        self.n_spent = 0
        self.n_excluded = 0
        self.n_changes = 0
        self._true_from = 0  # the first ticket since the latest such change
        self._n_added = 0  # rows, those that it has forgotten included
        self._n_failed = 0  # among those that were paid for and have been filed
        self._tolerance = USUAL_TOLERANCE if tolerance is None else tolerance  # of the equalities
        # How many results there were when that was last scaled to the outputs; None if it is given.
        self._scaled_at = 0 if tolerance is None else None
        self._widths: dict[str, int] = {}  # the columns of "g" and of "h", once they are known
        self._out: dict[int, int] = {}  # by ticket, the keys of the points that are out
        self._residuals: dict[int, Array] = {}  # by ticket
        self._unused: dict[int, Array] = {}  # by ticket, flags for variables that played no part
        self._filed = Table(
            {
                "ticket": np.empty(0, np.int64),
                "x": np.empty((0, n_var)),
                "f": np.empty((0, n_obj)),
                "constraints": np.empty((0, 0)),  # g, and then h
                "violation": np.empty(0),  # NaN where the constraints gave no values
                "status": np.empty(0, np.int8),
                "search": np.empty(0, object),  # who asked; "" keeps a row out of the history
                "details": np.empty(0, object),
            },
            n_rows=0,
        )
        self._derive()

    def _derive(self) -> None:
        """Reset all that is worked out from the rest, and is not stored."""
        self._unfiled: list[_Unfiled] = []
        self._n_unfiled = 0
        self._first_out: dict[int, int] | None = None
        self._index: dict[int, int] | None = None  # built at the first lookup
        self._best_before: tuple[tuple[int, int], Array] | None = None

    # The budget.

    @property
    def n_left(self) -> float:
        """How many more points may be handed out."""
        if self.max_evals is None:
            return math.inf
        return self.max_evals - self.n_spent - len(self._out)

    @property
    def n_failed(self) -> int:
        """How many of the evaluations that it has paid for gave no values."""
        if self._unfiled:
            self._file()
        return self._n_failed

    def _hand_out(self, tickets: list[int], x: Array) -> None:
        keys = keys_of(x)
        self._out.update(zip(tickets, keys, strict=True))
        if self._first_out is not None:
            for ticket, key in zip(tickets, keys, strict=True):
                self._first_out.setdefault(key, ticket)

    def _take_back(self, tickets: list[int]) -> list[int]:
        """These points are no longer out. Return the keys of those that were."""
        self._first_out = None
        return list(map(self._out.pop, filter(self._out.__contains__, tickets)))

    @property
    def _ticket_at(self) -> dict[int, int]:
        """By the key of each point that is out, the first ticket that it went out under."""
        if self._first_out is None:
            self._first_out = dict(
                zip(reversed(self._out.values()), reversed(self._out), strict=True)
            )
        return self._first_out

    # Writing.

    def _add(
        self,
        tickets: Array,
        x: Array,
        values: Values,
        statuses: list[int],
        searches: list[str],
        details: Sequence[Details] | None,
        *,
        is_paid: bool,
        is_as_asked: bool = False,
    ) -> None:
        """Record evaluations. Those of their tickets that were out no longer are."""
        n = len(x)
        f, g, h, residuals = values
        constraints = None if g is None else g.copy() if h is None else np.hstack([g, h])
        if self._unfiled and _width(self._unfiled[-1].constraints) != _width(constraints):
            self._file()
        first_row = self._filed.n_rows + self._n_unfiled
        f = f.reshape(n, -1).copy()
        rows = _Unfiled(
            tickets, x, f, constraints, statuses, searches, details or [None] * n, is_paid
        )
        self._unfiled.append(rows)
        self._n_unfiled += n
        self._n_added += n
        self.n_spent += n * is_paid
        self.n_excluded += statuses.count(EXCLUDED)
        if residuals is not None:
            self._residuals.update(zip(tickets.tolist(), map(np.copy, residuals), strict=True))
        keys = self._take_back(tickets.tolist())
        if self._index is not None:
            keys = keys if is_as_asked and len(keys) == n else keys_of(x)
            self._index_the_latest(first_row, keys, statuses)
        if self._n_unfiled > MAX_UNFILED:
            self._file()

    @property
    def _table(self) -> Table:
        if self._unfiled:
            self._file()
        return self._filed

    def _file(self) -> None:
        tickets, x, f, constraints, statuses, searches, details, paid = zip(
            *self._unfiled, strict=True
        )
        table = self._filed
        n = self._n_unfiled
        if constraints[0] is None:
            values = np.full((n, table["constraints"].shape[1]), np.nan)
            violation = np.full(n, np.nan)
        else:
            values = np.concatenate(constraints)
            violation = violation_of(*self._g_and_h(values), self._tolerance)
        if values.shape[1] != table["constraints"].shape[1]:  # until now, all have failed
            table["constraints"] = np.full((table.n_rows, values.shape[1]), np.nan)
        table.append(
            {
                "ticket": np.concatenate(tickets),
                "x": np.concatenate(x),
                "f": np.concatenate(f),
                "constraints": values,
                "violation": violation,
                "status": np.fromiter(chain.from_iterable(statuses), np.int8, n),
                "search": np.fromiter(chain.from_iterable(searches), object, n),
                "details": np.fromiter(chain.from_iterable(details), object, n),
            }
        )
        self._unfiled = []
        self._n_unfiled = 0
        has_failed = ~self._has_values(slice(table.n_rows - n, None))
        self._n_failed += int((has_failed & np.repeat(paid, list(map(len, x)))).sum())

    def _set_status(self, rows: Array, status: int) -> None:
        statuses = self._table["status"].copy()
        statuses[rows] = status
        self._filed["status"] = statuses
        self._derive()

    def _set_tolerance(self, tolerance: Array) -> None:
        table = self._table
        self._tolerance = tolerance
        violation = violation_of(*self._g_and_h(table["constraints"]), tolerance)
        table["violation"] = np.where(np.isnan(table["violation"]), np.nan, violation)
        self._derive()

    @property
    def _slack(self) -> Array:
        """As ``Run.slack``."""
        tolerances = np.broadcast_to(self._tolerance, self._widths["h"])
        return np.concatenate([np.full(self._widths["g"], np.inf), tolerances, tolerances])

    def note_change(self, since: int) -> None:
        """Say that the function has changed: only results from the ticket ``since`` on are true.

        The others stay in the history. The run starts again, from the best of their places.
        """
        self._set_status(self._table["ticket"] < since, SET_ASIDE)
        self._true_from = since
        self.n_changes += 1

    # Has it been tried?

    def is_new(self, x: Any) -> Array:
        """Flags the rows of ``x`` that have no result, are not out, and repeat no earlier row."""
        index = self._lookup()
        out = self._ticket_at
        keys = keys_of(np.asarray(x))
        first_rows = dict(zip(reversed(keys), reversed(range(len(keys))), strict=True))
        new = np.zeros(len(keys), dtype=bool)
        new[[row for key, row in first_rows.items() if key not in index and key not in out]] = True
        return new

    def _row_at(self, key: int) -> int | None:
        """Return the row that holds the present result at a point."""
        return self._lookup().get(key)

    def _is_taken(self, key: int, after: int = 0) -> bool:
        """Whether a point is out, or has a result that came ``after`` the run's first so many."""
        if key in self._ticket_at:
            return True
        row = self._row_at(key)
        if row is None:
            return False
        n_forgotten = self._n_added - self._filed.n_rows - self._n_unfiled
        return n_forgotten + row >= after

    def _n_tried(self) -> int:
        index = self._lookup()
        return len(index) + sum(key not in index for key in self._ticket_at)

    def _lookup(self) -> dict[int, int]:
        """By the key of its point, the row of the latest result; of a success, if there is one."""
        if self._index is None:
            self._index = {}
            rows = np.arange(self._table.n_rows)
            for start in range(0, len(rows), MAX_UNFILED):  # which saves memory
                self._index_in_full(rows[start : start + MAX_UNFILED])
        return self._index

    def _index_the_latest(self, first_row: int, keys: list[int], statuses: list[int]) -> None:
        assert self._index is not None
        rows = dict(zip(keys, range(first_row, first_row + len(keys)), strict=True))
        are_all_new = len(rows) == len(keys) and self._index.keys().isdisjoint(rows)
        if are_all_new and SET_ASIDE not in statuses:  # the common case, and much quicker
            self._index.update(rows)
        else:
            self._index_in_full(first_row + np.arange(len(keys)))

    def _index_in_full(self, rows: Array) -> None:
        assert self._index is not None
        rows = rows[self._table["status"][rows] != SET_ASIDE]
        keys = keys_of(self._table["x"][rows])
        successes = self._has_values(rows).tolist()
        for key, row, succeeded in zip(keys, rows.tolist(), successes, strict=True):
            if succeeded or key not in self._index:
                self._index[key] = row

    # Reading.

    def are_confirmed(self, tickets: Array) -> Array:
        """Flags the ``tickets`` that may be the answer, unlike earlier or outdated results."""
        table = self._table
        return np.isin(tickets, table["ticket"][table["status"] <= ADOPTED])

    def _rows_of(self, tickets: Any) -> Array:
        """Return the row of each of the ``tickets`` that it has, in their order."""
        known = self._table["ticket"]
        rows = np.flatnonzero(np.isin(known, tickets))
        row_of = dict(zip(known[rows].tolist(), rows.tolist(), strict=True))
        return np.array([row_of[ticket] for ticket in tickets if ticket in row_of], dtype=int)

    def _rows_with(self, *statuses: int) -> Array:
        return np.flatnonzero(np.isin(self._table["status"], statuses))

    def _at_the_point_of(self, row: int, rows: Array) -> Array:
        """Return those of the ``rows`` that have values, and the same point as this ``row``."""
        x = self._table["x"]
        return rows[(x[rows] == x[row]).all(axis=1) & self._has_values(rows)]

    def _has_values(self, rows: Array | slice) -> Array:
        table = self._table
        return np.asarray((table["f"][rows] < np.inf).all(1) & (table["violation"][rows] < np.inf))

    def _outputs(self, rows: Array) -> Array:
        """The objectives, the inequalities and the equalities, side by side."""
        return np.hstack([self._table["f"][rows], self._table["constraints"][rows]])

    def _g_and_h(self, constraints: Array) -> tuple[Array, Array]:
        n_ineq = self._widths.get("g", 0)
        return constraints[..., :n_ineq], constraints[..., n_ineq:]

    def _values(self, rows: Array) -> Values:
        table = self._table
        residuals = None
        if self._residuals:
            failed = np.full(len(next(iter(self._residuals.values()))), np.nan)
            tickets = table["ticket"][rows].tolist()
            residuals = np.array([self._residuals.get(ticket, failed) for ticket in tickets])
            residuals = residuals.reshape(len(rows), len(failed))
        return Values(table["f"][rows], *self._g_and_h(table["constraints"][rows]), residuals)

    def _points(
        self, position: Array, tickets: Array, values: Values, excluded: Array | None = None
    ) -> Points:
        """Results as hooks see them. ``excluded`` flags those that were not evaluated."""
        f, g, h, residuals = values
        assert g is not None
        sides = g
        if h is not None and h.size:
            sides = np.hstack([g, h - self._tolerance, -h - self._tolerance])
        points = Points.of(position, f, sides, tickets, residuals)
        if excluded is not None:
            known = np.fmax(sides[excluded], 0).sum(axis=1)
            points.violation[excluded] = np.where(known > 0, known, np.inf)
        return points

    def _latest_and_best(self, n_latest: int, n_best: int) -> Array:
        """Return the rows of the latest results in use, after those of the best before them."""
        rows = np.flatnonzero(self._table["status"] != SET_ASIDE)
        if len(rows) <= n_latest + n_best:
            return rows
        if not n_best:
            return rows[len(rows) - n_latest :]
        # The boundary moves in strides, so that the earlier rows are seldom ranked again.
        stride = max(n_best // 2, 1)
        n_earlier = (len(rows) - n_latest) // stride * stride
        if self._best_before is None or self._best_before[0] != (n_earlier, n_best):
            best = np.sort(self._ranked(rows[:n_earlier])[:n_best])
            self._best_before = (n_earlier, n_best), best
        return np.append(self._best_before[1], rows[n_earlier:])

    def _ranked(self, rows: Array) -> Array:
        """Return the ``rows`` that have values, best first: by violation, and then by dominance."""
        rows = rows[self._has_values(rows)]
        f = self._table["f"][rows]
        ranks = f[:, 0] if f.shape[1] == 1 or not len(rows) else moocore.pareto_rank(f)
        return rows[np.lexsort((ranks, self._table["violation"][rows]))]

    # Forgetting.

    @property
    def _max_rows(self) -> int:
        n_var = self._filed.buffers["x"].shape[1]
        return most_rows(n_var + sum(self._widths.values()))

    @property
    def _max_with_residuals(self) -> int:
        n_residuals = len(next(iter(self._residuals.values())))
        n_var = self._filed.buffers["x"].shape[1]
        return max(MAX_RESIDUALS // max(n_residuals, 1), LEAST_PER_VARIABLE * n_var)

    def _is_overfull(self) -> bool:
        if self._residuals and len(self._residuals) > OVERFULL * self._max_with_residuals:
            return True
        return self._filed.n_rows + self._n_unfiled > OVERFULL * self._max_rows

    def _forget_the_oldest(self, spared: Collection[int]) -> None:
        """Come back within the limits, but keep the tickets that are ``spared``."""
        table = self._table
        is_spared = np.isin(table["ticket"], list(spared))
        if self._residuals:
            oldest = set(list(self._residuals)[: -self._max_with_residuals]).difference(spared)
            self._residuals = {t: one for t, one in self._residuals.items() if t not in oldest}
            self._set_status(np.isin(table["ticket"], list(oldest)), SET_ASIDE)
        if table.n_rows > self._max_rows:
            is_needless = table["search"] == ""
            self._filed = table.only(rows_to_keep(self._max_rows, is_spared, is_needless))
            kept = set(self._filed["ticket"].tolist())
            self._unused = {t: flags for t, flags in self._unused.items() if t in kept}
            self._derive()

    def __getstate__(self) -> State:
        table = self._table
        state = {name: value for name, value in vars(self).items() if name[0] != "_"}
        state |= {name: getattr(self, f"_{name}") for name in STORED}
        return stamped(state | {"columns": table.buffers, "n_rows": table.n_rows})

    def __setstate__(self, state: State) -> None:
        state = opened("evaluations", state)
        self._filed = Table(state.pop("columns"), state.pop("n_rows"))
        for name in ("max_evals", "n_spent", "n_excluded", "n_changes"):
            setattr(self, name, state.pop(name))
        vars(self).update({f"_{name}": copy.copy(value) for name, value in state.items()})
        self._derive()

    def __deepcopy__(self, memo: dict[int, Any]) -> Evaluations:
        return copy.copy(self)  # which shares the table's buffers


def most_rows(width: int) -> int:
    """How many rows a record keeps, if each has ``width`` variables and constraints."""
    return min(MAX_ROWS, MAX_CELLS // width)


def rows_to_keep(limit: int, is_spared: Array, is_needless: Array | bool = False) -> Array:
    """Return up to ``limit`` rows in their order: the spared, and then the latest of the others.

    Those that are flagged as needless come last, unless they are among the latest tenth.
    """
    rows = np.arange(len(is_spared))
    is_needless = is_needless & (rows < len(rows) - limit // 10)
    n_kept = max(limit, int(is_spared.sum()))
    return np.sort(np.lexsort((rows, ~is_needless, is_spared))[-n_kept:])


def violation_of(g: Array, h: Array | None, tolerance: float | Array) -> Array:
    """For each row, the sum of the violations."""
    total = np.maximum(g, 0).sum(axis=1)
    if h is not None and h.size:
        total += np.maximum(np.abs(h) - tolerance, 0).sum(axis=1)
    return total


def _width(constraints: Array | None) -> int | None:
    return None if constraints is None else constraints.shape[1]
