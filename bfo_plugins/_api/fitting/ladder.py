"""A *ladder* of central differences along one direction, whose *rungs* are steps of nearly three
times the one below.

A short step lets the model's error into a difference, and a long one its curvature. The best lies
between, where neighbouring rungs agree most.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bfo_plugins._problem.space import Array

FIRST_RUNG = 1e-2  # of the size
RATIO = 2.7  # with a whole number, two rungs on a staircase would often agree by chance
MOST_RUNGS = 12
DEEP = 0.1  # of the bound on the model's error
FAR = 100.0  # times the size

# These are errors, as shares of a column's length.
TINY_STEPS_AGREE = 1e-3
GOOD_ENOUGH = 3e-3  # for a ladder
MEANINGLESS = 1 / 3
UNRELATED = 1.5  # between two rungs; the model's error alone gives about that ratio
CONFIRMED = 0.02  # between the tiny steps and a rung


class Column(NamedTuple):
    """The residuals' slopes along one parameter, and a vector like their error."""

    slopes: Array
    errors: Array

    def unchecked(self) -> "Column":
        """Slopes of 0 prove nothing, since the steps may lie within one of the model's."""
        return Column(self.slopes, np.full_like(self.slopes, np.nan))

    @property
    def doubt(self) -> float:
        """The error as a share of the slopes; infinity if they are 0, unknown or unchecked."""
        length = np.linalg.norm(self.slopes)
        error = np.linalg.norm(self.errors)
        if length == 0 or np.isnan(length + error):
            return np.inf
        return float(error / length)


def gap_between(slopes: Array, reference: Array) -> float:
    return Column(reference, slopes - reference).doubt


@dataclass
class Ladder:
    """The rungs that have been measured, and which to measure next.

    Attributes:
        size, longest: that of the parameter, and the longest step that the bounds allow.
        error_bound: a change of the residuals that is larger is no error of the model's.
        steps, rungs: the steps from the shortest to the longest, and the slopes at each.
    """

    size: float
    longest: float
    error_bound: float
    steps: list[float] = field(default_factory=list)
    rungs: list[Array] = field(default_factory=list)

    def add(self, step: float, slopes: Array) -> None:
        place = int(np.searchsorted(self.steps, step))
        self.steps.insert(place, step)
        self.rungs.insert(place, slopes)

    def next_step(self) -> float:
        """Toward better agreement; or up, while the change could be the model's error."""
        if not self.steps:
            return min(FIRST_RUNG * self.size, self.longest / RATIO)
        gaps = self._gaps()
        if len(gaps) > 1 and gaps.min() < MEANINGLESS:
            goes_up = bool(gaps.argmin() > 0)
        else:
            goes_up = self._has_room_above
        if not (goes_up and self._can_rise):
            return self.steps[0] / RATIO
        is_far_too_low = len(gaps) > 0 and gaps[-1] > UNRELATED and self._is_within_the_error(-1)
        factor = RATIO**2 if is_far_too_low else RATIO
        return min(factor * self.steps[-1], self.longest)

    @property
    def is_done(self) -> bool:
        """Two rungs agree well, or no further one would agree better."""
        gaps = self._gaps()
        if len(self.steps) >= MOST_RUNGS or gaps.min(initial=np.inf) < GOOD_ENOUGH:
            return True
        if len(gaps) < 2 or not gaps.min() < MEANINGLESS:
            return self._shows_no_effect or (len(gaps) > 1 and self._spans_the_error)
        is_at_the_top = gaps.argmin() == len(gaps) - 1
        return bool(gaps.argmin() > 0) and not (is_at_the_top and self._can_rise)

    def confirms(self, by_tiny_steps: Column) -> bool:
        if by_tiny_steps.doubt > TINY_STEPS_AGREE:
            return False
        return any(gap_between(rung, by_tiny_steps.slopes) < CONFIRMED for rung in self.rungs)

    def contradicts(self, by_tiny_steps: Column) -> bool:
        """Its rungs agree far better with each other than with the tiny steps."""
        if not self.steps or self.confirms(by_tiny_steps):
            return False
        best = self.best()
        gap = gap_between(by_tiny_steps.slopes, best.slopes)
        return best.doubt < MEANINGLESS and CONFIRMED + 2 * best.doubt < gap < np.inf

    def best(self) -> Column:
        columns = [self._column(i) for i in range(len(self.rungs))]
        # `min` keeps the first of two that tie. That should be the longer step, unless even the
        # shortest surely changes the residuals.
        if self._is_within_the_error(0):
            columns.reverse()
        measured = [column for column in columns if not np.isnan(column.slopes).any()]
        best = min(measured or columns, key=lambda column: column.doubt)
        if best.doubt > MEANINGLESS and self._shows_no_effect:
            return Column(np.zeros_like(best.slopes), np.zeros_like(best.slopes))
        return best if best.slopes.any() else best.unchecked()

    @property
    def _can_rise(self) -> bool:
        return RATIO * self.steps[-1] <= self.longest and not np.isnan(self.rungs[-1]).any()

    @property
    def _has_room_above(self) -> bool:
        """It does not yet have two rungs that surely change the residuals."""
        return self._is_within_the_error(max(len(self.steps) - 2, 0))

    @property
    def _shows_no_effect(self) -> bool:
        """Not even in steps far longer than the parameter itself, or as long as they can be."""
        is_far = len(self.steps) > 1 and (self.steps[-1] > FAR * self.size or not self._can_rise)
        return is_far and self._is_within_the_error(0) and self._gaps().min() > UNRELATED

    @property
    def _spans_the_error(self) -> bool:
        """Shorter steps could only agree on a ripple, and longer ones would bend still more."""
        is_high = not (self._has_room_above and self._can_rise)
        return is_high and self._is_within_the_error(0, share=DEEP)

    def _is_within_the_error(self, rung: int, share: float = 1.0) -> bool:
        return bool(self.steps[rung] * np.linalg.norm(self.rungs[rung]) <= share * self.error_bound)

    def _gaps(self) -> Array:
        """Between each rung and the next, as shares."""
        return np.array([gap_between(shorter, longer) for shorter, longer in pairwise(self.rungs)])

    def _column(self, i: int) -> Column:
        """The model's error falls with the step, and that from curvature grows with its square."""
        slopes = self.rungs[i]
        unknown = np.full_like(slopes, np.nan)
        below = self.rungs[i - 1] - slopes if i > 0 else unknown
        above = self.rungs[i + 1] - slopes if i + 1 < len(self.rungs) else unknown
        if np.isnan(above).any():
            return Column(slopes, below)
        if np.isnan(below).any():
            return Column(slopes, above)
        return Column(slopes, below / RATIO + above / (RATIO**2 - 1))
