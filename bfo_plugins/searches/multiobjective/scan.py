"""A scan of the variables that move a point toward the front, and not along it."""

import numpy as np

from bfo_plugins import Points, Run, Space
from bfo_plugins.searches.local.scan import free_coordinates, scan
from bfo_plugins.searches.multiobjective.selection import scaled
from bfo_plugins.toolkit import Array, LocalSearch, Steps

TOLERANCE = 0.3  # of the test that effects add up; an objective often bends their sum


class FrontScan(LocalSearch):
    """With several objectives: "scan" on their sum, over the variables on which they all agree.

    It runs once, and ends early unless the variables have several minima and their effects add up.
    """

    weight = 1.0

    def __init__(self) -> None:
        self.done = False

    def suits(self, run: Run) -> bool:
        return run.n_obj > 1 and not self.done

    def choose_start(self, run: Run) -> Points:
        return run.best

    def search(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
        front, extent = self.consult(lambda run: (run.front[:], run.extent))
        start, free = (
            front[scaled(front.objectives).max(axis=1).argmin()],
            free_coordinates(space, rng),
        )
        batch = np.tile(start.position, (len(free), 1))
        batch[np.arange(len(free)), free] = (start.position[0, free] + 0.5) % 1
        changes = (yield batch).objectives - start.objectives
        free = free[(changes >= 0).all(axis=1) != (changes <= 0).all(axis=1)]

        def summed(points: Points) -> Points:
            f = (points.objectives / extent).sum(axis=1)
            return Points.of(points.position, f, points.constraints[:, :0], points.tickets)

        def evaluate(positions: Array) -> Steps:
            return summed((yield positions))

        if len(free) > 1:
            yield from scan(
                summed(start), free, rng, evaluate, rugged_only=True, tolerance=TOLERANCE
            )

    def finish(self, run: Run, found: Points) -> None:
        self.done = True
