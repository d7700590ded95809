"""Turning the values that a caller tells into points, and keeping the best of them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bfo_plugins._state.checks import whole
from bfo_plugins._state.front import (
    FEW_OBJECTIVES,
    Thinned,
    packed,
    unbeaten,
    undominated,
    unpacked,
    well_spread,
)
from bfo_plugins._state.points import Estimate, Points
from bfo_plugins._state.run import Run
from bfo_plugins._state.space import Array
from bfo_plugins._state.values import real_values

ARCHIVE = 600  # the searches see a front of up to this many points, or twice `front_size`
THINNED = 200_000  # so many of the points that it has no room for still count as rivals
MAX_EXTENT = 1e300  # an infinite one would scale every objective to 0


class Best(NamedTuple):
    """The best result: the lowest feasible ``f``, or failing that the lowest ``violation``.

    With inexact values, ``bfo_prefer`` may choose another feasible one.

    Attributes:
        x: the variables.
        f: the objective value.
        violation: the sum of the constraints' violations; 0 if it is feasible.
        g, h: the values of the inequality and the equality constraints.
        ticket: the number under which it was asked for or adopted.

    Example:
        >>> from bfo_plugins import Engine
        >>> engine = Engine([(0, 1)] * 2, seed=1)
        >>> tickets, x = engine.ask(3)
        >>> engine.tell(tickets, [1.0, 2.0, 3.0], g=[[0.5], [-1.0], [-2.0]])
        >>> best = engine.best  # the lowest f breaks the constraint
        >>> best.f, best.violation, best.g.tolist()
        (2.0, 0.0, [-1.0])
    """

    x: Array
    f: float
    violation: float
    g: Array
    h: Array
    ticket: int


class Front(NamedTuple):
    """The results that no other beats in every objective, a row each, by the first objective.

    They are feasible, or until there is a feasible one the least infeasible.

    Attributes:
        x: the variables.
        f: the objective values, a column for each objective.
        violation: the sum of the constraints' violations; 0 if they are feasible.
        g, h: the values of the inequality and the equality constraints.
        tickets: the numbers under which they were asked for or adopted.

    Example:
        >>> from bfo_plugins import Engine
        >>> engine = Engine([(0, 1)] * 2, n_obj=2, seed=1)
        >>> tickets, x = engine.ask(3)
        >>> engine.tell(tickets, [[3.0, 1.0], [4.0, 4.0], [1.0, 2.0]])
        >>> engine.front.f.tolist()
        [[1.0, 2.0], [3.0, 1.0]]
    """

    x: Array
    f: Array
    violation: Array
    g: Array
    h: Array
    tickets: Array


class Results:
    """Checks what is told. Beside ``run.best`` and ``run.front`` it keeps their exact values."""

    def __init__(self, n_ineq: int | None, n_eq: int | None, tolerance: float, size: int) -> None:
        self.best: Best | None = None
        self.front_rows = np.empty((0, 0))  # x, f, g and h side by side
        self.thinned: Thinned | None = None  # the points that left the front unbeaten
        self.widths: dict[str, int] = {}  # the columns of "g" and of "h", once they are known
        if n_ineq is not None:
            self.widths["g"] = whole("n_ineq", n_ineq, 0)
        if n_eq is not None:
            self.widths["h"] = whole("n_eq", n_eq, 0)
        self.tolerance = tolerance
        self.front_size = size

    def read(
        self,
        run: Run,
        position: Array,
        x: Array,
        tickets: Array,
        f: ArrayLike,
        g: ArrayLike | None,
        h: ArrayLike | None,
        residuals: ArrayLike | None,
        void: Array | None = None,
    ) -> Points | None:
        """Check the values, count them and note a new best. ``void`` rows count as failed.

        Bare failures give None for as long as nothing has shown how many constraints there are.
        """
        f = _objectives(f, len(x), run.n_obj)
        if not self.widths and g is None and h is None and not (f < np.inf).any():
            return None
        is_fit = residuals is not None or run.best._n_residuals
        terms = self._residuals(run, f, residuals) if is_fit else None
        g, h, sides = self._constraints(run, f, g, h)
        counted = f
        if void is not None:
            counted = np.where(void, np.inf, f.T).T  # f may have a column for each objective
        points = Points.of(position, counted, sides, tickets, terms)
        if not run.n_evals:
            run.best = points[:0]  # which now shows how many constraints and residuals there are
        run.n_evals += len(x)
        if run.n_obj > 1:
            self._extend_front(run, points, np.hstack([x, f, g, h]))
        else:
            self._update_best(run, points, x, f, g, h)
        return points

    def _update_best(
        self, run: Run, points: Points, x: Array, f: Array, g: Array, h: Array
    ) -> None:
        """Note the best of the ``points``, with its exact values, if it is the best so far."""
        row = _row_of_a_new_best(run, points)
        if row is not None:
            violation = float(points.violation[row])
            ticket = int(points.tickets[row])
            values = float(f[row]), violation, g[row].copy(), h[row].copy()
            self.best = Best(x[row].copy(), *values, ticket)
            run.best = points[row : row + 1]

    def move_to_the_new_space(self, run: Run) -> None:
        """Give the best and the front their positions on the axes of ``run.space``."""
        if self.best is not None:
            run.best.position[:] = run.space.encode(self.best.x[None])
        elif len(run.front):
            run.front.position[:] = run.space.encode(self.front_rows[:, : run.space.n_var])
            run.best = run.front[-1:]

    def excluded(
        self, run: Run, position: Array, tickets: Array, g: ArrayLike | None
    ) -> Points | None:
        """Points that were not evaluated, with what is known of their inequalities."""
        if not self.widths and g is None:
            return None
        f = np.full((len(tickets), run.n_obj), np.inf)
        _, _, sides = self._constraints(run, f, g, None)
        points = Points.of(position, f, sides, tickets, self._residuals(run, f, None))
        known = np.fmax(sides, 0).sum(axis=1)
        points.violation[:] = np.where(known > 0, known, np.inf)
        return points

    def front(self, run: Run, best: Best | None) -> Front | None:
        """The front to report. With one objective, that is ``best`` alone."""
        if best is not None:
            return Front(
                x=np.array([best.x]),
                f=np.array([[best.f]]),
                violation=np.array([best.violation]),
                g=np.array([best.g]),
                h=np.array([best.h]),
                tickets=np.array([best.ticket]),
            )
        if not len(run.front):
            return None
        rows = np.flatnonzero(unbeaten(run.front.objectives, unpacked(self.thinned, run.n_obj)))
        rows = rows[well_spread(run.front.objectives[rows], self.front_size)]
        rows = rows[np.argsort(run.front.objectives[rows, 0], kind="stable")]
        edges = np.cumsum([run.space.n_var, run.n_obj, self.widths["g"]])
        x, f, g, h = np.split(self.front_rows[rows], edges, axis=1)
        if run.space.is_order:
            x = x.astype(int)
        return Front(x, f, run.front.violation[rows], g, h, run.front.tickets[rows])

    def _extend_front(self, run: Run, points: Points, exact: Array) -> None:
        """Score the ``points``, and let those that no other beats join the front."""
        if len(run.front):
            points.f[:] = run.score(points.objectives)
            self._merge_into_front(run, points, exact)
            return
        good = points[points.f < np.inf]
        if not len(good):
            return
        run.front = good[:0]
        self.front_rows = exact[:0]
        _measure(run, good.objectives)  # the first results are the only hint of the units
        self._merge_into_front(run, points, exact)
        points.f[:] = run.score(points.objectives)

    def _merge_into_front(self, run: Run, points: Points, exact: Array) -> None:
        n_old = len(run.front)
        joined = Points.join(run.front, points)
        rows = undominated(joined)
        if rows[-1] < n_old:  # none of the new points is on it
            return
        run.best = joined[rows[-1:]]
        if not n_old or run.best.violation[0] < run.front.violation[0]:
            self.thinned = None  # points with a larger violation are no rivals
        limit = max(ARCHIVE, 2 * self.front_size)
        if len(rows) > limit:  # thinning is slow, so it leaves room for many more
            rows = rows[self._thin(joined.objectives[rows], limit * 2 // 3)]
        run.front = joined[rows]
        self.front_rows = np.vstack([self.front_rows, exact])[rows]
        run.front.f[:] = 0.0  # the score of a member
        run.best.f[:] = 0.0
        _measure(run, run.front.objectives)

    def _thin(self, objectives: Array, size: int) -> Array:
        """The rows of a front that stay. The others are remembered for what they beat."""
        rivals = unpacked(self.thinned, objectives.shape[1])
        rows = np.flatnonzero(unbeaten(objectives, rivals))
        kept = rows[well_spread(objectives[rows], size)]
        if objectives.shape[1] <= FEW_OBJECTIVES:  # with more, few are ever beaten
            rivals = rivals[unbeaten(rivals, objectives)]
        dropped = objectives[np.setdiff1d(rows, kept)]
        self.thinned = packed(np.vstack([rivals, dropped])[-THINNED:])
        return kept

    def as_best(self, run: Run, estimate: Estimate) -> Best:
        """An ``estimate`` in the problem's own variables and constraints."""
        point = estimate.point
        g, h = self.g_and_h(point)
        return Best(
            x=run.space.decode(point.position)[0],
            f=float(point.f[0]),
            violation=float(point.violation[0]),
            g=g[0],
            h=h[0],
            ticket=int(point.tickets[0]),
        )

    def g_and_h(self, points: Points) -> tuple[Array, Array]:
        """The inequalities and the equalities behind their ``constraints``."""
        n_ineq = self.widths["g"]
        upper_sides = points.constraints[:, n_ineq : n_ineq + self.widths["h"]]
        return points.constraints[:, :n_ineq].copy(), upper_sides + self.tolerance

    def _residuals(self, run: Run, f: Array, values: ArrayLike | None) -> Array | None:
        """A row for each point, or None if the run is no fit. Failures need give none."""
        width = run.best.residuals.shape[1]
        if values is None and not width:
            return None
        if values is None and not (f < np.inf).any():
            return np.full((len(f), width), np.nan)
        rows = real_values("residuals", () if values is None else values).reshape(len(f), -1)
        if run.n_evals and rows.shape[1] != width:
            raise ValueError(
                f"The first result had {width} residuals, and this has {rows.shape[1]}"
            )
        return rows

    def _constraints(
        self, run: Run, f: Array, g: ArrayLike | None, h: ArrayLike | None
    ) -> tuple[Array, Array, Array]:
        """g, h, and both as the columns of ``Points.constraints``."""
        if run.n_evals and not len(run.slack) and g is None and h is None:
            nothing = np.empty((len(f), 0))
            return nothing, nothing, nothing
        g = self._columns("g", g, f)
        h = self._columns("h", h, f)
        if not run.n_evals:
            self.widths = {"g": g.shape[1], "h": h.shape[1]}
            run.slack = np.repeat([np.inf, self.tolerance], [g.shape[1], 2 * h.shape[1]])
        if not h.size:
            return g, h, g
        return g, h, np.hstack([g, h - self.tolerance, -h - self.tolerance])

    def _columns(self, name: str, values: ArrayLike | None, f: Array) -> Array:
        """The ``values`` of "g" or "h", a row for each point. Failures need give none."""
        n = len(f)
        width = self.widths.get(name)
        if values is None:
            if not width:
                return np.empty((n, 0))
            if not (f < np.inf).any():
                return np.full((n, width), np.nan)
        rows = real_values(name, () if values is None else values)
        if rows.ndim < 2 and rows.size % n == 0:
            rows = rows.reshape(n, rows.size // n)
        if rows.ndim != 2 or len(rows) != n or width not in (None, rows.shape[1]):
            raise ValueError(
                f"{name} must have shape ({n}, {'any' if width is None else width}), not "
                f"{rows.shape}; n_ineq and n_eq, or else the first result, fix the number of "
                "constraints"
            )
        return rows


def _row_of_a_new_best(run: Run, points: Points) -> int | None:
    lowest = np.lexsort((points.f, points.violation))[0] if len(run.slack) else points.f.argmin()
    violation = points.violation[lowest]
    if violation == np.inf:
        return None
    if not len(run.best):
        return int(lowest)
    are_both_feasible = violation == 0 and run.best.violation[0] == 0
    if are_both_feasible and run.traits.inexact and not run.noisy:
        feasible = np.flatnonzero(points.violation == 0)
        preferred = run._judge.preferred(run, Points.join(run.best, points[feasible]))
        if preferred is not None:
            return int(feasible[preferred - 1]) if preferred else None
    is_better = (violation, points.f[lowest]) < (run.best.violation[0], run.best.f[0])
    return int(lowest) if is_better else None


def _measure(run: Run, objectives: Array) -> None:
    """Set ``run.ideal`` and ``run.extent``. An objective with no extent keeps its last one."""
    columns = objectives.T.copy()  # numpy is slow down the columns of a narrow table
    run.ideal = columns.min(axis=1)
    extent = columns.max(axis=1) - run.ideal
    run.extent = np.where(extent > 0, np.minimum(extent, MAX_EXTENT), run.extent)


def _objectives(values: ArrayLike, n: int, n_obj: int) -> Array:
    f = real_values("f", values)
    if n_obj == 1:
        if f.size != n:
            raise ValueError(
                f"f must be one value for each of {n} points, not shape {f.shape}; for several "
                "objectives, give n_obj"
            )
        return f.reshape(n)
    if f.size == n and not (f < np.inf).any():  # one mark of failure for each point
        return np.full((n, n_obj), np.nan)
    is_one_row = n == 1 and f.shape == (n_obj,)
    if f.shape != (n, n_obj) and not is_one_row:
        raise ValueError(f"f must have shape ({n}, {n_obj}), a row for each point, not {f.shape}")
    return f.reshape(n, n_obj)


def improvements(run: Run, points: Points, before: Points) -> Array:
    """Flags the results that improved on the best before them, or joined the front."""
    if run.n_obj > 1:
        return (points.f < 0) & (points.violation <= run.best.violation)
    record = (before.violation[0], before.f[0]) if len(before) else (np.inf, np.inf)
    if not len(run.slack):  # the common case, and much quicker
        earlier = np.concatenate([record[1:], points.f[:-1]])
        return points.f < np.minimum.accumulate(earlier)
    flags = np.zeros(len(points), dtype=bool)
    for row, result in enumerate(zip(points.violation.tolist(), points.f.tolist(), strict=True)):
        if result < record:
            flags[row] = True
            record = result
    return flags
