"""The tickets that are out, and the results that a batch has gathered."""

from typing import NamedTuple

import numpy as np

from bfo_plugins._points import Points
from bfo_plugins._space import Array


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
        self.n_issued = 0
        self.answered = np.zeros(len(x), dtype=bool)
        self.results: Points | None = None
        self.n_overtaken = 0  # results of other points since all of these went out
        self.keys: set[bytes] = set()  # what was handed out while this batch was open

    def __len__(self) -> int:
        return len(self.x)

    def issue(self, n: int) -> Array:
        """The tickets of up to ``n`` more points."""
        start, self.n_issued = self.n_issued, min(self.n_issued + n, len(self))
        return np.arange(self.first_ticket + start, self.first_ticket + self.n_issued)

    def owes(self, ticket: int) -> bool:
        row = ticket - self.first_ticket
        return 0 <= row < self.n_issued and not self.answered[row]

    def table(self, n_constraints: int) -> Points:
        """The results so far, with the missing ones as failures."""
        if self.results is None:
            n = len(self)
            blank, tickets = np.full((n, n_constraints), np.nan), self.first_ticket + np.arange(n)
            self.results = Points._of(self.position, np.full(n, np.inf), blank, tickets)
        return self.results

    def record(self, points: Points) -> None:
        rows = points.tickets - self.first_ticket
        self.table(points.constraints.shape[1])[rows] = points
        self.answered[rows] = True

    def stragglers(self) -> dict[int, Candidate]:
        return {
            self.first_ticket + int(row): Candidate(self.position[row], self.x[row], "late", -1)
            for row in np.flatnonzero(~self.answered)
        }
