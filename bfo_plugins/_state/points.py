"""Evaluated points, held as one table so that moving them is one array operation."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bfo_plugins._state.space import Array


class Points:
    """Evaluated points, a row each. Index them as an array: ``points[rows]``.

    A failed evaluation has ``f`` and ``violation`` of infinity. A point that was excluded by its
    constraints, and so never evaluated, has ``f`` of infinity and a finite ``violation``.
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
        (n, dim), n_obj = position.shape, f.shape[1] if f.ndim == 2 else 1
        first = dim + 3 + (n_obj if n_obj > 1 else 0)
        table = np.zeros((n, first + constraints.shape[1]))
        table[:, :dim] = position
        table[:, dim + 2] = tickets
        f = np.maximum(f, -1e300)  # -inf would turn every difference into NaN
        if n_obj > 1:
            table[:, dim + 3 : first], worst = f, f.max(axis=1)
        else:
            table[:, dim] = worst = f.ravel()
        if constraints.size:
            table[:, first:] = np.maximum(constraints, -1e300)
            table[:, dim + 1] = np.maximum(constraints, 0.0).sum(axis=1)
            worst = np.maximum(worst, table[:, dim + 1])
        if n and not worst[worst.argmax()] < np.inf:
            failed = ~(worst < np.inf)
            table[failed, dim : dim + 2] = table[failed, dim + 3 : first] = np.inf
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
        first = self._dim + 3 * (self._n_obj > 1)
        return self._table[:, first : first + self._n_obj]

    @property
    def violation(self) -> Array:
        """The sum of the positive constraint values: 0 where feasible."""
        return self._table[:, self._dim + 1]

    @property
    def tickets(self) -> Array:
        """The number under which each point was asked for or adopted."""
        return self._table[:, self._dim + 2].astype(np.int64)

    @property
    def constraints(self) -> Array:
        """Shape (n, m), satisfied where at most 0. An equality is two columns, one a side."""
        first = self._dim + 3 + (self._n_obj if self._n_obj > 1 else 0)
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
        table = table if table.ndim == 2 else table[None].copy()
        return Points(table, self._dim, self._n_obj, self._n_residuals)

    def __setitem__(self, rows: Any, points: Points) -> None:
        self._table[rows] = points._table

    def __getstate__(self) -> dict[str, Any]:
        sizes = {"dim": self._dim, "n_obj": self._n_obj, "n_residuals": self._n_residuals}
        return {"table": self._table, **sizes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._table, self._dim, self._n_obj = state["table"], state["dim"], state["n_obj"]
        self._n_residuals = state.get("n_residuals", 0)


class Estimate(NamedTuple):
    """An answer to ``bfo_estimate``: the best design under noise.

    Attributes:
        point: one evaluated point, with the means of its objective and constraints as its values.
        error: the standard error of the objective's mean.
    """

    point: Points
    error: float
