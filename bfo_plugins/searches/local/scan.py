"""Global searches along single variables, which solve what is separable however rugged."""

from collections.abc import Callable

import numpy as np

from bfo_plugins import Points, Run, Space, hookimpl
from bfo_plugins.toolkit import Array, LocalSearch, Steps

GRID = 6  # rounds of evenly spaced values, before it looks where they promise most
STRETCH = 8  # rounds between two tries of the best values together
MAX_ROUNDS = 120
MAX_VARIABLES = 200  # one scan takes a random subset of any more


class Scan(LocalSearch):
    """Varies each variable alone over its whole range, then tries all the best values together.

    It goes on for as long as the separate gains add up and keep coming.

    Args:
        search_every: start from the colony's best every so many chemotactic steps; with None, from
            each new best of the run.
    """

    single_objective = True
    weight = 1.0

    def __init__(self, *, search_every: int | None = 50) -> None:
        super().__init__(search_every=search_every)
        self.n_scans = 0
        self.adopted: Points | None = None  # may hold a scan that an earlier run had begun

    def suits(self, run: Run) -> bool:
        return bool(run.space.real.any() or run.space.levels.max() > 2)

    def choose_start(self, run: Run) -> Points | None:
        if self.search_every is not None:
            return super().choose_start(run)
        again = run.traits.separable and self.n_scans < min(run.n_colonies, 3)
        return run.best if again or not self.n_scans else None

    @hookimpl
    def bfo_evaluated(self, run: Run, points: Points, kind: str) -> None:
        if kind == "adopted" and len(points) == run.n_evals > GRID * run.space.dim:
            self.adopted = points[-MAX_ROUNDS * MAX_VARIABLES :]

    def search(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
        def evaluate(batch: Array) -> Steps:
            return (yield batch)

        def report(separable: bool) -> None:
            self.consult(lambda run: setattr(run.traits, "separable", separable))

        free = free_coordinates(space, rng)
        base, known = self.consult(lambda run: self._adopted_rounds(free)) or (start, None)
        yield from scan(base, free, rng, evaluate, known=known, report=report)

    def finish(self, run: Run, found: Points) -> None:
        self.n_scans += 1
        if self.search_every is not None or not run.n_steps:
            super().finish(run, found)

    def _adopted_rounds(self, free: Array) -> tuple[Points, tuple[Array, Array]] | None:
        """The base of a scan among the adopted points, with its sites and values."""
        points, self.adopted = self.adopted, None
        if points is not None:
            commonest = [np.unique(column, return_counts=True) for column in points.position.T]
            differs = points.position != [values[counts.argmax()] for values, counts in commonest]
            n_changes = differs.sum(axis=1)
            lines = [np.flatnonzero(differs[:, i] & (n_changes == 1)) for i in free]
            if (depth := min(map(len, lines))) >= GRID and not n_changes.all():
                base = points[n_changes.argmin()]
                rows = np.array([[n_changes.argmin(), *line[-depth:]] for line in lines]).T
                return base, (points.position[rows, free], _values(points, base)[rows])
        return None


def free_coordinates(space: Space, rng: np.random.Generator) -> Array:
    return rng.permutation(np.flatnonzero(space.real | (space.levels > 0)))[:MAX_VARIABLES]


def scan(
    base: Points,
    free: Array,
    rng: np.random.Generator,
    evaluate: Callable[[Array], Steps],
    *,
    known: tuple[Array, Array] | None = None,
    report: Callable[[bool], None] = lambda separable: None,
    rugged_only: bool = False,
    tolerance: float = 0.05,
) -> Steps:
    """Sites and values have a row for each round, and a column for each ``free`` coordinate."""
    sites, values = known or (base.position[:, free], np.full((1, len(free)), base.f[0]))
    columns, shift, separable = np.arange(len(free)), rng.random(len(free)), False
    while base.f[0] < np.inf and not _is_exhausted(values):
        batch = np.tile(base.position, (len(free), 1))
        batch[columns, free] = _next_sites(sites, values, shift)
        tried = yield from evaluate(batch)
        sites = np.vstack([sites, tried.position[columns, free]])
        values = np.vstack([values, _values(tried, base)])
        if separable and (len(sites) - 1) % STRETCH:
            continue
        # The first round tests whether changes add up; later ones gather the gains.
        rows = np.full(len(free), -1) if len(sites) == 2 else values.argmin(axis=0)
        rows = np.where(values[rows, columns] < np.inf, rows, values.argmin(axis=0))
        combined = base.position.copy()
        combined[0, free] = sites[rows, columns]
        expected = (values[rows, columns] - base.f[0]).sum()
        change = (yield from evaluate(combined)).f[0] - base.f[0]
        if change < np.inf:  # a failure says nothing either way
            separable = bool(abs(change - expected) <= tolerance * abs(expected))
        report(separable)
        if not separable or (
            rugged_only and len(sites) > STRETCH and not _has_humps(sites, values)
        ):
            return


def _has_humps(sites: Array, values: Array) -> bool:
    rises = np.diff(np.take_along_axis(values, sites.argsort(axis=0), axis=0), axis=0)
    return bool(((rises[:-1] > 0) & (rises[1:] < 0)).any())


def _values(points: Points, base: Points) -> Array:
    return np.where(points.violation <= base.violation, points.f, np.inf)


def _is_exhausted(values: Array) -> bool:
    """Whether four stretches of rounds have gained next to nothing."""
    if (len(values) - 1) % STRETCH or len(values) <= 4 * STRETCH + 1:
        return False
    now, before = (
        (values[0] - part.min(axis=0)).sum() for part in (values, values[: -4 * STRETCH])
    )
    return len(values) > MAX_ROUNDS or now <= 1.001 * before


def _next_sites(sites: Array, values: Array, shift: Array) -> Array:
    n_rounds = len(sites) - 1
    if n_rounds < GRID:
        return (shift + n_rounds / GRID) % 1.0
    order, columns = np.argsort(sites, axis=0), np.arange(len(shift))
    sites, heights = sites[order, columns], values[order, columns] - values.min(axis=0)
    unexplored = _unexplored(sites, heights)
    return _refined(sites, heights, unexplored) if n_rounds % 2 else unexplored


def _unexplored(sites: Array, heights: Array) -> Array:
    """The middle of the gap that needs the least curvature to hide a better value (STEP)."""
    finite, edge = heights < np.inf, np.ones((1, sites.shape[1]))
    heights = np.where(finite, heights, np.where(finite, heights, 0.0).max(axis=0))
    sites, heights = np.vstack([0 * edge, sites, edge]), heights[[0, *range(len(heights)), -1]]
    depth = np.sqrt(heights + 0.02 * np.median(heights, axis=0) + 1e-300)
    gap = (np.diff(sites, axis=0) / (depth[:-1] + depth[1:])).argmax(axis=0)
    columns = np.arange(sites.shape[1])
    return (sites[gap, columns] + sites[gap + 1, columns]) / 2


def _refined(sites: Array, heights: Array, otherwise: Array) -> Array:
    """The vertex of the most promising parabola through three neighbours."""
    slopes = np.diff(heights, axis=0) / np.diff(sites, axis=0)
    bend = np.diff(slopes, axis=0) / (sites[2:] - sites[:-2])
    vertex = (sites[:-2] + sites[1:-1]) / 2 - slopes[:-1] / (2 * bend)
    floor = heights[1:-1] - bend * (vertex - sites[1:-1]) ** 2
    useful = (slopes[:-1] < 0) & (slopes[1:] > 0) & (np.abs(vertex - sites[1:-1]) > 1e-11)
    spread = np.median(np.where(heights < np.inf, heights, 0.0), axis=0)
    floor = np.where(useful & (floor < -1e-4 * spread), floor, np.inf)
    rows, columns = floor.argmin(axis=0), np.arange(sites.shape[1])
    return np.where(floor[rows, columns] < np.inf, vertex[rows, columns], otherwise)
