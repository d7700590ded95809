"""What the problem returned for each ticket, made into ``Individual``s only on request."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from bfo_plugins import Run
from bfo_plugins.toolkit import Array
from bfo_pymoo._variables import Variables


class Record(NamedTuple):
    """One evaluated batch: arrays from ``problem.evaluate``, or a population."""

    tickets: Array
    x: Array
    out: Any
    n_gen: int


class Records:
    """The latest batches, and of older ones the rows that are still alive in the engine."""

    def __init__(self, recent: list[Record], older: dict[int, Record]) -> None:
        self.recent, self.older = recent, older
        self._n_rows = sum(len(record.x) for record in recent)

    def add(self, record: Record, run: Run) -> None:
        self.recent.append(record)
        self._n_rows += len(record.x)
        full = self._n_rows > min(10_000, 1_000_000 // record.x.shape[1])
        if full and self._n_rows > 4 * len(run.colony):
            self._forget(len(self.recent) // 2, run)

    def forget_before(self, n_gen: int, run: Run) -> None:
        self._forget(sum(record.n_gen < n_gen for record in self.recent), run)

    def latest_generation(self, variables: Variables) -> Population:
        newest = [record for record in self.recent if record.n_gen == self.recent[-1].n_gen]
        return Population([_build(r, row, variables) for r in newest for row in range(len(r.x))])

    def individuals(self, tickets: Array, variables: Variables) -> list[Individual | None]:
        """None for a point that a plugin has brought back from long ago."""
        found = self._find(tickets.tolist())
        return [_build(*found[t], variables) if t in found else None for t in tickets.tolist()]

    def _find(self, tickets: Iterable[int]) -> dict[int, tuple[Record, int]]:
        wanted = set(tickets)
        found = {ticket: (self.older[ticket], 0) for ticket in wanted & self.older.keys()}
        for record in reversed(self.recent):
            if len(found) == len(wanted):
                break
            own = record.tickets.tolist()
            for ticket in wanted.intersection(own):
                found[ticket] = (record, own.index(ticket))
        return found

    def _forget(self, n_batches: int, run: Run) -> None:
        alive = np.concatenate([points.tickets for points in (run.colony, run.best, run.front)])
        places = self._find(alive.tolist())
        self.older = {ticket: _one_row(*place) for ticket, place in places.items()}
        self.recent = self.recent[n_batches:]
        self._n_rows = sum(len(record.x) for record in self.recent)


def _build(record: Record, row: int, variables: Variables) -> Individual:
    if isinstance(record.out, Population):
        return record.out[row].copy()
    individual = Individual(X=variables.to_pymoo(record.x[row : row + 1])[0])
    individual.data.update(n_gen=record.n_gen, n_iter=record.n_gen)
    for key, values in record.out.items():
        value = values[row] if values.ndim else values.item()
        individual.set(key, value.copy() if isinstance(value, np.ndarray) else value)
    individual.evaluated.update(record.out)
    return individual


def _one_row(record: Record, row: int) -> Record:
    if len(record.x) == 1:
        return record
    if isinstance(record.out, Population):
        out = record.out[[row]]
    else:
        out = {key: values[[row]] if values.ndim else values for key, values in record.out.items()}
    return Record(record.tickets[[row]], record.x[[row]], out, record.n_gen)


def differences(old_x: Array, old_f: Array, x: Array, f: Array) -> tuple[Array, Array]:
    """The rows of a changed population that are new, and the rows of the old one that are gone."""
    old: dict[bytes, list[int]] = {}
    for row, point in enumerate(old_x):
        old.setdefault(point.tobytes(), []).append(row)
    twins = [old.get(point.tobytes(), []) for point in x]
    rescored = any(
        rows and (np.abs(old_f[rows] - values) > 0).any(axis=1).all()
        for rows, values in zip(twins, f, strict=True)
        if np.isfinite(values).all()
    )
    if len(x) < len(old_x) or rescored:
        raise ValueError(
            "pop may be given other points or more points, but not fewer, and not other values of "
            "F: use a plugin with bfo_reproduce or bfo_rank for that"
        )
    new = np.flatnonzero([not rows for rows in twins])
    return new, np.setdiff1d(np.arange(len(old_x)), [row for rows in twins for row in rows])
