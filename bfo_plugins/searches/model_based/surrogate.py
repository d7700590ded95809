"""One objective: the point of most expected improvement under a Gaussian process."""

import numpy as np
from scipy.spatial.distance import cdist

from bfo_plugins import Points, Run
from bfo_plugins.models.gaussian_process import Kriging, Posterior
from bfo_plugins.searches.model_based.base import (
    MAX_VARIABLES,
    Modelled,
    Screen,
    groups,
    is_rough,
    near,
    scales,
)
from bfo_plugins.searches.model_based.quadratic import MAX_DIMENSION, minimum
from bfo_plugins.searches.model_based.view import View
from bfo_plugins.toolkit import Array

QUADRATIC_SHARE = 0.2  # of the points, which are a quadratic's minimum
LOCAL_SHARE = 0.5  # of the others, which come from a process on the best's neighbourhood


class Surrogate(Modelled):
    """Takes the point of most expected improvement under a Gaussian process.

    It leads where finite differences are of no use, and feeds spare workers elsewhere. It learns
    where evaluations fail, and which variables of a conditional space count where.

    Args:
        surrogate_evals: it ends after this many results, adopted ones aside; at most 1,000.
    """

    single_objective = True
    logs: Array | None = None  # the process's scales
    tuned_at = 0

    def suits(self, run: Run) -> bool:
        return run.n_obj == 1 and run.space.n_var <= MAX_VARIABLES

    def choose(self, run: Run, points: Points, view: View) -> Array:
        x, failed, pending = (
            view.of(points.position, self.unused),
            points.f == np.inf,
            view.of(run.pending),
        )
        screen = Screen(run, x, failed, pending)
        # Finite differences are so close together that one of them says it all.
        order = run.rank(points)
        twins = np.triu(cdist(x[order], x[order]) < 1e-6, 1).any(axis=0) & (not run.noisy)
        rows = np.sort(order[~twins & ~failed[order]])
        stuck = len(rows) > 0 and _is_stuck(run, points[rows])
        points, x, unused = points[rows], x[rows], self.unused[rows]
        if not (ways := scales(run, points)):
            candidates = run.rng.random((100, run.space.dim))
            return candidates[[screen.weigh(view.of(candidates), np.ones(100)).argmax()]]
        if run.space.real.all():
            target = _quadratic(run, points) if run.rng.random() < QUADRATIC_SHARE else None
            if target is not None and cdist(target, np.vstack([x, pending])).min() > 1e-7:
                return target
            n_local = 8 * run.space.dim
            local = len(x) > n_local + 5 and run.rng.random() < LOCAL_SHARE and not stuck
            if local and (target := _locally(run, points, n_local, screen)) is not None:
                return target
        process = Kriging(groups(run), self.logs)
        y = _likeliest(process, x, ways)
        if len(x) > 1.04 * self.tuned_at:
            process.tune(x, y)
            self.logs, self.tuned_at = process.logs, len(x)
        belief = Posterior(process, x, y)
        order = np.argsort(belief.smoothed)
        branch = _rival_branch(run, points, unused, order)
        if branch is not None:
            order = order[(unused[order] == branch).all(axis=1)]
        level = belief.smoothed[order[0]]
        if len(pending):
            belief = belief.assuming(pending)
        if branch is None and stuck:
            # The fine grain is past modelling, so draw lots over the whole good region.
            good = points.position[order[: max(len(order) // 6, 3)]]
            candidates, widths = near(run, good, 6, 0.15, span=2.0), [0.0]
        else:
            around = near(run, points.position[order[:5]], 300, 0.4)
            candidates = np.vstack([run.rng.random((100, run.space.dim)), around])
            widths = [0.15, 0.03, 0.0]
        for width in widths:
            seen_as = view.of(candidates)
            worth = screen.weigh(seen_as, belief.expected_improvement(seen_as, level))
            if branch is not None:
                worth[(view.unused(candidates) != branch).any(axis=1) & (worth >= 0)] = -0.5
            best = candidates[np.argsort(-worth)[:5]]
            candidates = np.vstack([best, near(run, best, 100, width)]) if width else best
        return candidates[:1]


def _likeliest(process: Kriging, x: Array, ways: list[tuple[Array, float]]) -> Array:
    misfits = process.misfits(x, np.array([y for y, _ in ways]))
    return ways[np.argmin(misfits - [jacobian for _, jacobian in ways])][0]


def _quadratic(run: Run, points: Points) -> Array | None:
    n_terms = (run.space.dim + 1) * (run.space.dim + 2) // 2
    usable = not (run.noisy or points.violation.any()) and run.space.dim <= MAX_DIMENSION
    return minimum(run, points[run.rank(points)[: int(1.5 * n_terms)]]) if usable else None


def _locally(run: Run, points: Points, n: int, screen: Screen) -> Array | None:
    """From a process on the points around the best, in the axes along which the good ones lie."""
    dim, rng, order = run.space.dim, run.rng, run.rank(points)
    centre = points.position[order[0]]
    offsets = points.position[order[1 : 3 * dim]] - centre
    lengths, axes = np.linalg.svd(offsets / np.sqrt(len(offsets)), full_matrices=False)[1:]
    lengths = 4 * np.maximum(lengths, 1e-3 * lengths[0])
    z = (points.position - centre) @ axes.T / lengths
    rows = np.argsort((z**2).sum(axis=1))[:n]
    if not (ways := scales(run, points[rows])):
        return None
    process, z = Kriging(np.arange(dim)), z[rows]
    process.logs[:dim] += 0.7
    y = _likeliest(process, z, ways)
    process.tune(z, y)
    belief = Posterior(process, z, y)
    level, best = belief.smoothed.min(), np.zeros((1, dim))
    if len(run.pending):
        belief = belief.assuming((run.pending - centre) @ axes.T / lengths)
    for width in (0.5, 0.15, 0.04):
        steps = width * 10 ** -rng.random((150, 1)) * rng.standard_normal((150, dim))
        position = np.clip(centre + (np.resize(best, steps.shape) + steps) * lengths @ axes, 0, 1)
        tried = (position - centre) @ axes.T / lengths
        winners = np.argsort(-screen.weigh(position, belief.expected_improvement(tried, level)))[:3]
        best = tried[winners]
    return position[winners[:1]]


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
    age = len(points) - 1 - run.rank(points)[0] - len(run.pending)
    most = 0.75 if is_rough(run) else 0.4
    return points.f[-1] in points.f[:-1] or run.rng.random() < min(age / 12, most)
