"""What the problem returned for each ticket, made into ``Individual``s only on request."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from bfo_plugins import Engine, Points
from bfo_plugins._space import Array
from bfo_pymoo._variables import Variables


class Record(NamedTuple):
    """One evaluated batch: arrays from ``problem.evaluate``, or a population."""

    tickets: Array
    x: Array
    out: Any
    n_gen: int


class Records:
    """The latest batches, and of older ones the rows that are still alive in the engine."""

    def __init__(self, variables: Variables, engine: Engine) -> None:
        self._variables, self._engine = variables, engine
        self._recent: list[Record] = []
        self._n_rows = 0
        self._older: dict[int, tuple[Record, int]] = {}

    def add(self, record: Record) -> None:
        run = self._engine.run
        self._recent.append(record)
        self._n_rows += len(record.x)
        if self._n_rows > max(4 * len(run.colony), min(10_000, 1_000_000 // run.space.n_var)):
            self._forget(len(self._recent) // 2)

    def forget_before(self, n_gen: int) -> None:
        self._forget(sum(record.n_gen < n_gen for record in self._recent))

    def latest_generation(self) -> Population:
        newest = [record for record in self._recent if record.n_gen == self._recent[-1].n_gen]
        return Population([self._build(r, row) for r in newest for row in range(len(r.x))])

    def population(self, points: Points) -> Population:
        tickets = points.tickets.tolist()
        found = self._find(tickets)
        return Population(
            [
                self._build(*found[ticket]) if ticket in found else self._rebuild(points[row])
                for row, ticket in enumerate(tickets)
            ]
        )

    def _find(self, tickets: Iterable[int]) -> dict[int, tuple[Record, int]]:
        wanted = set(tickets)
        found = {ticket: self._older[ticket] for ticket in wanted & self._older.keys()}
        for record in reversed(self._recent):
            if len(found) == len(wanted):
                break
            own = record.tickets.tolist()
            for ticket in wanted.intersection(own):
                found[ticket] = (record, own.index(ticket))
        return found

    def _forget(self, n_batches: int) -> None:
        run = self._engine.run
        alive = self._find([*run.colony.tickets.tolist(), *run.best.tickets.tolist()])
        self._older = {ticket: (_one_row(*place), 0) for ticket, place in alive.items()}
        self._recent = self._recent[n_batches:]
        self._n_rows = sum(len(record.x) for record in self._recent)

    def _build(self, record: Record, row: int) -> Individual:
        if isinstance(record.out, Population):
            return record.out[row].copy()
        individual = Individual(X=self._variables.to_pymoo(record.x[row : row + 1])[0])
        individual.data.update(n_gen=record.n_gen, n_iter=record.n_gen)
        for key, values in record.out.items():
            value = values[row] if values.ndim else values.item()
            individual.set(key, value.copy() if isinstance(value, np.ndarray) else value)
        individual.evaluated.update(record.out)
        return individual

    def _rebuild(self, point: Points) -> Individual:
        """From the engine's own row: for a point that a plugin brought back from long ago."""
        x = self._engine.run.space.decode(point.position)
        individual = Individual(X=self._variables.to_pymoo(x)[0], F=point.f, CV=point.violation)
        individual.G, individual.H = self._engine._results.split(point.constraints[0])
        return individual


def _one_row(record: Record, row: int) -> Record:
    if len(record.x) == 1:
        return record
    if isinstance(record.out, Population):
        out = record.out[[row]]
    else:
        out = {key: values[[row]] if values.ndim else values for key, values in record.out.items()}
    return Record(record.tickets[[row]], record.x[[row]], out, record.n_gen)
