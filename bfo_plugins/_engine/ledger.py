"""The tickets that are out, and the results that the open batches have gathered."""

from typing import NamedTuple

import numpy as np

from bfo_plugins._state.points import Points
from bfo_plugins._state.run import Run
from bfo_plugins._state.space import Array, Space

COLONY = 0  # the first owner of points; the searches follow
LOST_AFTER = 500  # later tickets


class Candidate(NamedTuple):
    """A point whose result is owed, outside the open batches."""

    position: Array
    x: Array
    kind: str  # "scout", "late", or "local" for a search's own spare point
    source: int  # the bacterium that a scout left from, or -1
    owner: int


class Round:
    """One planned batch. Its tickets are consecutive."""

    def __init__(self, owner: int, first_ticket: int, position: Array, x: Array) -> None:
        self.owner = owner
        self.first_ticket = first_ticket
        self.position = position
        self.x = x
        self.n_unissued = len(x)
        self.answered: set[int] = set()  # rows
        self.results: Points | None = None
        self.n_overtaken = 0  # results of other points since all of these went out

    def issue(self, n: int) -> tuple[Array, Array]:
        """The next tickets, and their points."""
        row = len(self.x) - self.n_unissued
        self.n_unissued -= n
        first = self.first_ticket + row
        return np.arange(first, first + n), self.x[row : row + n].copy()

    @property
    def missing(self) -> list[int]:
        """The rows that are out."""
        return [row for row in range(len(self.x) - self.n_unissued) if row not in self.answered]

    def owes(self, ticket: int) -> bool:
        row = ticket - self.first_ticket
        return 0 <= row < len(self.x) - self.n_unissued and row not in self.answered

    def table(self, run: Run) -> Points:
        """The results so far, with the missing ones as failures."""
        n, widths = len(self.x), (len(run.slack), run.best.residuals.shape[1])
        known = self.results
        if known is None or (known.constraints.shape[1], known.residuals.shape[1]) != widths:
            constraints, residuals = (np.full((n, width), np.nan) for width in widths)
            failed, tickets = np.full((n, run.n_obj), np.inf), self.first_ticket + np.arange(n)
            self.results = Points.of(self.position, failed, constraints, tickets, residuals)
        assert self.results is not None
        return self.results


class Ledger:
    """Who owes what.

    Attributes:
        rounds: the open batch of each owner that has one.
        loose: the other points that are out.
        lost: loose points so old that nothing waits for them. They still count if they come.
        returned: tickets that were put back, to be offered again.
        n_asked: the points that are out or told, which is what a budget limits.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        self.n_tickets = 0
        self.rounds: dict[int, Round] = {}
        self.loose: dict[int, Candidate] = {}
        self.lost: dict[int, Candidate] = {}
        self.returned: list[int] = []
        self.n_asked = 0

    def reserve(self, n: int) -> int:
        """The first of ``n`` new tickets."""
        self.n_tickets += n
        while self.loose and (oldest := next(iter(self.loose))) < self.n_tickets - LOST_AFTER:
            self.lost[oldest] = self.loose.pop(oldest)
        return self.n_tickets - n

    def open(self, owner: int, position: Array, x: Array) -> Round:
        self.rounds[owner] = batch = Round(owner, self.reserve(len(x)), position, x)
        return batch

    def add(self, candidate: Candidate) -> int:
        ticket = self.reserve(1)
        self.loose[ticket] = candidate
        return ticket

    def whole_round(self, tickets: Array) -> Round | None:
        """The open batch that these tickets are all of, in order, if there is one."""
        for batch in () if self.returned else self.rounds.values():
            if len(tickets) == len(batch.x) and not (batch.n_unissued or batch.answered):
                first = batch.first_ticket
                if tickets.tolist() == list(range(first, first + len(tickets))):
                    return batch
        return None

    def pending(self) -> Array:
        """The positions that are out, but for those so old that they seem lost."""
        rows = [batch.position[batch.missing] for batch in self.rounds.values()]
        recent = [one.position for one in self.loose.values()]
        return np.concatenate([np.reshape(recent, (-1, self._space.dim)), *rows])

    def owed(self, tickets: Array) -> tuple[Array, Array]:
        """The positions and variables behind tickets whose results are still owed."""
        if tickets.ndim != 1 or len(set(tickets.tolist())) != len(tickets):
            raise ValueError("The tickets must be a flat list, with none given twice")
        n = len(tickets)
        position, x = np.empty((n, self._space.dim)), np.empty((n, self._space.n_var))
        for i, ticket in enumerate(tickets.tolist()):
            place = self.place_of(ticket)
            if isinstance(place, Round):
                row = ticket - place.first_ticket
                position[i], x[i] = place.position[row], place.x[row]
            else:
                position[i], x[i] = place.position, place.x
        return position, x.astype(int) if self._space.is_order else x

    def put_back(self, tickets: Array) -> None:
        self.owed(tickets)
        fresh = [ticket for ticket in tickets.tolist() if ticket not in self.returned]
        self.returned += fresh
        self.n_asked -= len(fresh)

    def settle(self, tickets: Array) -> list[Candidate | Round]:
        """Strike off owed tickets, and return where each belongs."""
        for ticket in set(self.returned).intersection(tickets.tolist()):
            self.returned.remove(ticket)
            self.n_asked += 1
        places = [self.place_of(ticket) for ticket in tickets.tolist()]
        for ticket, place in zip(tickets.tolist(), places, strict=True):
            if isinstance(place, Round):
                place.answered.add(ticket - place.first_ticket)
            else:
                del (self.loose if ticket in self.loose else self.lost)[ticket]
        for batch in self.rounds.values():
            batch.n_overtaken += 0 if batch.n_unissued else sum(p is not batch for p in places)
        return places

    def has_waited_enough(self, batch: Round) -> bool:
        """Whether the batch is whole, or every worker could have finished thrice since."""
        n_missing = len(batch.x) - len(batch.answered)
        if batch.n_unissued or (n_missing and batch.n_overtaken <= 3 * n_missing + 4):
            return False
        n_workers = sum(ticket >= batch.first_ticket for ticket in self.loose)
        n_workers += sum(len(one.missing) for one in self.rounds.values())
        return not n_missing or batch.n_overtaken > 3 * n_workers + 4

    def close(self, batch: Round, run: Run) -> Points:
        """End an open batch. Its stragglers stay owed, and count when they come."""
        del self.rounds[batch.owner]
        for row in batch.missing:
            self.loose[batch.first_ticket + row] = Candidate(
                batch.position[row], batch.x[row], "late", -1, batch.owner
            )
        return batch.table(run)

    def place_of(self, ticket: int) -> Candidate | Round:
        if candidate := self.loose.get(ticket) or self.lost.get(ticket):
            return candidate
        for batch in self.rounds.values():
            if batch.owes(ticket):
                return batch
        raise ValueError(f"Ticket {ticket} was never asked for, or has been told already")
