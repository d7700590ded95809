"""Finite differences in batches, and the test of whether they mean anything."""

import numpy as np

from bfo_plugins._points import Points
from bfo_plugins._run import Run
from bfo_plugins._space import Array

WIDTHS = (1e-8, 1e-5)  # shares of the range
CHUNK = 200  # variables a batch, so that a batch is never dim by dim
RETRIES = 3  # after a failed evaluation


def values_of(points: Points) -> Array:
    """The objective and the constraints side by side; NaN for a failed evaluation."""
    values = np.column_stack([points.f, points.constraints])
    values[points.f == np.inf] = np.nan
    return values


def widths(run: Run, width: float) -> Array:
    """``width`` for each real variable, or more where a large offset leaves it few digits."""
    return np.maximum(width, np.sqrt(run.space.resolution[run.space.real]))


class Probe:
    """Finds, in one to four evaluations, a width at which the problem looks smooth, or none."""

    def __init__(self, run: Run, at: Points) -> None:
        self.at, self.untried, self.width = at, list(WIDTHS), 0.0
        self.n_failures = 0
        self._turn(run)

    def next(self, run: Run, result: Points | None) -> Array | None:
        """The next point to evaluate. After None, ``width`` is the answer, or 0 for a rough one."""
        if result is not None and result.f[0] == np.inf:
            self.n_failures += 1
            self._turn(run)
        elif result is not None:
            self._judge(run, (values_of(result) - values_of(self.at))[0])
        if self.width or not self.untried or self.n_failures > RETRIES:
            return None
        position = self.at.position.copy()
        distance = widths(run, self.untried[0]) * (1 if self.first_change is None else 2)
        position[0, run.space.real] += distance * self.way
        return position

    def _turn(self, run: Run) -> None:
        x = self.at.position[0, run.space.real]
        self.way = np.where(x < run.rng.uniform(0.1, 0.9, len(x)), 1.0, -1.0)
        self.way *= run.rng.uniform(0.2, 1.0, len(x))
        self.first_change: Array | None = None

    def _judge(self, run: Run, change: Array) -> None:
        f = run.colony.f[run.colony.f < np.inf]
        spread = (np.ptp(f) if len(f) > 2 else 0.0) or np.inf
        if self.first_change is not None:  # twice as far should change it twice as much
            jitter = abs(change[0] - 2 * self.first_change[0])
            if jitter <= 0.05 * abs(change[0]):
                self.width = self.untried[0]
            # Wider differences outlast rounding. Real noise is left to the colony, unless there
            # are constraints to follow.
            noisy = jitter > 1e-9 * spread and len(change) == 1
            self.untried, self.first_change = [] if noisy else self.untried[1:], None
        elif abs(change[0]) > 1e4 * widths(run, self.untried[0]).max() * spread:
            self.untried = []  # noise: nothing smooth is that steep
        elif change.any():
            self.first_change = change
        else:
            self.untried = self.untried[1:]


class Slopes:
    """The derivatives of the objective and the constraints along the real variables."""

    def __init__(self, run: Run, at: Points, widths: Array, central: bool) -> None:
        self.at, self.free, self.central = at, np.flatnonzero(run.space.real), central
        self.widths = widths
        self.table = np.zeros((len(self.free), 1 + at.constraints.shape[1]))
        self.todo = np.arange(len(self.free))
        self.n_failures = np.zeros(len(self.free), dtype=int)

    def next(self, results: Points | None) -> Array | None:
        """The next batch. After None, ``table`` has a row for each variable."""
        if results is not None:
            self._record(results)
        part = self.todo[:CHUNK]
        if not len(part):
            return None
        x = self.at.position[0, self.free[part]]
        h = self.widths[part] * (-1.25) ** self.n_failures[part]  # after a failure, the other side
        offsets = np.where((x + h >= 0) & (x + h <= 1), h, -h)
        if self.central:
            inside = (x - offsets >= 0) & (x - offsets <= 1)
            offsets = np.append(offsets, np.where(inside, -offsets, 2 * offsets))
        batch = np.tile(self.at.position, (len(offsets), 1))
        batch[np.arange(len(offsets)), np.resize(self.free[part], len(offsets))] += offsets
        return batch

    def _record(self, results: Points) -> None:
        part = self.todo[:CHUNK]
        columns = np.resize(self.free[part], len(results))
        moved = results.position[np.arange(len(results)), columns] - self.at.position[0, columns]
        slopes = (values_of(results) - values_of(self.at)) / moved[:, None]
        if self.central:  # the slope of the parabola through all three points
            (one, other), (a, b) = np.split(slopes, 2), np.split(moved[:, None], 2)
            both = (one * b - other * a) / (b - a)
            slopes = np.where(np.isfinite(both), both, np.where(np.isfinite(one), one, other))
        self.table[part] = np.where(np.isfinite(slopes), slopes, 0.0)
        failed = part[(results.f == np.inf).reshape(-1, len(part)).all(axis=0)]
        self.n_failures[failed] += 1
        self.todo = np.append(self.todo[CHUNK:], failed[self.n_failures[failed] <= RETRIES])
