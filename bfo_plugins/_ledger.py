"""The tickets that are out, and the results that the open batch has gathered."""

from typing import NamedTuple

import numpy as np

from bfo_plugins._points import Points
from bfo_plugins._space import Array, Space


class Candidate(NamedTuple):
    """A point whose result is owed, outside the open batch."""

    position: Array
    x: Array
    kind: str  # "scout" or "late"
    source: int  # the bacterium that a scout left from, or -1


class Round:
    """One planned batch. Its tickets are consecutive."""

    def __init__(self, first_ticket: int, position: Array, x: Array) -> None:
        self.first_ticket = first_ticket
        self.position = position
        self.x = x
        self.n_issued = self.n_answered = 0
        self.answered = np.zeros(len(x), dtype=bool)
        self.results: Points | None = None
        self.n_overtaken = 0  # results of other points since all of these went out

    @property
    def n_unissued(self) -> int:
        return len(self.x) - self.n_issued

    def issue(self, n: int) -> Array:
        self.n_issued += n
        return self.first_ticket + np.arange(self.n_issued - n, self.n_issued)

    def is_exactly(self, tickets: Array) -> bool:
        whole = range(self.first_ticket, self.first_ticket + len(self.x))
        return not self.n_unissued and not self.n_answered and tickets.tolist() == list(whole)

    def table(self, n_constraints: int) -> Points:
        """The results so far, with the missing ones as failures."""
        if self.results is None:
            n = len(self.x)
            blank, tickets = np.full((n, n_constraints), np.nan), self.first_ticket + np.arange(n)
            self.results = Points._of(self.position, np.full(n, np.inf), blank, tickets)
        return self.results

    def record(self, points: Points) -> None:
        self.table(points.constraints.shape[1])[points.tickets - self.first_ticket] = points


class Ledger:
    """Who owes what.

    Attributes:
        round: the open batch, if there is one.
        loose: the other points that are out.
        returned: tickets that were put back, to be offered again.
        n_asked: the points that are out or told, which is what a budget limits.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        self._n_tickets = 0
        self.round: Round | None = None
        self.loose: dict[int, Candidate] = {}
        self.returned: list[int] = []
        self.n_asked = 0

    def reserve(self, n: int) -> int:
        """The first of ``n`` new tickets."""
        self._n_tickets += n
        return self._n_tickets - n

    def add(self, candidate: Candidate) -> int:
        ticket = self.reserve(1)
        self.loose[ticket] = candidate
        return ticket

    def owed(self, tickets: Array) -> tuple[Array, Array]:
        """The positions and variables behind tickets whose results are still owed."""
        if tickets.ndim != 1 or len(set(tickets.tolist())) != len(tickets):
            raise ValueError("The tickets must be a flat list, with none given twice")
        batch, n = self.round, len(tickets)
        position, x = np.empty((n, self._space.dim)), np.empty((n, self._space.n_var))
        for i, ticket in enumerate(tickets.tolist()):
            row = ticket - batch.first_ticket if batch else -1
            if ticket in self.loose:
                position[i], x[i] = self.loose[ticket][:2]
            elif batch and 0 <= row < batch.n_issued and not batch.answered[row]:
                position[i], x[i] = batch.position[row], batch.x[row]
            else:
                raise ValueError(f"Ticket {ticket} was never asked for, or has been told already")
        return position, x

    def put_back(self, tickets: Array) -> None:
        self.owed(tickets)
        fresh = [ticket for ticket in tickets.tolist() if ticket not in self.returned]
        self.returned += fresh
        self.n_asked -= len(fresh)

    def settle(self, tickets: Array) -> list[Candidate | None]:
        """Strike off owed tickets. Return each one's candidate, or None if it is the batch's."""
        for ticket in set(self.returned).intersection(tickets.tolist()):
            self.returned.remove(ticket)
            self.n_asked += 1
        candidates = [self.loose.pop(ticket, None) for ticket in tickets.tolist()]
        if batch := self.round:
            planned = tickets[[candidate is None for candidate in candidates]]
            batch.answered[planned - batch.first_ticket] = True
            batch.n_answered += len(planned)
            batch.n_overtaken += 0 if batch.n_unissued else len(tickets) - len(planned)
        return candidates

    def has_waited_enough(self) -> bool:
        """Whether the batch is whole, or every worker could have finished thrice since."""
        batch = self.round
        if batch is None or batch.n_unissued:
            return False
        n_missing = len(batch.x) - batch.n_answered
        n_workers = n_missing + sum(ticket >= batch.first_ticket for ticket in self.loose)
        return not n_missing or batch.n_overtaken > 3 * n_workers + 4

    def close(self, n_constraints: int) -> Points:
        """End the open batch. Its stragglers stay owed, and count when they come."""
        batch, self.round = self.round, None
        assert batch is not None
        for row in np.flatnonzero(~batch.answered).tolist():
            self.loose[batch.first_ticket + row] = Candidate(
                batch.position[row], batch.x[row], "late", -1
            )
        return batch.table(n_constraints)
