"""Evaluated points, held as one table so that moving them is one array operation."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bfo_plugins._formats import State, opened, stamped
from bfo_plugins._problem.space import Array

# The table's columns are: position, f, violation, ticket, the objectives (if there are several),
# constraints, residuals. These count from the column of f, which is number `dim`.
VIOLATION = 1
TICKET = 2
FURTHER = 3  # the objectives, or else the constraints

LOWEST = -1e300  # stands for -inf, which would turn every difference into NaN


class Points:
    """Evaluated points, a row each. Index them as an array: ``points[rows]``.

    A failed evaluation has ``f`` and ``violation`` of infinity. A point that was excluded by its
    constraints, and so never evaluated, has ``f`` of infinity and a finite ``violation``.

    Example:
        >>> import numpy as np
        >>> from bfo_plugins import Points
        >>> points = Points.of(
        ...     position=np.array([[0.1, 0.2], [0.5, 0.5], [0.9, 0.4]]),
        ...     f=np.array([3.0, 1.0, np.nan]),
        ...     constraints=np.array([[-1.0], [0.5], [0.0]]),
        ...     tickets=np.arange(3),
        ... )
        >>> points.violation.tolist()
        [0.0, 0.5, inf]
        >>> points[points.violation == 0].position.tolist()
        [[0.1, 0.2]]
    """

    def __init__(self, table: Array, dim: int, n_obj: int = 1, n_residuals: int = 0) -> None:
        self._table = table
        self._dim = dim
        self._n_obj = n_obj
        self._n_residuals = n_residuals

    @staticmethod
    def of(
        position: Array,
        f: Array,
        constraints: Array,
        tickets: Array,
        residuals: Array | None = None,
    ) -> Points:
        """Points from their ``position``, ``f``, ``constraints`` and ``tickets``, a row each.

        ``f`` has a column for each objective, if there are several. A fit has ``residuals`` too.
        NaN or infinity, in an objective or a constraint, marks a failed evaluation.
        """
        n, dim = position.shape
        n_obj = f.shape[1] if f.ndim == 2 else 1
        first_objective = dim + FURTHER
        first_constraint = first_objective + (n_obj if n_obj > 1 else 0)
        table = np.zeros((n, first_constraint + constraints.shape[1]))
        table[:, :dim] = position
        table[:, dim + TICKET] = tickets
        f = np.maximum(f, LOWEST)
        if n_obj > 1:
            table[:, first_objective:first_constraint] = f
            worst = f.max(axis=1)
        else:
            worst = f.ravel()
            table[:, dim] = worst
        if constraints.size:
            table[:, first_constraint:] = np.maximum(constraints, LOWEST)
            table[:, dim + VIOLATION] = np.maximum(constraints, 0.0).sum(axis=1)
            worst = np.maximum(worst, table[:, dim + VIOLATION])
        if (
            n and not worst[worst.argmax()] < np.inf
        ):  # argmax finds NaN too, and is quicker than max
            failed = ~(worst < np.inf)
            table[failed, dim] = np.inf
            table[failed, dim + VIOLATION] = np.inf
            table[failed, first_objective:first_constraint] = np.inf
        if residuals is None:
            return Points(table, dim, n_obj)
        return Points(np.hstack([table, residuals]), dim, n_obj, residuals.shape[1])

    @staticmethod
    def join(*parts: Points) -> Points:
        """The rows of all the ``parts``, in order."""
        table = np.concatenate([part._table for part in parts])
        return Points(table, parts[0]._dim, parts[0]._n_obj, parts[0]._n_residuals)

    @property
    def position(self) -> Array:
        """Shape (n, dim), in the unit cube."""
        return self._table[:, : self._dim]

    @property
    def f(self) -> Array:
        """The true objective values. With several objectives, a score: see ``bfo_score``."""
        return self._table[:, self._dim]

    @property
    def objectives(self) -> Array:
        """Shape (n, n_obj): the true value of each objective."""
        first = self._dim + FURTHER if self._n_obj > 1 else self._dim
        return self._table[:, first : first + self._n_obj]

    @property
    def violation(self) -> Array:
        """The sum of the positive constraint values: 0 where feasible."""
        return self._table[:, self._dim + VIOLATION]

    @property
    def tickets(self) -> Array:
        """The number under which each point was asked for or adopted."""
        return self._table[:, self._dim + TICKET].astype(np.int64)

    @property
    def constraints(self) -> Array:
        """Shape (n, m), satisfied where at most 0. An equality is two columns, one a side."""
        first = self._dim + FURTHER + (self._n_obj if self._n_obj > 1 else 0)
        return self._table[:, first : self._table.shape[1] - self._n_residuals]

    @property
    def residuals(self) -> Array:
        """Shape (n, k): in a fit, the terms whose squares add up to twice ``f``. Else k is 0."""
        return self._table[:, self._table.shape[1] - self._n_residuals :]

    def __len__(self) -> int:
        return len(self._table)

    def __getitem__(self, rows: Any) -> Points:
        if type(rows) is np.ndarray and rows.ndim == 1 and rows.dtype.kind == "i":
            table = self._table.take(rows, axis=0)  # the common case, and much quicker
        elif isinstance(rows, slice):
            table = self._table[rows].copy()
        else:
            table = self._table[rows]
        if table.ndim != 2:  # a single row
            table = table[None].copy()
        return Points(table, self._dim, self._n_obj, self._n_residuals)

    def __setitem__(self, rows: Any, points: Points) -> None:
        self._table[rows] = points._table

    def __getstate__(self) -> State:
        sizes = {"dim": self._dim, "n_obj": self._n_obj, "n_residuals": self._n_residuals}
        return stamped({"table": self._table, **sizes})

    def __setstate__(self, state: State) -> None:
        state = opened("points", state)
        Points.__init__(self, state["table"], state["dim"], state["n_obj"], state["n_residuals"])


class Estimate(NamedTuple):
    """An answer to ``bfo_estimate``: the best design under noise.

    Attributes:
        point: one evaluated point, with the means of its objective and constraints as its values.
        error: the standard error of the objective's mean.

    Example:
        >>> from bfo_plugins import Engine, Estimate, hookimpl
        >>> class MeanOfAll:  # as if every result were a repeat of one design
        ...     @hookimpl
        ...     def bfo_estimate(self, run):
        ...         point = run.best[:]  # a copy
        ...         point.f[:] = run.colony.f.mean()
        ...         return Estimate(point, error=0.5)
        >>> engine = Engine([(0, 1)], "bfoa", pop_size=2, noisy=True, plugins=[MeanOfAll()])
        >>> engine.tell(engine.ask().tickets, [1.0, 2.0])
        >>> engine.best.f, engine.best_error
        (1.5, 0.5)
    """

    point: Points
    error: float
