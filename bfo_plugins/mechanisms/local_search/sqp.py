"""A resumable quasi-Newton descent on finite differences: SQP where there are constraints."""

import numpy as np

from bfo_plugins._points import Points
from bfo_plugins._run import Run
from bfo_plugins._space import Array
from bfo_plugins.hookspecs import hookimpl
from bfo_plugins.mechanisms.local_search._curvature import DENSE_LIMIT, Dense, Limited, Step
from bfo_plugins.mechanisms.local_search._differences import Probe, Slopes, values_of, widths
from bfo_plugins.mechanisms.local_search._line_search import LineSearch
from bfo_plugins.mechanisms.local_search._search import Search
from bfo_plugins.mechanisms.local_search._stand_ins import StandIns

# What idle workers try beside a finite difference, and beside a step.
WIDER = (1.1, 1.2, 1.3)
LENGTHS = (0.5, 2.0, 0.2, 0.75, 1.4, 4.0, 0.05)
FIRST_STEP = 0.2  # a share of the range
MARGIN = 1e-12  # it aims this far inside each constraint, as a share of the range


class Descent(Search):
    """BFGS steps within the bounds and the linearised constraints, with a line search.

    It moves the real variables only, and gives up within a few evaluations on a noisy or stepped
    objective.
    """

    width: float | None = None  # of the finite differences: None until probed, 0 if useless
    converged = False  # the last descent ended where the slope has vanished
    outrun = False  # it was given up for closing in on something worse than the best

    def _begin(self, run: Run) -> Array | None:
        self.at, self.converged, self.outrun = self.found, False, False
        if not run.space.real.any() or self.at.f[0] == np.inf or run.noisy:
            return None
        self.model: Dense | Limited | None = None
        self.previous: tuple[Array, Array] | None = None
        self.penalties = self.multipliers = np.zeros(self.at.constraints.shape[1])
        self.central, self.n_iterations, self.n_failures = False, 0, 0
        self.gains: list[float] = []
        self.scales: Array | None = None
        self.stand_ins: StandIns | None = None
        if self.width:
            return self._differentiate(run)
        self.stage, self.probe = "probe", Probe(run, self.at)
        return self.probe.next(run, None)

    def _advance(self, run: Run, results: Points) -> Array | None:
        if self.stage == "probe":
            batch = self.probe.next(run, results)
            if batch is not None:
                return batch
            self.width = self.probe.width
            return self._differentiate(run) if self.width else None
        assert self.stand_ins
        if self.stage == "slopes":
            batch = self.slopes.next(self.stand_ins.fill(results))
            return self._aim(run) if batch is None else self._send(batch, WIDER)
        return self._search_line(run, self._most_telling(results))

    def _most_telling(self, result: Points) -> Points:
        """Of the lengths that were tried side by side, the best, or else the shortest."""
        assert self.stand_ins
        heard = self.stand_ins.heard.get(0, [])
        if not heard:
            return result
        merits = [self._merit(self._values(point)) for _, point in heard]
        improved = min(merits) < self.line.merit
        factor, result = heard[np.argmin(merits if improved else [factor for factor, _ in heard])]
        self.line.length *= factor
        self.stage = self.stage if factor == 1 else "line"
        return result

    def _differentiate(self, run: Run) -> Array | None:
        assert self.width
        h = widths(run, self.width)
        if self.model and self.model.n_updates and not len(self.penalties) and self.width < 1e-6:
            # Narrower where the curvature would bias a difference more than rounding does.
            assert self.scales is not None
            rounding = np.spacing(abs(self.at.f[0])) / self.scales[0]
            h = np.fmin(h, np.maximum(np.sqrt(rounding / self.model.diagonal()), 1e-4 * h))
        self.stage, self.slopes = (
            "slopes",
            Slopes(run, self.at, h * (1 + self.central), self.central),
        )
        return self._send(self.slopes.next(None), WIDER)

    def _send(self, batch: Array | None, factors: tuple[float, ...]) -> Array | None:
        self.stand_ins = None if batch is None else StandIns(self.at.position[0], batch, factors)
        return batch

    @hookimpl
    def bfo_scout(self) -> Array | None:
        position = self.stand_ins.send() if self.running and self.stand_ins else None
        return None if position is None else position[None]

    @hookimpl
    def bfo_evaluated(self, points: Points) -> None:
        if self.running and self.stand_ins:
            self.stand_ins.hear(points)

    @hookimpl
    def bfo_stop_waiting(self) -> bool | None:
        if not (self.running and self.stand_ins):
            return None
        heard = self.stand_ins.heard
        if self.stage == "slopes":
            return len(heard) == len(self.stand_ins.batch)
        return len(heard.get(0, ())) >= 2

    def _aim(self, run: Run) -> Array | None:
        """Learn from the new slopes, and start a line search along the model's step."""
        x = self.at.position[0, run.space.real]
        if self.scales is None:  # from here on, the units of f and the constraints do not matter
            steepest = np.abs(self.slopes.table).max(axis=0)
            self.scales = np.where(steepest > 0, steepest, 1.0)
        self.table = table = self.slopes.table / self.scales
        if self.model and self.previous:
            self.model.update(x - self.previous[0], (table - self.previous[1]) @ self._lagrange())
        self.previous = None
        self.model = self.model or self._fresh_model(float(np.linalg.norm(table[:, 0])))
        inside = MARGIN * np.linalg.norm(table[:, 1:], axis=0)
        self.margins = np.minimum(inside, 0.5 * run.slack / self.scales[1:])
        values = self._values(self.at)
        answer = self._solve(run, values[1:])
        if answer is None:
            return self._recover(run)
        self.step, self.multipliers = answer
        self.penalties = np.maximum(1.5 * self.multipliers, (self.penalties + self.multipliers) / 2)
        residual = np.where((x <= 0) | (x >= 1), 0.0, table @ self._lagrange())
        self.converged = bool(np.abs(residual).max() < 1e-3 and not self.at.violation[0])
        merit = self._merit(values)
        here = np.append(0.0, values[1:])  # without f, whose size would swamp a small change
        slope = self._merit(here + self.step @ table) - self._merit(here)
        if not slope < 0:
            return self._recover(run)
        if -slope < 1e-15 * abs(merit) and not self.at.violation[0]:
            return None
        length = 1.0
        if not len(self.penalties):
            hoped = 100 * self.gains[-1] / -slope if self.gains else 1.0
            length = min(1.0, hoped, 0.5 / np.abs(self.step).max())
        self.stage = "step" if self.multipliers.any() else "line"
        self.line = LineSearch(merit, slope, length, thorough=not self.multipliers.any())
        return self._send(self._point(run, length * self.step), LENGTHS)

    def _fresh_model(self, steepness: float) -> Dense | Limited:
        dim, scale = len(self.table), (steepness or 1.0) / FIRST_STEP
        if dim > DENSE_LIMIT:
            return Limited(dim, scale)
        # BFGS soon corrects a curvature that is too low, and only slowly one that is too high.
        return Dense(dim, scale, softness=1.0 if len(self.penalties) else 1e-6)

    def _solve(self, run: Run, constraints: Array) -> Step:
        assert self.model is not None
        x, table = self.at.position[0, run.space.real], self.table
        answer = self.model.step(x, table[:, 0], constraints + self.margins, table[:, 1:].T)
        return answer if answer and all(np.isfinite(part).all() for part in answer) else None

    def _values(self, point: Points) -> Array:
        return values_of(point)[0] / self.scales

    def _lagrange(self) -> Array:
        return np.append(1.0, self.multipliers)

    def _merit(self, values: Array) -> float:
        merit = values[0] + self.penalties @ np.maximum(values[1:] + self.margins / 2, 0.0)
        return merit if merit < np.inf else np.inf

    def _point(self, run: Run, step: Array) -> Array:
        position = self.at.position.copy()
        position[0, run.space.real] += step
        return np.clip(position, 0.0, 1.0)

    def _search_line(self, run: Run, result: Points) -> Array | None:
        line, values = self.line, self._values(result)
        merit, was_full_step = self._merit(values), self.stage == "step"
        self.stage = "line"
        if was_full_step and line.merit <= merit < np.inf:
            # Curved constraints can spoil a good step; correct it to second order first.
            answer = self._solve(run, values[1:] - self.step @ self.table[:, 1:])
            if answer is not None:
                return self._send(self._point(run, answer[0]), ())
        if line.goes_on(result, merit):
            position = self._point(run, line.length * self.step)
            if np.abs(position - (line.best or self.at).position).max() > 1e-14:
                return self._send(position, LENGTHS)
        return self._recover(run) if line.best is None else self._accept(run, line.best)

    def _accept(self, run: Run, point: Points) -> Array | None:
        real = run.space.real
        travel = np.abs(point.position - self.at.position)[0, real]
        self.previous, self.at = (self.at.position[0, real], self.table), point
        self.n_iterations += 1
        self.gains = [*self.gains[-2:], self.line.first_merit - self.line.merit]
        if self.n_iterations > 30 + 10 * min(len(travel), 100):
            return None
        behind = 0.0 if run.best.violation[0] else self.line.merit - self._values(run.best)[0]
        if len(self.gains) == 3 and sum(self.gains) < 0.01 * behind:
            self.outrun = True
            return None
        if (travel < self.slopes.widths).all() and not point.violation[0]:
            self.n_failures += self.central
            self.central = True
        return self._differentiate(run) if self.n_failures < 3 else None

    def _recover(self, run: Run) -> Array | None:
        """After a failed step, try better slopes, then a fresh model, and then stop."""
        self.n_failures += 1
        if not self.central:
            self.central = True
            return self._differentiate(run)
        if self.n_failures > 2 or self.converged or not (self.model and self.model.n_updates):
            return None
        self.model = None
        return self._aim(run)
