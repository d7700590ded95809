"""Finds out what kind of objective this is: smooth, stepped or noisy."""

from collections.abc import Callable

import numpy as np

from bfo_plugins import Points, Run, Space, hookimpl
from bfo_plugins.models.finite_differences import N_RETRIES
from bfo_plugins.searches.local.sqp.differences import widths
from bfo_plugins.toolkit import Array, LocalSearch, Steps, best_of

WIDTHS = (1e-8, 1e-5)  # shares of the range
ROUNDING = 1e-9  # a share of the values' spread; smaller differences are no noise
SMOOTH_WITHIN = 0.05  # of a change
LAST_DIGITS = 1e-13  # of a value, which floating point itself may blur
N_REPEATS = 2


class Probe(LocalSearch):
    """Tests in one to four evaluations whether finite differences mean anything.

    If they do not, it evaluates one point again, at most twice, to tell noise from steps. What it
    finds goes into ``run.traits``.
    """

    weight = 1.0
    repeats_points = True

    def __init__(self) -> None:
        self.done = False
        self.own_best: Points | None = None  # an adopted one may be at a minimum, with no slope
        self.extremes: Array | None = None  # the least and the greatest of each value so far

    @hookimpl
    def bfo_evaluated(self, run: Run, points: Points, kind: str) -> None:
        if not self.suits(run) or not len(points := points[points.f < np.inf]):
            return
        values = _values(points)
        values = values if self.extremes is None else np.vstack([values, self.extremes])
        self.extremes = np.array([values.min(axis=0), values.max(axis=0)])
        points = points[points.objectives.all(axis=1)]  # a relative error vanishes at 0
        if kind != "adopted" and len(points):
            self.own_best = best_of(run, points, self.own_best or points)

    def suits(self, run: Run) -> bool:
        return not (self.done or run.noisy)

    def choose_start(self, run: Run) -> Points | None:
        if not (len(run.colony) or run.staggered):
            return None
        return self.own_best or (run.best if run.space.real.any() and len(run.colony) else None)

    def search(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
        def evaluate(positions: Array) -> Steps:
            tried.append((yield positions))
            return tried[-1]

        spread, tried, steady = self.consult(self._spread), [start], False
        if space.real.any():
            width, steady = yield from measure_width(start, space, rng, spread, evaluate)
            is_exact = width == WIDTHS[0] and _all_follow_tiny_steps(tried, spread)
            self.report(difference_width=width, inexact=not is_exact)
        if steady or self.consult(lambda run: run.traits.noisy) is not None:
            return
        first, noisy = next(one for one in reversed(tried) if one.f[0] < np.inf), False
        for _ in range(N_REPEATS):
            again = yield first.position
            change = np.abs(_values(again) - _values(first))[0]
            scale = np.where(spread < np.inf, spread, np.abs(_values(first)[0]))
            if noisy := bool(again.f[0] < np.inf and (change > ROUNDING * scale).any()):
                break
        self.report(noisy=noisy)

    def finish(self, run: Run, found: Points) -> None:
        self.done, self.own_best = True, None
        run.traits.noisy = bool(run.traits.noisy)

    def _spread(self, run: Run) -> Array:
        spread = np.ptp(_values(run.best) if self.extremes is None else self.extremes, axis=0)
        return np.where((spread > 0) & (run.n_evals > 2), spread, np.inf)


def measure_width(
    at: Points,
    space: Space,
    rng: np.random.Generator,
    spread: Array | float,
    evaluate: Callable[[Array], Steps],
) -> Steps:
    """A width at which the objectives look smooth, or else 0; and whether the constraints do too.

    ``spread`` is how much each objective and constraint varies over the whole box.
    """
    x, n_failures, untried = at.position[0, space.real], 0, list(WIDTHS)
    n_obj = at.objectives.shape[1]

    def change_at(offset: Array) -> Steps:
        position = at.position.copy()
        position[0, space.real] += offset
        return (_values((yield from evaluate(position))) - _values(at))[0]

    while untried and n_failures <= N_RETRIES:
        way = np.where(x < rng.uniform(0.1, 0.9, len(x)), 1, -1) * rng.uniform(0.2, 1.0, len(x))
        h = widths(space, untried[0])
        near = yield from change_at(h * way)
        steepness = np.abs(near) / (h.max() * spread)
        if (steepness[:n_obj] > 1e4).any():  # nothing smooth is that steep
            break
        if not near.any():
            del untried[0]
            continue
        far = near if np.isnan(near[0]) else (yield from change_at(2 * h * way))
        if np.isnan(far[0]):
            n_failures += 1
            continue
        # Twice as far changes it twice as much, or at the bottom of a bowl four times as much.
        jitter = np.abs(far - 2 * near)
        is_smooth = jitter <= np.where(steepness > 100, 0.002, SMOOTH_WITHIN) * np.abs(far)
        if len(untried) == 1:
            is_smooth |= np.abs(far - 4 * near) <= 0.02 * np.abs(far)
        is_rounding = jitter <= ROUNDING * spread
        if is_smooth[:n_obj].all():
            return untried[0], bool((is_smooth | is_rounding).all())
        # Wider differences outlast rounding. More than that is left to the other searches, unless
        # there are constraints to follow.
        if not (is_smooth | is_rounding)[:n_obj].all() and len(far) == n_obj:
            break
        del untried[0]
    return 0.0, False


def _all_follow_tiny_steps(tried: list[Points], spread: Array) -> bool:
    """The last of the points is twice as far from the first as the one before it.

    An output that stands still there, although it varies elsewhere, is on a step.
    """
    start, near, far = _values(Points.join(tried[0], *tried[-2:]))
    is_on_a_step = (far == start) & (spread < np.inf)
    jitter = np.abs(far - 2 * near + start)
    is_smooth = jitter <= SMOOTH_WITHIN * np.abs(far - start) + LAST_DIGITS * np.abs(start)
    return bool((is_smooth & ~is_on_a_step).all())


def _values(points: Points) -> Array:
    """The objectives and the constraints side by side; NaN for a failed evaluation."""
    values = np.hstack([points.objectives, points.constraints])
    values[points.f == np.inf] = np.nan
    return values
