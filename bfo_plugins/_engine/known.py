"""With ``noisy=False``: the results so far, by their points."""

from dataclasses import dataclass, field

from bfo_plugins._state.points import Points
from bfo_plugins._state.space import Array

MOST_POINTS = 20_000
MOST_NUMBERS = 2_000_000  # in those, where there are very many variables or residuals


@dataclass
class KnownPoints:
    """The latest results by the bytes of their variables, and the points that are out.

    Attributes:
        results: None stands for a failure that came before any constraint was seen.
        out: the ticket of each point that is being evaluated.
        keys: the reverse of that.
        twins: by such a ticket, later ones for the same point, which wait for its result.
    """

    results: dict[bytes, Points | None] = field(default_factory=dict)
    out: dict[bytes, int] = field(default_factory=dict)
    keys: dict[int, bytes] = field(default_factory=dict)
    twins: dict[int, list[int]] = field(default_factory=dict)

    def has(self, x: Array) -> bool:
        return _key(x) in self.results

    def is_new(self, x: Array) -> bool:
        return not self.has(x) and _key(x) not in self.out

    def result_at(self, x: Array) -> Points | None:
        return self.results[_key(x)]

    def goes_out(self, ticket: int, x: Array) -> bool:
        """False if the point is out already. The ticket is then a twin of that one's."""
        key = _key(x)
        first = self.out.setdefault(key, ticket)
        if first == ticket:
            self.keys[ticket] = key
        else:
            self.twins.setdefault(first, []).append(ticket)
        return first == ticket

    def add(
        self, tickets: Array, x: Array, points: Points | None, is_legal: Array
    ) -> list[tuple[int, int]]:
        """Returns the twins that these results answer, each with the row of its result."""
        answered = []
        for row, ticket in enumerate(tickets.tolist()):
            if is_legal[row]:  # no other can be asked for
                self.results[_key(x[row])] = None if points is None else points[row]
            if ticket in self.keys:
                del self.out[self.keys.pop(ticket)]
            answered += [(twin, row) for twin in self.twins.pop(ticket, [])]
        return answered

    def forget_the_oldest(self, best: Points) -> None:
        width = 2 * best.position.shape[1] + best.constraints.shape[1] + best.residuals.shape[1]
        while len(self.results) > min(MOST_POINTS, MOST_NUMBERS // width):
            del self.results[next(iter(self.results))]


def _key(x: Array) -> bytes:
    return (x + 0.0).tobytes()  # the sum turns whole numbers into floats, and -0.0 into 0.0
