"""Global searches along single variables, which solve a separable problem however rugged it is.

A problem is *separable* if the effects of its variables add up. Each variable can then be
minimised on its own *line* through one base point. A *round* takes one new sample on every line.
"""

from collections.abc import Callable

import numpy as np

from bfo_plugins import Points, Run, Space, hookimpl
from bfo_plugins.toolkit import Array, LocalSearch, Steps

MAX_VARIABLES = 200  # one scan takes a random subset of any more
MAX_SCANS = 3  # of a separable problem: one more after each restart of the colony
GRID_ROUNDS = 6  # of evenly spaced samples, before it looks where a line promises most
COMBINE_EVERY = 8  # rounds between two tries of the best samples together
MAX_ROUNDS = 120
PATIENCE = 4 * COMBINE_EVERY  # rounds, in which the gain must grow by
LEAST_GROWTH = 1.001  # this factor
TOLERANCE = 0.05  # the relative error within which effects count as adding up

# These two are shares of a line's median height above its best sample.
STEP_TARGET = 0.02  # how far below the best sample STEP looks for a new minimum
LEAST_PROMISE = 1e-4  # a parabola that promises less is not followed
SAME_SITE = 1e-11


class Scan(LocalSearch):
    """Varies each variable alone over its whole range, then tries all the best values together.

    It goes on for as long as the separate gains add up and keep coming.

    Args:
        search_every: start from the colony's best every so many chemotactic steps; with None, from
            the best of the run, once, and again after a restart if the effects added up.
    """

    single_objective = True
    weight = 1.0

    def __init__(self, *, search_every: int | None = 50) -> None:
        super().__init__(search_every=search_every)
        self.n_scans = 0
        self.adopted: Points | None = None  # the history with which the run began, until its scan

    @hookimpl
    def bfo_evaluated(self, run: Run, points: Points, kind: str) -> None:
        is_the_whole_history = (
            kind == "adopted" and len(points) == run.n_adopted and not run.n_colonies
        )
        if is_the_whole_history and len(points) > GRID_ROUNDS * run.space.dim:
            self.adopted = points[-MAX_ROUNDS * MAX_VARIABLES :]

    def suits(self, run: Run) -> bool:
        return run.space.has_ranges

    def choose_start(self, run: Run) -> Points | None:
        if self.search_every is not None:
            return super().choose_start(run)
        n_wanted = min(run.n_colonies, MAX_SCANS) if run.traits.separable else 1
        return run.best if self.n_scans < max(n_wanted, 1) else None

    def search(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
        def evaluate(batch: Array) -> Steps:
            return (yield batch)

        coordinates = scanned_coordinates(space, rng)
        base, *rounds = self.consult(lambda run: self._known_lines(coordinates)) or [start]
        lines = Lines(base, coordinates, rng)
        for results in rounds:
            lines.add(results)
        yield from scan(lines, evaluate, report=lambda adds_up: self.report(separable=adds_up))

    def finish(self, run: Run, found: Points) -> None:
        self.n_scans += 1
        # A colony that is on its way is left to explore, unless the search is there to serve it.
        if self.search_every is not None or not run.n_steps:
            super().finish(run, found)

    def _known_lines(self, coordinates: Array) -> list[Points] | None:
        """A base and rounds among the adopted points, which then need not be paid for again."""
        points = self.adopted
        self.adopted = None
        if points is None:
            return None
        # The points of lines share all but one coordinate, so their base has the commonest values.
        counted = [np.unique(column, return_counts=True) for column in points.position.T]
        differs = points.position != [values[counts.argmax()] for values, counts in counted]
        n_differences = differs.sum(axis=1)
        on_each_line = [np.flatnonzero(differs[:, i] & (n_differences == 1)) for i in coordinates]
        n_rounds = min(map(len, on_each_line))
        if n_rounds < GRID_ROUNDS or n_differences.min() > 0:
            return None
        rounds = np.transpose([rows[-n_rounds:] for rows in on_each_line])
        return [points[n_differences.argmin()], *(points[rows] for rows in rounds)]


def scanned_coordinates(space: Space, rng: np.random.Generator) -> Array:
    """Those of real and integer variables, in a random order."""
    return rng.permutation(np.flatnonzero(space.real | (space.levels > 0)))[:MAX_VARIABLES]


def scan(
    lines: "Lines",
    evaluate: Callable[[Array], Steps],
    *,
    report: Callable[[bool], None] | None = None,
    rugged_only: bool = False,
    tolerance: float = TOLERANCE,
) -> Steps:
    """Sample the lines until they gain no more, or their effects turn out not to add up.

    ``report`` is told whether they do. With ``rugged_only``, it also ends if no line has a hump.
    """
    adds_up = False
    while lines.base.f[0] < np.inf and not lines.are_exhausted():
        lines.add((yield from evaluate(lines.next_round())))
        if adds_up and lines.n_rounds % COMBINE_EVERY:
            continue
        position, expected_change = lines.combination()
        combined = yield from evaluate(position)
        change = combined.f[0] - lines.base.f[0]
        if change < np.inf:  # after a failure, the verdict stays as it was
            adds_up = bool(abs(change - expected_change) <= tolerance * abs(expected_change))
            has_combined_anything = (position != lines.base.position).any()
            if report is not None and has_combined_anything:
                report(adds_up)
        if not adds_up:
            return
        if rugged_only and lines.n_rounds >= COMBINE_EVERY and not lines.have_a_hump():
            return


class Lines:
    """The samples along each of some ``coordinates``, through the point ``base``.

    Attributes:
        sites, values: where each sample lies on its line, and its objective. They have a column for
            each line, and a row for the base and for each round.
    """

    def __init__(self, base: Points, coordinates: Array, rng: np.random.Generator) -> None:
        self.base = base
        self.sites = base.position[:, coordinates]
        self.values = np.full((1, len(coordinates)), base.f[0])
        self._coordinates = coordinates
        self._columns = np.arange(len(coordinates))
        self._grid_shift = rng.random(len(coordinates))

    @property
    def n_rounds(self) -> int:
        return len(self.sites) - 1

    def next_round(self) -> Array:
        """A position on each line."""
        batch = np.tile(self.base.position, (len(self._columns), 1))
        batch[self._columns, self._coordinates] = self._next_sites()
        return batch

    def add(self, results: Points) -> None:
        """Take a round's results. One that is less feasible than the base counts as failed."""
        values = np.where(results.violation <= self.base.violation, results.f, np.inf)
        self.sites = np.vstack([self.sites, results.position[self._columns, self._coordinates]])
        self.values = np.vstack([self.values, values])

    def combination(self) -> tuple[Array, float]:
        """The position with each line's best sample, and the change if their effects add up.

        After the first round it takes the new samples even if they are worse, as a test.
        """
        rows = self.values.argmin(axis=0)
        if self.n_rounds == 1:
            rows = np.where(self.values[1] < np.inf, 1, rows)
        position = self.base.position.copy()
        position[0, self._coordinates] = self.sites[rows, self._columns]
        return position, (self.values[rows, self._columns] - self.base.f[0]).sum()

    def have_a_hump(self) -> bool:
        """Whether any line rises and then falls, so that it has more than one minimum."""
        _, values = self._sorted_by_site()
        rises = np.diff(values, axis=0)
        return bool(((rises[:-1] > 0) & (rises[1:] < 0)).any())

    def are_exhausted(self) -> bool:
        if self.n_rounds % COMBINE_EVERY or self.n_rounds <= PATIENCE:
            return False
        gain = (self.values[0] - self.values.min(axis=0)).sum()
        earlier_gain = (self.values[0] - self.values[:-PATIENCE].min(axis=0)).sum()
        return self.n_rounds >= MAX_ROUNDS or gain <= LEAST_GROWTH * earlier_gain

    def _next_sites(self) -> Array:
        """A grid at first. Then it explores and refines in turn, as Baudiš and Pošík do."""
        if self.n_rounds < GRID_ROUNDS:
            return (self._grid_shift + self.n_rounds / GRID_ROUNDS) % 1.0
        sites, values = self._sorted_by_site()
        heights = values - values.min(axis=0)
        exploring = _middles_of_the_easiest_gaps(sites, heights)
        if self.n_rounds % 2 == 0:
            return exploring
        refining = _vertices_of_the_best_parabolas(sites, heights)
        return np.where(np.isnan(refining), exploring, refining)

    def _sorted_by_site(self) -> tuple[Array, Array]:
        order = np.argsort(self.sites, axis=0)
        return self.sites[order, self._columns], self.values[order, self._columns]


def _middles_of_the_easiest_gaps(sites: Array, heights: Array) -> Array:
    """On each line, of the gap that needs the least curvature to hide a new minimum.

    This is STEP, "select the easiest point", by Langerman, Seront and Bersini.
    """
    n_lines = sites.shape[1]
    has_a_value = heights < np.inf
    highest = np.where(has_a_value, heights, 0.0).max(axis=0)
    heights = np.where(has_a_value, heights, highest)
    # The ends of a line count as samples, each as high as its neighbour.
    sites = np.vstack([np.zeros(n_lines), sites, np.ones(n_lines)])
    heights = np.vstack([heights[0], heights, heights[-1]])
    root_depths = np.sqrt(heights + STEP_TARGET * np.median(heights, axis=0) + 1e-300)
    ease = np.diff(sites, axis=0) / (root_depths[:-1] + root_depths[1:])
    gaps = ease.argmax(axis=0)
    columns = np.arange(n_lines)
    return (sites[gaps, columns] + sites[gaps + 1, columns]) / 2


def _vertices_of_the_best_parabolas(sites: Array, heights: Array) -> Array:
    """On each line, of the lowest parabola through three neighbours; NaN if none promises much."""
    slopes = np.diff(heights, axis=0) / np.diff(sites, axis=0)
    curvatures = np.diff(slopes, axis=0) / (sites[2:] - sites[:-2])
    vertices = (sites[:-2] + sites[1:-1]) / 2 - slopes[:-1] / (2 * curvatures)
    bottoms = heights[1:-1] - curvatures * (vertices - sites[1:-1]) ** 2

    brackets_a_minimum = (slopes[:-1] < 0) & (slopes[1:] > 0)
    is_new = np.abs(vertices - sites[1:-1]) > SAME_SITE
    median_height = np.median(np.where(heights < np.inf, heights, 0.0), axis=0)
    is_useful = brackets_a_minimum & is_new & (bottoms < -LEAST_PROMISE * median_height)
    rows = np.where(is_useful, bottoms, np.inf).argmin(axis=0)
    columns = np.arange(sites.shape[1])
    return np.where(is_useful[rows, columns], vertices[rows, columns], np.nan)
