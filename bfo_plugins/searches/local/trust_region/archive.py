"""The results that the models are fitted to."""

from dataclasses import dataclass, field

import numpy as np

from bfo_plugins import Points, Run

MOST_KEPT = 800  # of the latest; a quarter as many of the best before them are kept too
MOST_NUMBERS = 1_000_000  # in those, where a result has very many constraints or residuals
LEAST_PER_VARIABLE = 3


@dataclass
class Archive:
    """The run's latest results and its best, whoever asked for them.

    Attributes:
        parts: the results, oldest first. They are joined only when they are needed.
        n_new: how many of them have come since the last ``take_the_new``.
    """

    parts: list[Points] = field(default_factory=list)
    n_results: int = 0
    n_new: int = 0

    def add(self, run: Run, points: Points) -> None:
        self.parts.append(points[:])  # a copy
        self.n_results += len(points)
        self.n_new += len(points)
        width = run.space.dim + len(run.slack) + points.residuals.shape[1]
        size = max(min(MOST_KEPT, MOST_NUMBERS // width), LEAST_PER_VARIABLE * run.space.dim)
        if self.n_results > 1.5 * size:
            self._trim(run, size)

    def points(self) -> Points:
        if len(self.parts) > 1:
            self.parts = [Points.join(*self.parts)]
        return self.parts[0]

    def take_the_new(self) -> Points:
        new = self.points()[max(self.n_results - self.n_new, 0) :]
        self.n_new = 0
        return new

    def _trim(self, run: Run, size: int) -> None:
        points = self.points()
        n_earlier = len(points) - size
        best = np.sort(run.rank(points[:n_earlier])[: size // 4])
        self.parts = [points[np.append(best, np.arange(n_earlier, len(points)))]]
        self.n_results = len(self.parts[0])
