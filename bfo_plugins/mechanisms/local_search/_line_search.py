"""How far to go along a descent's step."""

import numpy as np

from bfo_plugins._points import Points

MAX_TRIES = 8


class LineSearch:
    """Fits parabolas to a merit along a step, given its value and slope at length 0.

    A gradient costs an evaluation for each variable, so a ``thorough`` search, which goes on until
    it is near the lowest point, is cheap beside it. Otherwise any decrease will do.
    """

    def __init__(self, merit: float, slope: float, length: float, thorough: bool) -> None:
        self.first_merit, self.slope, self.thorough = merit, slope, thorough
        self.merit, self.length = merit, length
        self.best: Points | None = None
        self.tried: list[float] = []

    def goes_on(self, point: Points, merit: float) -> bool:
        """Take the result at ``length``. If another try is worth it, set ``length`` for that."""
        length = self.length
        self.tried.append(length)
        bend = (merit - self.first_merit - self.slope * length) / length**2
        lowest = -self.slope / (2 * bend) if bend > 0 else np.inf
        if merit < self.merit:
            self.best, self.merit = point, merit
            if not self.thorough or abs(lowest - length) < 0.25 * length:
                return False
            longer = [other for other in self.tried if other > length]
            self.length = min(lowest, (length + min(longer)) / 2 if longer else 100 * length)
        elif self.best is not None:
            return False
        elif merit == np.inf:
            self.length = 0.4 * length
        else:
            self.length = min(max(lowest, (0.02 if self.thorough else 0.1) * length), length / 2)
        return len(self.tried) < MAX_TRIES
