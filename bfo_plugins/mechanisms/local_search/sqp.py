"""A resumable quasi-Newton descent on finite differences: SQP where there are constraints."""

import numpy as np

from bfo_plugins._points import Points
from bfo_plugins._run import Run
from bfo_plugins._space import Array
from bfo_plugins.mechanisms.local_search._curvature import DENSE_LIMIT, Dense, Limited
from bfo_plugins.mechanisms.local_search._differences import Probe, Slopes, values_of, widths
from bfo_plugins.mechanisms.local_search._search import Search

T = dict(first=0.2, tol=0.25, it=10, gap=1e-2, bias=0, maxls=4)
MARGIN = 1e-12  # it aims this far inside each constraint, as a share of the range


class Descent(Search):
    """BFGS steps within the bounds and the linearised constraints, with a line search.

    It moves the real variables only, and gives up within a few evaluations on a noisy or stepped
    objective.
    """

    width: float | None = None  # of the finite differences: None until probed, 0 if useless
    converged = False

    def _begin(self, run: Run) -> Array | None:
        self.at, self.converged = self.found, False
        if not run.space.real.any() or self.at.f[0] == np.inf or run.noisy:
            return None
        self.model: Dense | Limited | None = None
        self.previous: tuple[Array, Array] | None = None
        self.penalties = self.multipliers = np.zeros(self.at.constraints.shape[1])
        self.central, self.n_iterations, self.n_failures = False, 0, 0
        self.gains: list[float] = []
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
        if self.stage == "slopes":
            batch = self.slopes.next(results)
            return self._aim(run) if batch is None else batch
        return self._search_line(run, results)

    def _differentiate(self, run: Run) -> Array | None:
        h = widths(run, self.width or 0.0)
        if self.model and self.model.n_updates and not len(self.penalties) and self.width < 1e-6:
            # Balance the rounding of f against the curvature.
            balanced = T.get("hk", 1) * np.sqrt(np.spacing(abs(self.at.f[0])) / self.model.diagonal())
            h = np.fmin(T.get("hmax", 1) * h, np.maximum(balanced, T.get("hmin", 1e-4) * h))
        self.stage, self.slopes = "slopes", Slopes(run, self.at, h * (T.get("hc", 2) if self.central else 1), self.central)
        return self.slopes.next(None)

    def _aim(self, run: Run) -> Array | None:
        """Learn from the new slopes, and start a line search along the model's step."""
        x, table = self.at.position[0, run.space.real], self.slopes.table
        if self.model and not self.central and T["bias"] and not len(self.penalties):
            # A forward difference is too steep by half its width times the curvature.
            table[:, 0] -= 0.5 * self.slopes.offsets[0] * self.model.diagonal()
        if self.model and self.previous:
            self.model.update(x - self.previous[0], (table - self.previous[1]) @ self._lagrange())
        self.previous = None
        steepness = np.linalg.norm(table[:, 0] / (np.abs(table[:, 0]).max() or 1)) * np.abs(table[:, 0]).max()
        if self.model is None:
            form = Dense if len(x) <= DENSE_LIMIT else Limited
            self.model = form(len(x), (steepness or 1.0) / T["first"])
            self.model.soft = not len(self.penalties)
        self.margins = MARGIN * np.linalg.norm(table[:, 1:], axis=0)
        answer = self._solve(run, self.at.constraints[0])
        if answer is None:
            return self._recover(run)
        self.step, self.multipliers = answer
        self.penalties = np.maximum(1.5 * self.multipliers, (self.penalties + self.multipliers) / 2)
        inside = np.where((x <= 0) | (x >= 1), 0.0, table @ self._lagrange())
        self.residual = np.abs(inside).max()
        if not self.n_iterations:
            self.first_residual = max(self.residual, np.abs(table[:, 0]).max())
        self.converged = bool(self.residual < 1e-3 * self.first_residual)
        linear = values_of(self.at)[0] + self.step @ table
        self.merit = self._merit(values_of(self.at)[0])
        self.slope = self._merit(linear) - self.merit
        if not np.isfinite(self.step).all() or not self.slope < 0:
            return self._recover(run)
        if -self.slope < 1e-15 * abs(self.merit) and not self.at.violation[0]:
            return None
        self.stage, self.length, self.corrected = "line", 1.0, False
        self.tried: list[tuple[float, float, Points]] = []
        if not len(self.penalties):
            guess = T.get("guess", 100) * self.gains[-1] / -self.slope if self.gains else 1.0
            self.length = min(1.0, guess, T.get("far", 0.5) / np.abs(self.step).max())
        return self._point(run, self.length * self.step)

    def _solve(self, run: Run, constraints: Array) -> tuple[Array, Array] | None:
        assert self.model is not None
        x, table = self.at.position[0, run.space.real], self.slopes.table
        return self.model.step(x, table[:, 0], constraints + self.margins, table[:, 1:].T)

    def _lagrange(self) -> Array:
        return np.append(1.0, self.multipliers)

    def _merit(self, values: Array) -> float:
        merit = values[0] + self.penalties @ np.maximum(values[1:] + self.margins / 2, 0.0)
        return float(merit) if merit < np.inf else np.inf

    def _point(self, run: Run, step: Array) -> Array:
        position = self.at.position.copy()
        position[0, run.space.real] += step
        return np.clip(position, 0.0, 1.0)

    def _search_line(self, run: Run, result: Points) -> Array | None:
        merit, length = self._merit(values_of(result)[0]), self.length
        constrained = self.multipliers.any()
        if constrained and not self.corrected and self.merit <= merit < np.inf:
            # Curved constraints can spoil a good step; correct it to second order first.
            self.corrected = True
            answer = self._solve(run, result.constraints[0] - self.step @ self.slopes.table[:, 1:])
            if answer is not None and np.isfinite(answer[0]).all():
                return self._point(run, answer[0])
        self.corrected = True
        self.tried.append((merit, length, result))
        best_merit, best_length, best = min(self.tried, key=lambda entry: entry[0])
        bend = (best_merit - self.merit - self.slope * best_length) / best_length**2
        if best_merit < self.merit:
            ideal = -self.slope / (2 * bend) if bend > 0 else np.inf
            close = abs(ideal - best_length) < T["tol"] * best_length
            if constrained or close or best is not result or len(self.tried) > T["maxls"] + 4:
                return self._accept(run, best, best_merit)
            longer = [entry[1] for entry in self.tried if entry[1] > length]
            self.length = min(ideal, (length + min(longer)) / 2 if longer else T.get("grow", 100) * length)
            if (self._point(run, self.length * self.step) == best.position).all():
                return self._accept(run, best, best_merit)
        else:
            bend = (merit - self.merit - self.slope * length) / length**2
            self.length = max(-self.slope / (2 * bend), (0.1 if constrained else T.get("back", 0.02)) * length)
            if len(self.tried) > 7 or self.length * np.abs(self.step).max() < 1e-14:
                return self._recover(run)
        return self._point(run, self.length * self.step)

    def _accept(self, run: Run, point: Points, merit: float) -> Array | None:
        real = run.space.real
        travel = np.abs(point.position - self.at.position)[0, real]
        self.previous = (self.at.position[0, real], self.slopes.table)
        self.at = point
        self.n_iterations += 1
        self.gains = [*self.gains[-2:], self.merit - merit]
        if self.n_iterations > 30 + T["it"] * min(real.sum(), 100):
            return None
        if len(run.best) and not run.best.violation[0] and len(self.gains) == 3:
            if sum(self.gains) < T["gap"] * (merit - run.best.f[0]):
                return None  # it is closing in on something worse than the best
        bias = 0.5 * (self.slopes.offsets[0] * self.model.diagonal()) @ self.step
        if abs(bias) > -T.get("sw", 1e9) * self.slope and not len(self.penalties):
            self.central = True
        if (travel < np.abs(self.slopes.offsets[0])).all() and not point.violation[0]:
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
