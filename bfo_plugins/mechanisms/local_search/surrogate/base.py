"""What the surrogate searches share: the run's first results, and candidates near good ones."""

import numpy as np
from scipy.special import ndtri

from bfo_plugins import Points, Run, hookimpl
from bfo_plugins.mechanisms.local_search.surrogate.failures import Failures
from bfo_plugins.mechanisms.local_search.surrogate.view import View
from bfo_plugins.toolkit import Array, whole

MAX_DIMENSION = 500
MAX_VARIABLES = 60  # for a Gaussian process
MAX_PENDING = 64
KNEES = (0.3, 3.0, 100.0)  # where a scale turns logarithmic, in median gaps to the best


class Modelled:
    """A search that keeps every result up to ``surrogate_evals``, and chooses one point at a time.

    Args:
        surrogate_evals: it ends when the run has seen this many results; at most 1,000.
    """

    n_seen = 0

    def __init__(self, *, surrogate_evals: int = 200) -> None:
        self.limit = whole("surrogate_evals", surrogate_evals, 0, 1000)
        self.points: Points | None = None
        self.unused = np.empty((0, 0), dtype=bool)

    def suits(self, run: Run) -> bool:
        raise NotImplementedError

    def choose(self, run: Run, points: Points, view: View) -> Array:
        raise NotImplementedError

    @hookimpl
    def bfo_evaluated(self, run: Run, points: Points, unused: Array | None) -> None:
        self.n_seen += len(points)  # with those that constraints excluded, each of which cost a fit
        is_over = run.n_evals >= self.limit or self.n_seen >= 2 * self.limit
        if is_over or run.space.dim > MAX_DIMENSION or not self.suits(run):
            self.points, self.unused = None, self.unused[:0, :0]
            return
        unused = np.zeros(points.position.shape, bool) if unused is None else unused
        if self.points is not None:
            points, unused = Points.join(self.points, points), np.vstack([self.unused, unused])
        self.points, self.unused = points[-self.limit :], unused[-self.limit :]

    @hookimpl
    def bfo_local_search(self, run: Run) -> Array | None:
        if self.points is None:
            return None
        return self.choose(run, self.points, View(run, self.points.position, self.unused))

    @hookimpl
    def bfo_scout(self, run: Run) -> Array | None:
        if self.points is None or len(run.pending) > MAX_PENDING:
            return None
        return self.choose(run, self.points, View(run, self.points.position, self.unused))


class Screen:
    """Weighs candidates by their chance of success, and rules out those that have been tried."""

    def __init__(self, run: Run, x: Array, failed: Array, pending: Array) -> None:
        self._failures = Failures(run.space, x, failed) if failed.any() else None
        self._known = set() if run.noisy else {row.tobytes() for row in np.vstack([x, pending])}

    def weigh(self, x: Array, worth: Array) -> Array:
        if self._failures:
            worth = worth * self._failures.chance_of_success(x)
        return np.where([row.tobytes() in self._known for row in x], -1.0, worth)


def groups(run: Run) -> Array:
    """Which coordinates share a length scale: those of one categorical."""
    first = np.arange(run.space.dim)
    for block in run.space.choices:
        first[block] = block.start
    return np.unique(first, return_inverse=True)[1]


def near(run: Run, parents: Array, n: int, width: float, span: float = 30.0) -> Array:
    """Points from ``width`` to a ``span``-th of it off the parents, in a few variables or all."""
    space, rng = run.space, run.rng
    points = parents[(len(parents) * rng.random(n) ** 2).astype(int)]
    scale = width * span ** -rng.random((n, 1))
    changed = rng.random(points.shape) < rng.uniform(1 / space.dim, 1, (n, 1))
    least = np.where(space.levels > 0, 0.5 / np.maximum(space.levels, 1), 0.0)
    points = points + changed * np.maximum(scale, least) * rng.standard_normal(points.shape)
    for block in space.choices:
        anew = rng.random(n) < min(0.2, 2 / len(space.choices))
        points[anew, block] = rng.random((anew.sum(), block.stop - block.start))
    return np.clip(points, 0.0, 1.0)


def scales(run: Run, points: Points) -> list[tuple[Array, float]]:
    """Ways to standardise the values, each with the logarithm of its Jacobian.

    On a logarithmic scale a few terrible results do not drown the good ones, but noise near the
    best is blown up. With constraints, only the ranks mean anything.
    """
    if points.violation.any():
        ranks = np.argsort(run.rank(points))
        y = ndtri((ranks + 1) / (len(points) + 1))
        return [(y / y.std(), 0.0)] if y.any() else []
    gap = points.f - points.f.min(initial=np.inf)
    if not gap.any():
        return []
    gap = np.minimum(gap / np.median(gap[gap > 0]), 1e100)
    if np.isnan(gap).any():  # the values span more than floating point does
        return []
    ways = []
    for knee in KNEES:
        y = np.log1p(gap / knee)
        ways.append(((y - y.mean()) / y.std(), -np.log((gap + knee) * y.std()).sum()))
    return ways


def is_rough(run: Run) -> bool:
    """Whether finite differences cannot do the whole job."""
    return run.difference_width == 0 or not run.space.real.all() or run.noisy
