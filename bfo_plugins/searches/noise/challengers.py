"""Challengers: single results that look so good that the incumbent has to be raced against them.

The best of many noisy results is lower than its point's mean. That difference is its *luck*. A
result challenges a measured design only if it leads by more than luck would explain.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from bfo_plugins import Points, Run
from bfo_plugins.searches.noise.means import deviations_of, mean_of, successes
from bfo_plugins.toolkit import Array

N_KEPT = 5
ONE_RUN_IN = 100  # may have a result so lucky that it seems surely ahead
LEAST_TO_BE_INFEASIBLE = 12  # repeats; a good design lies so near a limit that fewer often cross it
CAUTION = 1.5  # times the luck that a challenger has proved to have had


@dataclass
class Challengers:
    """The best results that have not been repeated.

    Attributes:
        points: those results, the best first.
        proven_luck: the most luck that the repeats of one have shown, in the latest measurement.
            It reveals noise that is rarer or wider than the measured design's own repeats do.
    """

    points: Points | None = None
    proven_luck: float = 0.0

    def add(self, run: Run, points: Points, measured: Points | None) -> None:
        """Let new results in. The ``measured`` repeats show how noisy the constraints are."""
        points = Points.join(run.best if self.points is None else self.points, points)
        _, rows = np.unique(points.tickets, return_index=True)
        points = successes(points[rows])
        if measured is not None:
            points = points[_is_surely_feasible(run, points, measured)]
        self.points = points[run.rank(points)[:N_KEPT]]

    def remove(self, repeats: Points) -> None:
        """Drop the design of these ``repeats``, and note how lucky its single result was."""
        if not self.points:
            return
        is_a_repeat = np.isin(self.points.tickets, repeats.tickets)
        is_there = (self.points.position == repeats.position[0]).all(axis=1)
        single = self.points[is_there & ~is_a_repeat]
        if len(single) and len(successes(repeats)):
            self.proven_luck = max(self.proven_luck, mean_of(repeats).f[0] - single.f.min())
        self.points = self.points[~(is_there | is_a_repeat)]

    def worth_a_race(self, run: Run, repeats: Points) -> Points | None:
        """Return the best that leads their mean by more than the luckiest draw usually does."""
        if mean_of(repeats).violation[0] and len(repeats) < LEAST_TO_BE_INFEASIBLE:
            return None
        deviation, _ = deviations_of(repeats)
        return self._ahead(run, repeats, _usual_luck(run) * max(deviation, run.traits.noise))

    def surely_ahead(self, run: Run, repeats: Points) -> tuple[Points | None, float]:
        """Return the best whose lead no luck explains, and how much of its value may be luck."""
        deviation, _ = deviations_of(repeats)
        one_in = ONE_RUN_IN * run.n_evals
        luck = stdtrit(len(successes(repeats)) - 1, 1 - 1 / one_in) * deviation
        return self._ahead(run, repeats, luck), max(luck, CAUTION * self.proven_luck)

    def _ahead(self, run: Run, repeats: Points, luck: float) -> Points | None:
        """Return the best that is surely feasible, and leads by more than this ``luck``."""
        if not self.points:
            return None
        mean = mean_of(repeats)
        to_beat = np.inf if mean.violation[0] else mean.f[0] - max(luck, CAUTION * self.proven_luck)
        is_ahead = _is_surely_feasible(run, self.points, repeats) & (self.points.f < to_beat)
        return self.points[is_ahead.argmax()] if is_ahead.any() else None


def _usual_luck(run: Run) -> float:
    """Return about the largest of as many normal draws as the run has had, in deviations."""
    return float(np.sqrt(2 * np.log(run.n_evals)))


def _is_surely_feasible(run: Run, points: Points, repeats: Points) -> Array:
    _, deviations = deviations_of(repeats)
    return np.asarray((points.constraints <= -_usual_luck(run) * deviations).all(axis=1))
