"""Columns that grow at their end, and that copies share."""

from __future__ import annotations

import numpy as np

from bfo_plugins._problem.scales import Array

Columns = dict[str, Array]
GROWTH = 1.3  # of the room for rows


class Table:
    """The first ``n_rows`` of some ``buffers``, which may have room for more.

    A row is never changed in place. So a copy of a run can use the same buffers, and moves to its
    own only when it appends. pymoo's ``save_history`` makes a copy in each generation.
    """

    def __init__(self, buffers: Columns, n_rows: int) -> None:
        self.buffers = dict(buffers)
        self.n_rows = n_rows
        self._own: set[str] = set()  # the buffers to which only this table appends

    def __getitem__(self, name: str) -> Array:
        return self.buffers[name][: self.n_rows]

    def __setitem__(self, name: str, column: Array) -> None:
        self.buffers[name] = column
        self._own.discard(name)

    def append(self, columns: Columns) -> None:
        start = self.n_rows
        end = start + len(next(iter(columns.values())))
        for name, buffer in self.buffers.items():
            if name not in self._own or end > len(buffer):
                larger = _with_room(buffer, end)
                larger[:start] = buffer[:start]
                self.buffers[name] = larger
                self._own.add(name)
            self.buffers[name][start:end] = columns[name]
        self.n_rows = end

    def only(self, rows: Array) -> Table:
        """Return a table of these ``rows``, with room to grow."""
        table = Table({}, len(rows))
        for name, buffer in self.buffers.items():
            table.buffers[name] = _with_room(buffer, len(rows))
            buffer.take(rows, axis=0, out=table[name], mode="clip")  # that mode makes no copy
        table._own = set(table.buffers)
        return table


def _with_room(like: Array, n_rows: int) -> Array:
    return np.zeros((int(GROWTH * n_rows), *like.shape[1:]), like.dtype)
