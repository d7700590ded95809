"""What the surrogate searches share: the run's first results, and candidates near good ones."""

import moocore
import numpy as np
from scipy.special import ndtri

from bfo_plugins import Points, Run, hookimpl
from bfo_plugins.searches.model_based.failures import Failures
from bfo_plugins.searches.model_based.view import View
from bfo_plugins.toolkit import Array, whole

MAX_DIMENSION = 500
MAX_VARIABLES = 60  # for a Gaussian process
MAX_PENDING = 64
KNEES = (0.3, 3.0, 100.0)  # where a scale turns logarithmic, in median gaps to the best


class Modelled:
    """A search that keeps every result up to ``surrogate_evals``, and chooses one point at a time.

    Args:
        surrogate_evals: it ends after this many results, adopted ones aside; at most 1,000.
    """

    n_seen = 0.0

    def __init__(self, *, surrogate_evals: int = 200) -> None:
        self.limit = whole("surrogate_evals", surrogate_evals, 0, 1000)
        self.points: Points | None = None
        self.unused = np.empty((0, 0), dtype=bool)

    def suits(self, run: Run) -> bool:
        raise NotImplementedError

    def choose(self, run: Run, points: Points, view: View) -> Array:
        raise NotImplementedError

    def length(self, run: Run) -> float:
        """For how many of the run's own results it is at work."""
        return self.limit

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        return self.points is not None

    @hookimpl
    def bfo_evaluated(self, run: Run, points: Points, kind: str, unused: Array | None) -> None:
        if self.n_seen >= self.limit:
            return
        if kind != "adopted":  # a point that constraints excluded cost a fit, but no evaluation
            is_excluded = (points.f == np.inf) & (points.violation < np.inf)
            self.n_seen += len(points) - 0.5 * int(is_excluded.sum())
        unsuited = run.space.dim > MAX_DIMENSION or run.space.is_order or not self.suits(run)
        if unsuited or self.n_seen >= self.length(run):
            self.points, self.unused, self.n_seen = None, self.unused[:0, :0], self.limit
            return
        unused = np.zeros(points.position.shape, bool) if unused is None else unused
        if self.points is not None:
            points, unused = Points.join(self.points, points), np.vstack([self.unused, unused])
        rows = _most_telling(run, points, max(self.limit, 50))
        self.points, self.unused = points[rows], unused[rows]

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


def _most_telling(run: Run, points: Points, size: int) -> Array:
    """Rows of a long history: the latest quarter of ``size``, and the best of the others."""
    if len(points) <= size:
        return np.arange(len(points))
    earlier = points[: len(points) - size // 4]
    values = earlier.f
    if run.n_obj > 1:
        values, good = values.copy(), values < np.inf
        values[good] = moocore.pareto_rank(earlier.objectives[good]) if good.any() else 0
    best = np.sort(run.rank(earlier, values)[: size - size // 4])
    return np.append(best, np.arange(len(earlier), len(points)))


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
    return run.traits.rough or not run.space.real.all()
