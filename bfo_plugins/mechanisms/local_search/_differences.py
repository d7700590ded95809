"""Finite differences in batches, and the test of whether they mean anything."""

import numpy as np

from bfo_plugins._points import Points
from bfo_plugins._run import Run
from bfo_plugins._space import Array

WIDTHS = (1e-8, 1e-5)  # shares of the range
CHUNK = 200  # variables a batch, so that a batch is never dim by dim


def values_of(points: Points) -> Array:
    """The objective and the constraints side by side; NaN for a failed evaluation."""
    values = np.column_stack([points.f, points.constraints])
    values[points.f == np.inf] = np.nan
    return values


def widths(run: Run, width: float) -> Array:
    """``width`` for each real variable, or more where a large offset leaves it few digits."""
    space = run.space
    return np.maximum(width, np.sqrt(space.resolution[space.real]))


class Probe:
    """Finds, in one to four evaluations, a width at which the problem looks smooth, or none."""

    def __init__(self, run: Run, at: Points) -> None:
        self.at, self.untried, self.width = at, list(WIDTHS), 0.0
        self.first_change: Array | None = None
        self.way = np.where(at.position[0, run.space.real] < 0.5, 1.0, -1.0)
        self.way *= run.rng.uniform(0.2, 1.0, len(self.way))

    def next(self, run: Run, results: Points | None) -> Array | None:
        """The next point to evaluate. After None, ``width`` is the answer, or 0 for a rough one."""
        if results is not None:
            change = (values_of(results) - values_of(self.at))[0]
            if self.first_change is not None:
                if (np.abs(change - 2 * self.first_change) <= 0.05 * np.abs(change))[0]:
                    self.width = self.untried[0]
                    return None
                self.untried, self.first_change = self.untried[1:], None
            elif not abs(change[0]) <= 1e4 * self.untried[0] * self._spread(run):
                return None  # noise: no smooth function is that steep
            elif change.any():
                self.first_change = change
            else:
                self.untried = self.untried[1:]
        if not self.untried:
            return None
        position = self.at.position.copy()
        distance = widths(run, self.untried[0]) * (1 if self.first_change is None else 2)
        position[0, run.space.real] += distance * self.way
        return position

    def _spread(self, run: Run) -> float:
        f = run.colony.f[run.colony.f < np.inf]
        return float(np.ptp(f)) if len(f) > 2 and np.ptp(f) else np.inf


class Slopes:
    """The derivatives of the objective and the constraints along the real variables."""

    def __init__(self, run: Run, at: Points, h: Array, central: bool) -> None:
        self.at, self.free = at, np.flatnonzero(run.space.real)
        x = at.position[0, self.free]
        forward = np.where(x + h <= 1, h, -h)
        backward = np.where((x - forward >= 0) & (x - forward <= 1), -forward, 2 * forward)
        self.offsets = np.array([forward, backward] if central else [forward])
        self.table = np.zeros((len(self.free), 1 + at.constraints.shape[1]))
        self.done = 0

    def next(self, results: Points | None) -> Array | None:
        """The next batch. After None, ``table`` has a row for each variable."""
        if results is not None:
            self._record(results)
        part = slice(self.done, self.done + CHUNK)
        offsets = self.offsets[:, part]
        if not offsets.size:
            return None
        batch = np.tile(self.at.position, (offsets.size, 1))
        batch[np.arange(offsets.size), np.tile(self.free[part], len(offsets))] += offsets.ravel()
        return batch

    def _record(self, results: Points) -> None:
        n_sides = len(self.offsets)
        part = slice(self.done, self.done + len(results) // n_sides)
        columns = np.tile(self.free[part], n_sides)
        moved = results.position[np.arange(len(results)), columns] - self.at.position[0, columns]
        slopes = (values_of(results) - values_of(self.at)) / moved[:, None]
        if n_sides == 2:  # the slope of the parabola through all three points
            (one, other), (a, b) = np.split(slopes, 2), np.split(moved[:, None], 2)
            both = (one * b - other * a) / (b - a)
            slopes = np.where(np.isfinite(both), both, np.where(np.isfinite(one), one, other))
        self.table[part] = np.where(np.isfinite(slopes), slopes, 0.0)
        self.done = part.stop
