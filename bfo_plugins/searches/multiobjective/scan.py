"""A scan of the variables that move a point toward the front, and not along it."""

import numpy as np

from bfo_plugins import Points, Run, Space
from bfo_plugins.searches.local.scan import Lines, scan, scanned_coordinates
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
        middle = front[scaled(front.objectives).max(axis=1).argmin()]
        coordinates = yield from _where_all_agree(middle, scanned_coordinates(space, rng))
        if len(coordinates) < 2:
            return

        def summed(points: Points) -> Points:
            f = (points.objectives / extent).sum(axis=1)
            no_constraints = points.constraints[:, :0]
            return Points.of(points.position, f, no_constraints, points.tickets)

        def evaluate(positions: Array) -> Steps:
            return summed((yield positions))

        lines = Lines(summed(middle), coordinates, rng)
        yield from scan(lines, evaluate, rugged_only=True, tolerance=TOLERANCE)

    def finish(self, run: Run, found: Points) -> None:
        self.done = True


def _where_all_agree(point: Points, coordinates: Array) -> Steps:
    """Returns those in which a jump of half the range changes all objectives the same way."""
    batch = np.tile(point.position, (len(coordinates), 1))
    batch[np.arange(len(coordinates)), coordinates] = (point.position[0, coordinates] + 0.5) % 1
    results = yield batch
    changes = results.objectives - point.objectives
    none_falls = (changes >= 0).all(axis=1)
    none_rises = (changes <= 0).all(axis=1)
    return coordinates[none_falls != none_rises]
