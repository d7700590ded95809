"""Bayesian optimisation for the first evaluations, where each one counts the most."""

import numpy as np
from scipy.special import ndtri

from bfo_plugins import Points, Run, hookimpl
from bfo_plugins.mechanisms.local_search.surrogate.kriging import Kriging, Posterior
from bfo_plugins.mechanisms.local_search.surrogate.view import View
from bfo_plugins.toolkit import Array, whole

KNEES = (0.3, 3.0, 100.0)  # where a scale turns logarithmic, in median gaps to the best
MAX_DIMENSION = 60


class Surrogate:
    """Takes the point of most expected improvement under a Gaussian process, one at a time.

    It starts after the first colony and ends when the run has seen ``surrogate_evals`` results.
    It needs no smoothness, and it learns which variables of a conditional space count where.
    """

    def __init__(self, *, surrogate_evals: int = 120) -> None:
        self.limit = whole("surrogate_evals", surrogate_evals, 0, 1000)
        self.data: list[Points] = []
        self.unused: list[Array] = []
        self.logs: Array | None = None  # the process's scales
        self.tuned_at = 0

    @hookimpl
    def bfo_evaluated(self, run: Run, points: Points, unused: Array | None) -> None:
        if run.n_evals >= self.limit or run.space.dim > MAX_DIMENSION:
            self.data, self.unused = [], []
        else:
            self.data.append(points[:])
            self.unused.append(np.zeros(points.position.shape, bool) if unused is None else unused)

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        if not self.data or run.n_obj > 1:
            return 0.0
        rough = run.difference_width == 0 or not run.space.real.all() or run.noisy
        return 100.0 if rough else 10.0 if run.staggered else 1.0 * (run.difference_width is None)

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        return self._choose(run) if self.data else None

    @hookimpl
    def bfo_scout(self, run: Run) -> Array | None:
        return self._choose(run) if self.data and len(run.pending) <= 40 else None

    def _choose(self, run: Run) -> Array:
        points, unused = Points.join(*self.data), np.concatenate(self.unused)
        view = View(run, points.position, unused)
        x, scales = view.of(points.position, unused), _scales(run, points)
        if not scales:
            return run.rng.random((1, run.space.dim))
        process = Kriging(_groups(run), self.logs)
        misfits = process.misfits(x, np.array([y for y, _ in scales]))
        y = scales[np.argmin(misfits - [jacobian for _, jacobian in scales])][0]
        if len(x) > 1.04 * self.tuned_at:
            process.tune(x, y)
            self.logs, self.tuned_at = process.logs, len(x)
        belief = Posterior(process, x, y)
        order = np.argsort(belief.smoothed)
        branch = _rival_branch(run, points, unused, order)
        if branch is not None:
            order = order[(unused[order] == branch).all(axis=1)]
        parents, level = points.position[order[:5]], belief.smoothed[order[0]]
        if len(run.pending):
            belief = belief.assuming(view.of(run.pending))
        candidates = np.vstack(
            [run.rng.random((100, run.space.dim)), _near(run, parents, 300, 0.4)]
        )
        widths = [0.15, 0.03, 0.0]
        if branch is None and _is_stuck(run, points):
            # The fine grain is past modelling, so draw lots over the whole good region.
            good = points.position[order[: max(len(order) // 6, 3)]]
            candidates, widths = _near(run, good, 6, 0.15, span=2.0), [0.0]
        known = set() if run.noisy else {row.tobytes() for row in belief.x}
        for width in widths:
            seen_as = view.of(candidates)
            promise = belief.expected_improvement(seen_as, level)
            if branch is not None:
                promise[(view.unused(candidates) != branch).any(axis=1)] = -0.5
            promise[[row.tobytes() in known for row in seen_as]] = -1.0
            best = candidates[np.argsort(-promise)[:5]]
            candidates = np.vstack([best, _near(run, best, 100, width)]) if width else best
        return candidates[:1]


def _rival_branch(run: Run, points: Points, unused: Array, order: Array) -> Array | None:
    """Another branch of a conditional space, to improve on its own best, once the leader stalls.

    The branch that is tuned first looks better than the others for that reason alone.
    """
    rivals = order[(unused[order] != unused[order[0]]).any(axis=1)]
    if not len(rivals) or len(points) < 25 or run.rng.random() < 0.4:
        return None
    recent_gain = points.f[:-10].min() - points.f.min()
    if recent_gain > 0.05 * (points.f[rivals].min() - points.f.min()):
        return None
    _, firsts = np.unique(unused[rivals], axis=0, return_index=True)
    return unused[rivals[np.sort(firsts)[int(len(firsts) * run.rng.random() ** 2)]]]


def _is_stuck(run: Run, points: Points) -> bool:
    """True the more often, the longer the best has stood; and always after an exact tie."""
    age = len(points) - 1 - run.rank(points)[0]
    return points.f[-1] in points.f[:-1] or run.rng.random() < min(age / 12, 0.85)


def _scales(run: Run, points: Points) -> list[tuple[Array, float]]:
    """Ways to standardise the values, each with the logarithm of its Jacobian.

    On a logarithmic scale a few terrible results do not drown the good ones, but noise near the
    best is blown up. With constraints, only the ranks mean anything.
    """
    good = points.f < np.inf
    if points.violation[good].any():
        ranks = np.argsort(run.rank(points))
        y = ndtri((ranks + 1) / (len(points) + 1))
        return [(y / y.std(), 0.0)] if y.any() else []
    gap = np.where(good, points.f, points.f[good].max(initial=-np.inf)) - points.f.min()
    gap = gap if gap.any() else 1.0 * ~good
    if not good.any() or not gap.any():
        return []
    gap = np.minimum(gap / np.median(gap[gap > 0]), 1e100)
    if np.isnan(gap).any():  # the values span more than floating point does
        return []
    scales = []
    for knee in KNEES:
        y = np.log1p(gap / knee)
        scales.append(((y - y.mean()) / y.std(), -np.log((gap + knee) * y.std()).sum()))
    return scales


def _near(run: Run, parents: Array, n: int, width: float, span: float = 30.0) -> Array:
    """Points from ``width`` to a ``span``-th of it off the parents, in a few variables or all."""
    space, rng = run.space, run.rng
    points = parents[(len(parents) * rng.random(n) ** 2).astype(int)]
    scale = width * span ** -rng.random((n, 1))
    changed = rng.random(points.shape) < rng.uniform(1 / space.dim, 1, (n, 1))
    least = np.where(space.levels > 0, 0.5 / np.maximum(space.levels, 1), 0.0)
    points = points + changed * np.maximum(scale, least) * rng.standard_normal(points.shape)
    for block in space.choices:
        anew = rng.random(n) < 0.2
        points[anew, block] = rng.random((anew.sum(), block.stop - block.start))
    return np.clip(points, 0.0, 1.0)


def _groups(run: Run) -> Array:
    groups = np.arange(run.space.dim)
    for block in run.space.choices:
        groups[block] = block.start
    return np.unique(groups, return_inverse=True)[1]
