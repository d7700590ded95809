"""Which points are out for evaluation, and where each one's result must go.

Every point gets a *ticket*, a number under which its result is told. Most belong to an *open
batch*, whose owner (the colony or a search) waits for all of it. The others are *loose*: spare
points for idle workers, and the stragglers of a batch that was closed without them.
"""

from typing import NamedTuple

import numpy as np

from bfo_plugins._problem.space import Array, Space
from bfo_plugins._state.account import Account
from bfo_plugins._state.evaluations import Evaluations
from bfo_plugins._state.points import Points
from bfo_plugins._state.run import Run

COLONY = 0  # the first owner of points; the searches follow
NO_SOURCE = -1  # a loose point that left from no bacterium
LOST_AFTER = 500  # later tickets, after which a loose point no longer counts as being evaluated
# A batch stops waiting once every worker could have finished so many times, and a few results more.
PATIENCE_PER_WORKER = 3
LEAST_PATIENCE = 4


class Batch(NamedTuple):
    """Points to evaluate.

    Attributes:
        tickets: the number under which to tell each point's result.
        x: the points, a row each.

    Example:
        >>> from bfo_plugins import Engine
        >>> tickets, x = Engine([(0, 1), (10, 20)], seed=1).ask(3)
        >>> tickets.tolist(), x.shape
        ([0, 1, 2], (3, 2))
    """

    tickets: Array
    x: Array


def patience(n_workers: int) -> int:
    """Return how many later results may come, before a missing one is no longer waited for."""
    return PATIENCE_PER_WORKER * n_workers + LEAST_PATIENCE


class LoosePoint(NamedTuple):
    position: Array
    x: Array
    kind: str  # "scout", "late", "start" in a survey, or "local" for a search's own spare point
    bacterium: int  # the one that a scout left from
    owner: int
    is_a_repeat: bool = False  # it is to be evaluated even if it has been before


class OpenBatch:
    """The points that one owner has planned. Their tickets are consecutive."""

    def __init__(self, owner: int, first_ticket: int, position: Array, x: Array) -> None:
        self.owner = owner
        self.first_ticket = first_ticket
        self.position = position
        self.x = x
        self.n_unissued = len(x)
        self.answered: set[int] = set()  # rows
        self.results: Points | None = None
        self.n_overtaken = 0  # results of other points since all of these went out

    @property
    def n_issued(self) -> int:
        return len(self.x) - self.n_unissued

    @property
    def missing(self) -> list[int]:
        """The rows that are out."""
        return [row for row in range(self.n_issued) if row not in self.answered]

    def issue(self, n: int) -> tuple[Array, Array]:
        """The next tickets, and their points."""
        row = self.n_issued
        self.n_unissued -= n
        first = self.first_ticket + row
        return np.arange(first, first + n), self.x[row : row + n].copy()

    def store(self, run: Run, rows: list[int], points: Points) -> None:
        if rows == list(range(len(self.x))):
            self.results = points
        else:
            self.results_so_far(run)[rows] = points

    def results_so_far(self, run: Run) -> Points:
        """A row for each point, in which a missing result shows as a failure."""
        widths = len(run.slack), run.best.residuals.shape[1]
        known = self.results
        # The numbers of constraints and residuals are unknown until the first good result.
        if known is None or (known.constraints.shape[1], known.residuals.shape[1]) != widths:
            n = len(self.x)
            constraints, residuals = (np.full((n, width), np.nan) for width in widths)
            failed = np.full((n, run.n_obj), np.inf)
            tickets = self.first_ticket + np.arange(n)
            known = self.results = Points.of(self.position, failed, constraints, tickets, residuals)
        return known


class Delivery(NamedTuple):
    """Those of some tickets whose results go to the same place.

    Attributes:
        owner: who asked for them.
        rows: where they stand among the tickets.
        tickets: their own numbers.
        batch, batch_rows: their open batch and their rows in it, unless they are loose.
        loose: the points themselves, if they are loose.
    """

    owner: int
    rows: list[int]
    tickets: list[int]
    batch: OpenBatch | None
    batch_rows: list[int]
    loose: list[LoosePoint]


class Ledger:
    """Who is owed which results.

    Attributes:
        batches: the open batch of each owner that has one.
        loose: the other points that are out, by ticket.
        lost: loose points so old that nothing waits for them. They still count if they come.
        returned: tickets that were put back, to be offered again.
        duplicates: by a ticket that is out, later ones for the same point, which wait for it.
        accounts: what each owner has asked for and got.
    """

    def __init__(self, space: Space, record: Evaluations, accounts: list[Account]) -> None:
        self._space = space
        self._record = record
        self.accounts = accounts
        self.n_tickets = 0
        self.batches: dict[int, OpenBatch] = {}
        self.loose: dict[int, LoosePoint] = {}
        self.lost: dict[int, LoosePoint] = {}
        self.returned: list[int] = []
        self.duplicates: dict[int, list[int]] = {}

    def reserve(self, n: int) -> int:
        """The first of ``n`` new tickets."""
        self.n_tickets += n
        while self.loose:
            oldest = next(iter(self.loose))
            if oldest >= self.n_tickets - LOST_AFTER:
                break
            self.lost[oldest] = self.loose.pop(oldest)
        return self.n_tickets - n

    def open(self, owner: int, position: Array, x: Array) -> None:
        self.batches[owner] = OpenBatch(owner, self.reserve(len(x)), position, x)

    def add(self, point: LoosePoint) -> int:
        ticket = self.reserve(1)
        self.loose[ticket] = point
        return ticket

    def issue(self, source: OpenBatch | LoosePoint, n: int) -> Batch:
        """Hand out up to ``n`` points of an open batch, or one loose point."""
        if isinstance(source, OpenBatch):
            tickets, x = source.issue(min(n, source.n_unissued))
        else:
            tickets = np.array([self.add(source)])
            x = source.x[None].copy()
        self.accounts[source.owner].n_asked += len(x)
        self._record._hand_out(tickets.tolist(), x)
        return Batch(tickets, x)

    def issue_again(self, n: int) -> Batch:
        """Hand out up to ``n`` of the points that were put back."""
        tickets = np.array(self.returned[:n])
        del self.returned[:n]
        _, x = self.points_of(self.route(tickets))
        self._record._hand_out(tickets.tolist(), x)
        return Batch(tickets, x.copy())

    def sift(self, tickets: Array) -> tuple[Array, Array]:
        """Find those of the ``tickets`` whose points are known, or are out under another ticket.

        Returns their places among the tickets, and for each the record's row, or -1 if it is out.
        """
        record = self._record
        index = record._lookup()
        keys = list(map(record._out.__getitem__, tickets.tolist()))
        first_out = record._ticket_at
        places = []
        rows = []
        if len(first_out) < len(record._out) or not index.keys().isdisjoint(keys):
            for place, (ticket, key) in enumerate(zip(tickets.tolist(), keys, strict=True)):
                if key in index or first_out[key] != ticket:
                    places.append(place)
                    rows.append(index.get(key, -1))
        return np.array(places, dtype=int), np.array(rows, dtype=int)

    def hold_back(self, tickets: list[int]) -> None:
        """These points are out already. Each is offered again once its original has a result."""
        keys = self._record._take_back(tickets)
        for ticket, key in zip(tickets, keys, strict=True):
            self.duplicates.setdefault(self._record._ticket_at[key], []).append(ticket)

    def replace(self, ticket: int, x: Array) -> None:
        """Put another point in place of one that is out."""
        self._record._take_back([ticket])
        self._record._hand_out([ticket], x[None])
        (delivery,) = self.route(np.array([ticket]))
        position = self._space.amend(self.points_of([delivery])[0], x[None])[0]
        if delivery.batch is None:
            points = self.loose if ticket in self.loose else self.lost
            points[ticket] = points[ticket]._replace(position=position, x=x)
            return
        batch = delivery.batch
        batch.position = batch.position.copy()  # its owner may still hold the array
        batch.position[delivery.batch_rows] = position
        batch.x[delivery.batch_rows] = x

    def move_to(self, run: Run) -> None:
        """Close every batch, and give the points that are out their positions in the ``run``."""
        for batch in list(self.batches.values()):
            self.close(batch, run)
        self._space = space = run.space
        for points in (self.loose, self.lost):
            for ticket, point in points.items():
                points[ticket] = point._replace(position=space.encode(point.x[None])[0])

    def pending(self) -> Array:
        """The positions that are out, apart from the lost ones."""
        in_batches = [batch.position[batch.missing] for batch in self.batches.values()]
        loose = [point.position for point in self.loose.values()]
        return np.concatenate([np.reshape(loose, (-1, self._space.dim)), *in_batches])

    def route(self, tickets: Array) -> list[Delivery]:
        """Group tickets by where their results go. Each must still be owed."""
        numbers = tickets.tolist()
        for batch in self.batches.values():
            first = batch.first_ticket
            rows = list(range(batch.n_issued)) if numbers[:1] == [first] else []
            if rows and not batch.answered and numbers == list(range(first, first + len(rows))):
                return [Delivery(batch.owner, rows, numbers, batch, rows, [])]  # the common case
        if tickets.ndim != 1 or len(set(numbers)) != len(numbers):
            raise ValueError("The tickets must be a flat list, with none given twice")
        deliveries = []
        n_routed = 0
        for batch in self.batches.values():
            first = batch.first_ticket
            end = first + batch.n_issued
            rows = [row for row, ticket in enumerate(numbers) if first <= ticket < end]
            if batch.answered:
                rows = [row for row in rows if numbers[row] - first not in batch.answered]
            if rows:
                own = [numbers[row] for row in rows]
                batch_rows = [ticket - first for ticket in own]
                deliveries.append(Delivery(batch.owner, rows, own, batch, batch_rows, []))
                n_routed += len(rows)
        deliveries.sort(key=lambda delivery: delivery.rows[0])
        if n_routed < len(numbers):
            routed = {row for delivery in deliveries for row in delivery.rows}
            rest = {row: ticket for row, ticket in enumerate(numbers) if row not in routed}
            deliveries += self._route_loose(rest)
        return deliveries

    def _route_loose(self, tickets_by_row: dict[int, int]) -> list[Delivery]:
        deliveries: dict[tuple[int, str, bool], Delivery] = {}
        for row, ticket in tickets_by_row.items():
            point = self.loose.get(ticket) or self.lost.get(ticket)
            if point is None:
                raise ValueError(f"Ticket {ticket} was never asked for, or has been told already")
            place = point.owner, point.kind, point.bacterium == NO_SOURCE
            delivery = deliveries.setdefault(place, Delivery(point.owner, [], [], None, [], []))
            delivery.tickets.append(ticket)
            delivery.rows.append(row)
            delivery.loose.append(point)
        return list(deliveries.values())

    def points_of(self, deliveries: list[Delivery]) -> tuple[Array, Array]:
        """The positions and the variables behind routed tickets, in the tickets' order."""
        n = sum(len(delivery.rows) for delivery in deliveries)
        position = np.empty((n, self._space.dim))
        x = np.empty((n, self._space.n_var), int if self._space.is_order else float)
        for _, rows, _, batch, batch_rows, loose in deliveries:
            if batch is None:
                position[rows] = [point.position for point in loose]
                x[rows] = [point.x for point in loose]
            elif batch_rows == rows and n == len(rows) == len(batch.x):
                return batch.position, batch.x  # just as it was planned, so nothing is copied
            else:
                position[rows] = batch.position[batch_rows]
                x[rows] = batch.x[batch_rows]
        return position, x

    def askers(self, deliveries: list[Delivery]) -> list[str]:
        """Return who asked for each of the routed tickets, in the tickets' order."""
        if len(deliveries) == 1:
            return [self.accounts[deliveries[0].owner].registered] * len(deliveries[0].rows)
        names = {row: self.accounts[one.owner].registered for one in deliveries for row in one.rows}
        return [names[row] for row in range(len(names))]

    def put_back(self, tickets: Array) -> None:
        self.route(tickets)  # which refuses one that is not owed
        self.returned += [ticket for ticket in tickets.tolist() if ticket not in self.returned]
        self._record._take_back(tickets.tolist())

    def settle(self, tickets: Array, deliveries: list[Delivery], is_paid: bool) -> None:
        """Strike off tickets whose results have come. One that is free overtakes no other."""
        numbers = tickets.tolist()
        if self.returned:  # one that was put back may be told after all
            for ticket in set(self.returned).intersection(numbers):
                self.returned.remove(ticket)
        if self.duplicates:
            for ticket in numbers:
                self.returned += self.duplicates.pop(ticket, [])
        for delivery in deliveries:
            account = self.accounts[delivery.owner]
            account.n_evals += len(delivery.rows)
            account.n_free += 0 if is_paid else len(delivery.rows)
            if delivery.batch is None:
                for ticket in delivery.tickets:
                    self.loose.pop(ticket, None)
                    self.lost.pop(ticket, None)
            else:
                delivery.batch.answered.update(delivery.batch_rows)
            for batch in self.batches.values():
                if is_paid and batch is not delivery.batch and not batch.n_unissued:
                    batch.n_overtaken += len(delivery.rows)

    def has_waited_enough(self, batch: OpenBatch) -> bool:
        """Whether the batch is whole, or its missing results are long overdue."""
        if batch.n_unissued:
            return False
        if len(batch.answered) == len(batch.x):
            return True
        n_workers = sum(ticket >= batch.first_ticket for ticket in self.loose)
        n_workers += sum(one.n_issued - len(one.answered) for one in self.batches.values())
        return batch.n_overtaken > patience(n_workers)

    def close(self, batch: OpenBatch, run: Run) -> Points:
        """End an open batch. Its stragglers become loose, and count when they come."""
        del self.batches[batch.owner]
        if len(batch.answered) < batch.n_issued:
            for row in batch.missing:
                late = LoosePoint(batch.position[row], batch.x[row], "late", NO_SOURCE, batch.owner)
                self.loose[batch.first_ticket + row] = late
        return batch.results_so_far(run)
