"""Global searches along single variables, which solve what is separable however rugged."""

import numpy as np

from bfo_plugins._points import Points
from bfo_plugins._run import Run
from bfo_plugins._space import Array
from bfo_plugins.hookspecs import hookimpl
from bfo_plugins.mechanisms.local_search._search import Search

GRID = 6  # rounds of evenly spaced values, before it looks where they promise most
STRETCH = 8  # rounds between two tries of the best values together
MAX_ROUNDS = 120
MAX_VARIABLES = 200  # one scan takes a random subset of any more


class Scan(Search):
    """Varies each variable alone over its whole range, then tries all the best values together.

    It goes on for as long as the separate gains add up and keep coming.
    """

    separable = False
    expected = 0.0  # the change in f, if the changes that are tried together add up

    def _begin(self, run: Run) -> Array | None:
        ordered = np.flatnonzero(run.space.real | (run.space.levels > 0))
        if not len(ordered) or self.found.f[0] == np.inf:
            return None
        self.base, self.free = self.found, run.rng.permutation(ordered)[:MAX_VARIABLES]
        self.sites = self.base.position[:, self.free]  # a row for each round, sorted by column
        self.values = np.full_like(self.sites, self.base.f[0])
        self.shift = run.rng.random(len(self.free))
        self.separable, self.combining, self.n_rounds = False, False, 0
        self.awaited: dict[int, tuple[int, float]] = {}
        self.last_gain, self.patience = 0.0, 0
        return self._round(run)

    def _advance(self, run: Run, results: Points) -> Array | None:
        columns, base = np.arange(len(self.free)), self.base
        if self.combining:
            gain = float((base.f[0] - self.values.min(axis=0)).sum())
            self.combining, expected = False, self.expected
            if results.f[0] < np.inf:  # a failure says nothing either way
                surprise = abs(results.f[0] - base.f[0] - expected)
                self.separable = bool(surprise <= 0.05 * abs(expected))
            if not self.separable:
                return None
            if self.n_rounds > 1:
                self.patience = 0 if gain > 1.001 * self.last_gain else self.patience + 1
                self.last_gain = gain
            return None if self.patience > 3 or self.n_rounds > MAX_ROUNDS else self._round(run)
        sites = np.vstack([self.sites, results.position[columns, self.free]])
        values = np.vstack([self.values, self._values(results)])
        if self.n_heard < len(results) and self.n_rounds:
            # until a result comes, guess it from its neighbours
            for column in np.flatnonzero(results.f == np.inf).tolist():
                site = sites[-1, column]
                guess = np.interp(site, sites[:-1, column], values[:-1, column])
                values[-1, column] = np.nextafter(guess, np.inf)  # so that it is never the best
                self.awaited[int(results.tickets[column])] = column, site
            values[np.isnan(values)] = np.inf
        order = np.argsort(sites, axis=0)
        self.sites, self.values = sites[order, columns], values[order, columns]
        self.n_rounds += 1
        if self.n_rounds > 1 and self.n_rounds % STRETCH:
            return self._round(run)
        # The first round tests whether changes add up; later ones gather the gains.
        rows = np.full(len(columns), -1) if self.n_rounds == 1 else values.argmin(axis=0)
        rows = np.where(values[rows, columns] < np.inf, rows, values.argmin(axis=0))
        self.combining, self.expected = True, float((values[rows, columns] - base.f[0]).sum())
        combined = base.position.copy()
        combined[0, self.free] = sites[rows, columns]
        return combined

    @hookimpl
    def bfo_stop_waiting(self) -> bool | None:
        return (self.separable and not self.combining) if self.running else None

    @hookimpl
    def bfo_evaluated(self, points: Points, kind: str) -> None:
        if self.running and kind == "local":
            self.n_heard += len(points)
        elif self.running and kind == "late":
            for ticket, value in zip(points.tickets.tolist(), self._values(points), strict=True):
                if ticket in self.awaited:
                    column, site = self.awaited.pop(ticket)
                    self.values[self.sites[:, column] == site, column] = value

    def _values(self, points: Points) -> Array:
        return np.where(points.violation <= self.base.violation, points.f, np.inf)

    def _round(self, run: Run) -> Array:
        self.n_heard = 0
        if self.n_rounds < GRID:
            sites = (self.shift + self.n_rounds / GRID) % 1.0
        else:
            sites = self._refined() if self.n_rounds % 2 else self._unexplored()
        batch = np.tile(self.base.position, (len(self.free), 1))
        batch[np.arange(len(self.free)), self.free] = sites
        return batch

    def _padded(self) -> tuple[Array, Array]:
        """The sites with both bounds added, and each value's height above its column's lowest."""
        heights = self.values - self.values.min(axis=0)
        finite = heights < np.inf
        heights = np.where(finite, heights, np.where(finite, heights, 0.0).max(axis=0))
        edge = np.ones((1, len(self.free)))
        return np.vstack([0 * edge, self.sites, edge]), np.vstack(
            [heights[:1], heights, heights[-1:]]
        )

    def _unexplored(self) -> Array:
        """The middle of the gap that needs the least curvature to hide a better value (STEP)."""
        sites, heights = self._padded()
        depth = np.sqrt(heights + 0.02 * np.median(heights, axis=0) + 1e-300)
        gap = (np.diff(sites, axis=0) / (depth[:-1] + depth[1:])).argmax(axis=0)
        columns = np.arange(len(self.free))
        return (sites[gap, columns] + sites[gap + 1, columns]) / 2

    def _refined(self) -> Array:
        """The vertex of the most promising parabola through three neighbours."""
        sites, heights = self.sites, self.values - self.values.min(axis=0)
        slopes = np.diff(heights, axis=0) / np.diff(sites, axis=0)
        bend = np.diff(slopes, axis=0) / (sites[2:] - sites[:-2])
        vertex = (sites[:-2] + sites[1:-1]) / 2 - slopes[:-1] / (2 * bend)
        floor = heights[1:-1] - bend * (vertex - sites[1:-1]) ** 2
        useful = (slopes[:-1] < 0) & (slopes[1:] > 0) & (np.abs(vertex - sites[1:-1]) > 1e-11)
        spread = np.median(np.where(heights < np.inf, heights, 0.0), axis=0)
        floor = np.where(useful & (floor < -1e-4 * spread), floor, np.inf)
        rows, columns = floor.argmin(axis=0), np.arange(len(self.free))
        return np.where(floor[rows, columns] < np.inf, vertex[rows, columns], self._unexplored())
