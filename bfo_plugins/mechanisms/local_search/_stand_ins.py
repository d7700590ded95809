"""Spare points that let a descent go on before the slowest of its evaluations is back."""

import numpy as np

from bfo_plugins._points import Points
from bfo_plugins._space import Array


class StandIns:
    """For each point of a batch, others on the same ray from ``origin``, at the given factors."""

    def __init__(self, origin: Array, batch: Array, factors: tuple[float, ...]) -> None:
        self.origin, self.batch, self.factors = origin, batch, factors
        self.n_sent = np.zeros(len(batch), dtype=int)
        self.expected: dict[bytes, tuple[int, float]] = {}
        self.heard: dict[int, list[tuple[float, Points]]] = {}  # by row: factors and results
        self.early: list[Points] = []  # results from before the first stand-in went out

    def send(self) -> Array | None:
        """A stand-in for a point that is still out."""
        if not self.expected:
            self.expected = {row.tobytes(): (i, 1.0) for i, row in enumerate(self.batch)}
            for points in self.early:
                self.hear(points)
        waiting = [row for row in range(len(self.batch)) if row not in self.heard]
        row = min(waiting or range(len(self.batch)), key=lambda row: self.n_sent[row])
        if self.n_sent[row] == len(self.factors):
            return None
        factor = self.factors[self.n_sent[row]]
        self.n_sent[row] += 1
        position = np.clip(self.origin + factor * (self.batch[row] - self.origin), 0.0, 1.0)
        if position.tobytes() in self.expected:
            return None
        self.expected[position.tobytes()] = (row, factor)
        return position

    def hear(self, points: Points) -> None:
        if not self.expected:
            self.early.append(points)
            return
        for i, position in enumerate(points.position):
            if position.tobytes() in self.expected:
                row, factor = self.expected[position.tobytes()]
                self.heard.setdefault(row, []).append((factor, points[i]))

    def fill(self, results: Points) -> Points:
        """The batch's results, with a stand-in's for each that failed or is missing."""
        for row, heard in self.heard.items():
            if results.f[row] == np.inf:
                results[[row]] = min((point for _, point in heard), key=lambda point: point.f[0])
        return results
