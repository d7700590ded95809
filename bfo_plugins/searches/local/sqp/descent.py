"""One descent: BFGS steps within the bounds and the linearised constraints, with a line search."""

from collections.abc import Callable

import numpy as np

from bfo_plugins import Points, Space
from bfo_plugins.searches.local.sqp.curvature import DENSE_LIMIT, Dense, Limited, Step
from bfo_plugins.searches.local.sqp.differences import slopes, values_of, widths
from bfo_plugins.toolkit import Array, Steps

FIRST_STEP = 0.2  # a share of the range
MARGIN = 1e-12  # it aims this far inside each constraint, as a share of the range
KINK = 0.1  # a step has met one if the slopes leave this share of its fall unexplained
LEADER_STEPS = 10  # times as many, for as long as nothing else has found a better point
MAX_TRIES = 8  # of a line search
# What idle workers may try beside a finite difference, and beside a step.
WIDER = (1.1, 1.2, 1.3)
LENGTHS = (0.5, 2.0, 0.2, 0.75, 1.4, 4.0, 0.05)


class Descent:
    """Moves the real variables from ``start``.

    ``evaluate(positions, origin, factors)`` yields for results. Each may be that of a stand-in: a
    point at one of those factors of the way from the origin. ``rival()`` is the value to beat.
    ``n_kinks`` counts its steps that have met a kink.
    """

    def __init__(
        self,
        start: Points,
        space: Space,
        slack: Array,
        width: float,
        evaluate: Callable[..., Steps],
        rival: Callable[[], float],
    ) -> None:
        self.at, self.space, self.slack, self.width = start, space, slack, width
        self.evaluate, self.rival = evaluate, rival
        self.model: Dense | Limited | None = None
        self.penalties = self.multipliers = np.zeros(len(slack))
        self.scales = np.empty(0)
        self.gains: list[float] = []
        self.n_kinks = 0
        self.central = self.converged = False

    def descend(self, max_steps: int) -> Steps:
        """Returns "converged", "outrun" by the rival, or "stalled"."""
        real, n_failures, leads = self.space.real, 0, False
        h = yield from self._differentiate()
        while n_failures < 3 and len(self.gains) <= max_steps * (LEADER_STEPS if leads else 1):
            point = yield from self._step()
            if point is self.at:
                break
            if point is None:  # try better slopes, then a fresh model, and then stop
                n_failures += 1
                if not self.central:
                    self.central = True
                    h = yield from self._differentiate()
                elif self.converged or not (self.model and self.model.n_updates):
                    break
                else:
                    self.model = None
                continue
            fall = (self.at.f[0] - point.f[0]) / self.scales[0]
            travel, self.at = (point.position - self.at.position)[0, real], point
            rival = self.rival()
            behind = self._merit(self._values(point)) - rival / self.scales[0]
            leads = rival < np.inf and behind <= self.gains[-1]
            if len(self.gains) >= 3 and sum(self.gains[-3:]) < 0.01 * behind:
                return "outrun"
            if (np.abs(travel) < h).all() and not point.violation[0]:
                n_failures, self.central = n_failures + self.central, True
            if n_failures < 3 and self.model:
                before = self.table
                h = yield from self._differentiate()
                # Where it is smooth, the slopes at both ends of a step explain the fall.
                unexplained = abs(1 + travel @ (before + self.table)[:, 0] / (2 * fall))
                self.n_kinks += bool(unexplained > KINK and (np.abs(travel) > 1e3 * h).any())
                self.model.update(travel, (self.table - before) @ np.append(1.0, self.multipliers))
        return "converged" if self.converged else "stalled"

    def _differentiate(self) -> Steps:
        h = widths(self.space, self.width)
        if self.model and self.model.n_updates and not len(self.slack) and self.width < 1e-6:
            # Narrower where the curvature would bias a difference more than rounding does.
            rounding = np.spacing(abs(self.at.f[0])) / self.scales[0]
            h = np.fmin(h, np.maximum(np.sqrt(rounding / self.model.diagonal()), 1e-4 * h))
        h, free = h * (1 + self.central), np.flatnonzero(self.space.real)
        table = yield from slopes(
            self.at, free, h, self.central, lambda x: self.evaluate(x, self.at.position[0], WIDER)
        )
        if not len(self.scales):  # from here on, the units of f and the constraints do not matter
            steepest = np.abs(table).max(axis=0)
            self.scales = np.where(steepest > 0, steepest, 1.0)
        self.table = table / self.scales
        return h

    def _step(self) -> Steps:
        """A better point, None after a failure, or this one if nothing is left to gain."""
        x, table = self.at.position[0, self.space.real], self.table
        self.model = self.model or self._fresh_model(float(np.linalg.norm(table[:, 0])))
        inside = MARGIN * np.linalg.norm(table[:, 1:], axis=0)
        self.margins = np.minimum(inside, 0.5 * self.slack / self.scales[1:])
        values = self._values(self.at)
        if (answer := self._solve(values[1:])) is None:
            return None
        step, self.multipliers = answer
        self.penalties = np.maximum(1.5 * self.multipliers, (self.penalties + self.multipliers) / 2)
        residual = np.where((x <= 0) | (x >= 1), 0.0, table @ np.append(1.0, self.multipliers))
        self.converged = bool(np.abs(residual).max() < 1e-3 and not self.at.violation[0])
        merit = self._merit(values)
        here = np.append(0.0, values[1:])  # without f, whose size would swamp a small change
        slope = self._merit(here + step @ table) - self._merit(here)
        if not slope < 0:
            return None
        if -slope < 1e-15 * abs(merit) and not self.at.violation[0]:
            return self.at
        length = 1.0
        if not len(self.slack):
            hoped = 100 * self.gains[-1] / -slope if self.gains else 1.0
            length = min(1.0, hoped, 0.5 / np.abs(step).max())
        return (yield from self._search_line(step, length, merit, slope))

    def _search_line(self, step: Array, length: float, first: float, slope: float) -> Steps:
        """Fits parabolas to the merit, whose value and slope at length 0 are given.

        A gradient costs an evaluation for each variable, so it is cheap to go on until near the
        lowest point. Along active constraints, any decrease will do.
        """
        thorough, origin = not self.multipliers.any(), self.at.position[0]
        best, least, tried = None, first, list[float]()
        while len(tried) < MAX_TRIES:
            position = self._moved(length * step)
            if tried and np.abs(position - (best or self.at).position).max() <= 1e-14:
                break
            point = yield from self.evaluate(position, origin, LENGTHS)
            length *= _factor(point.position[0] - origin, position[0] - origin)
            merit, limits = self._merit(self._values(point)), point.constraints[0] / self.scales[1:]
            # Curved constraints can spoil a good step; correct it to second order first.
            spoilt = not (thorough or tried or merit < least) and length == 1
            spoilt = spoilt and bool(np.isfinite(limits).all())
            if spoilt and (answer := self._solve(limits - step @ self.table[:, 1:])):
                point = yield from self.evaluate(self._moved(answer[0]))
                merit = self._merit(self._values(point))
            tried.append(length)
            bend = (merit - first - slope * length) / length**2
            lowest = -slope / (2 * bend) if bend > 0 else np.inf
            if merit < least:
                best, least = point, merit
                if not thorough or abs(lowest - length) < 0.25 * length:
                    break
                longer = [other for other in tried if other > length]
                length = min(lowest, (length + min(longer)) / 2 if longer else 100 * length)
            elif best is not None:
                break
            elif merit == np.inf:
                length *= 0.4
            else:
                length = min(max(lowest, (0.02 if thorough else 0.1) * length), length / 2)
        if best is not None:
            self.gains.append(first - least)
        return best

    def _fresh_model(self, steepness: float) -> Dense | Limited:
        dim, scale = len(self.table), (steepness or 1.0) / FIRST_STEP
        if dim > DENSE_LIMIT:
            return Limited(dim, scale)
        # BFGS soon corrects a curvature that is too low, and only slowly one that is too high.
        return Dense(dim, scale, softness=1.0 if len(self.slack) else 1e-6)

    def _solve(self, constraints: Array) -> Step:
        assert self.model is not None
        x, table = self.at.position[0, self.space.real], self.table
        answer = self.model.step(x, table[:, 0], constraints + self.margins, table[:, 1:].T)
        return answer if answer and all(np.isfinite(part).all() for part in answer) else None

    def _values(self, point: Points) -> Array:
        return values_of(point)[0] / self.scales

    def _merit(self, values: Array) -> float:
        merit = values[0] + self.penalties @ np.maximum(values[1:] + self.margins / 2, 0.0)
        return merit if merit < np.inf else np.inf

    def _moved(self, step: Array) -> Array:
        position = self.at.position.copy()
        position[0, self.space.real] += step
        return np.clip(position, 0.0, 1.0)


def _factor(reached: Array, asked: Array) -> float:
    """How much further along the step a stand-in lies than the point that was asked for."""
    factor = reached @ asked / (asked @ asked)
    return float(factor) if 0 < factor < np.inf else 1.0
