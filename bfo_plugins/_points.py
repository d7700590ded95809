"""Evaluated points, held as one table so that moving them is one array operation."""

from __future__ import annotations

from typing import Any

import numpy as np

from bfo_plugins._space import Array


class Points:
    """Evaluated points, a row each. Index them as an array: ``points[rows]``.

    A failed evaluation has ``f`` and ``violation`` of infinity.
    """

    def __init__(self, table: Array, dim: int) -> None:
        self._table = table
        self._dim = dim

    @classmethod
    def _of(cls, position: Array, f: Array, constraints: Array, tickets: Array) -> Points:
        n, dim = position.shape
        table = np.empty((n, dim + 3 + constraints.shape[1]))
        table[:, :dim] = position
        table[:, dim] = np.maximum(f, -1e300)  # -inf would turn every difference into NaN
        table[:, dim + 1] = 0.0
        table[:, dim + 2] = tickets
        worst = f
        if constraints.size:
            table[:, dim + 3 :] = np.maximum(constraints, -1e300)
            table[:, dim + 1] = np.maximum(constraints, 0.0).sum(axis=1)
            worst = np.maximum(f, table[:, dim + 1])
        if not worst.max(initial=0.0) < np.inf:
            table[~(worst < np.inf), dim : dim + 2] = np.inf
        return cls(table, dim)

    @staticmethod
    def join(*parts: Points) -> Points:
        """The rows of all the parts, in order."""
        return Points(np.concatenate([part._table for part in parts]), parts[0]._dim)

    @property
    def position(self) -> Array:
        """Shape (n, dim), in the unit cube."""
        return self._table[:, : self._dim]

    @property
    def f(self) -> Array:
        """The true objective values."""
        return self._table[:, self._dim]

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
        return self._table[:, self._dim + 3 :]

    def __len__(self) -> int:
        return len(self._table)

    def __getitem__(self, rows: Any) -> Points:
        if isinstance(rows, slice):
            return Points(self._table[rows].copy(), self._dim)
        table = self._table[rows]
        return Points(table if table.ndim == 2 else table[None].copy(), self._dim)

    def __setitem__(self, rows: Any, points: Points) -> None:
        self._table[rows] = points._table
