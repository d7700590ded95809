"""What the problem returned for each ticket, made into ``Individual``s only on request."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from bfo_plugins import Run
from bfo_plugins.toolkit import Array
from bfo_pymoo._variables import Variables

# The older half of the batches is forgotten once they hold too many rows, or too many numbers.
MAX_ROWS = 10_000
MAX_NUMBERS = 1_000_000
# Forgetting copies the rows that are in use, so it waits for this many rows for each bacterium.
MIN_ROWS_PER_BACTERIUM = 4


class Record(NamedTuple):
    """One evaluated batch. ``out`` is the arrays from ``problem.evaluate``, or a population."""

    tickets: Array
    x: Array
    out: Any
    n_gen: int


class Records:
    """The latest batches, and of older ones the rows that are still alive in the engine."""

    def __init__(self, recent: list[Record], older: dict[int, Record]) -> None:
        self.recent = recent
        self.older = older  # by ticket, each with one row
        self._n_rows = sum(len(record.x) for record in recent)

    def add(self, record: Record, run: Run) -> None:
        self.recent.append(record)
        self._n_rows += len(record.x)
        n_var = record.x.shape[1]
        is_full = self._n_rows > min(MAX_ROWS, MAX_NUMBERS // n_var)
        if is_full and self._n_rows > MIN_ROWS_PER_BACTERIUM * len(run.colony):
            self._forget(len(self.recent) // 2, run)

    def forget_before(self, n_gen: int, run: Run) -> None:
        n_batches = sum(record.n_gen < n_gen for record in self.recent)
        self._forget(n_batches, run)

    def latest_generation(self, variables: Variables) -> Population:
        individuals = []
        for record in self.recent:
            if record.n_gen == self.recent[-1].n_gen:
                individuals += [_individual(record, row, variables) for row in range(len(record.x))]
        return Population(individuals)

    def individuals(self, tickets: Array, variables: Variables) -> list[Individual | None]:
        """One for each ticket; None for a forgotten point, which a plugin has brought back."""
        places = self._find(tickets.tolist())
        individuals: list[Individual | None] = []
        for ticket in tickets.tolist():
            if ticket in places:
                record, row = places[ticket]
                individuals.append(_individual(record, row, variables))
            else:
                individuals.append(None)
        return individuals

    def _find(self, tickets: Iterable[int]) -> dict[int, tuple[Record, int]]:
        """The record and the row of each ticket that is still known."""
        wanted = set(tickets)
        places = {ticket: (self.older[ticket], 0) for ticket in wanted & self.older.keys()}
        for record in reversed(self.recent):
            if len(places) == len(wanted):
                break
            in_record = record.tickets.tolist()
            for ticket in wanted.intersection(in_record):
                places[ticket] = (record, in_record.index(ticket))
        return places

    def _forget(self, n_batches: int, run: Run) -> None:
        """Drop the oldest batches, but for the rows of the colony, the best and the front."""
        alive = np.concatenate([run.colony.tickets, run.best.tickets, run.front.tickets])
        places = self._find(alive.tolist())
        self.older = {ticket: _one_row(record, row) for ticket, (record, row) in places.items()}
        self.recent = self.recent[n_batches:]
        self._n_rows = sum(len(record.x) for record in self.recent)


def _individual(record: Record, row: int, variables: Variables) -> Individual:
    """A new individual, with copies of the values in that row."""
    if isinstance(record.out, Population):
        return record.out[row].copy()
    individual = Individual(X=variables.to_pymoo(record.x[row : row + 1])[0])
    individual.data.update(n_gen=record.n_gen, n_iter=record.n_gen)
    for key, values in record.out.items():
        value = values[row] if values.ndim else values.item()  # a scalar holds for the whole batch
        if isinstance(value, np.ndarray):
            value = value.copy()
        individual.set(key, value)
    individual.evaluated.update(record.out)
    return individual


def _one_row(record: Record, row: int) -> Record:
    """A record of that row alone, so that the rest of the batch can be freed."""
    if len(record.x) == 1:
        return record
    if isinstance(record.out, Population):
        out = record.out[[row]]
    else:
        out = {key: values[[row]] if values.ndim else values for key, values in record.out.items()}
    return Record(record.tickets[[row]], record.x[[row]], out, record.n_gen)
