"""From the end of a run to the result of a fit."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult

from bfo_plugins._api.driver import CALLED_OFF, Driver
from bfo_plugins._api.fitting.convergence import gain_left
from bfo_plugins._api.fitting.covariance import Covariance, covariance_of
from bfo_plugins._api.fitting.jacobian import Evaluator, Jacobian, measure_jacobian
from bfo_plugins._api.fitting.parameters import Parameters
from bfo_plugins._api.fitting.report import report_of
from bfo_plugins._api.fitting.residuals import Residuals
from bfo_plugins._api.fitting.stopping import EXACT
from bfo_plugins._engine.outcome import listed, sides_of_bounds
from bfo_plugins._problem.space import Array, Space
from bfo_plugins._running.constraints import screen
from bfo_plugins._running.evaluation import failure_text
from bfo_plugins._running.loop import Loop
from bfo_plugins.models.finite_differences import sizes_of

# scipy's values of `status`.
SUCCESS = 2
OUT_OF_EVALUATIONS = 0
FAILED = -1
STOPPED_BY_THE_CALLBACK = -2

FAR_FROM_IT = 0.25  # of the cost; where more is to be gained, an error means nothing
OUT_OF_NFEV = "max_nfev ran out before the fit had converged."


@dataclass
class Budget:
    """What a fit may spend.

    Attributes:
        total: evaluations in all; infinity if the user has set no limit.
        reserve: those of them that the search leaves for the Jacobian.
        must_converge: to run out is no success, as with scipy's ``max_nfev``.
    """

    total: float = np.inf
    reserve: int = 0
    must_converge: bool = False


def free_variables(space: Space) -> Array:
    """The indices of those that have slopes."""
    return np.flatnonzero(~space.discrete & (space.upper > space.lower))


class Conclusion:
    """Call it with the loop and its reason to stop. It measures the Jacobian, for the result."""

    def __init__(
        self, driver: Driver, objective: Residuals, parameters: Parameters, budget: Budget
    ) -> None:
        self._driver = driver
        self._objective = objective
        self._parameters = parameters
        self._budget = budget

    def __call__(self, loop: Loop, reason: str) -> OptimizeResult:
        self._loop = loop
        self._exchange = self._driver.exchange
        self._space = self._exchange.engine.run.space
        self._free = free_variables(self._space)
        best = self._exchange.engine.best
        if best is None or self._exchange.best is None:
            return self._without_an_answer(reason)
        self._x = best.x.astype(float)
        position = self._space.encode(self._x[None])[0]
        self._sizes = sizes_of(position, self._space.decode)[self._free]
        residuals, jacobian = self._measure(reason)
        self._sizes = jacobian.sizes

        slope_weights, curvature_weights = self._objective.loss.weights(residuals)
        jac = jacobian.slopes * curvature_weights[:, None]
        n_spare = self._objective.n_measurements(residuals) - len(self._free)
        variance = 2 * best.f / n_spare if n_spare > 0 else np.inf
        covariance = covariance_of(
            jac,
            jacobian.errors * curvature_weights[:, None],
            self._sizes / np.sqrt(max(variance, np.finfo(float).tiny)),
            is_rough=self._exchange.engine.run.traits.rough,
        )
        weighted_residuals = slope_weights * residuals / curvature_weights
        gain = 0.0
        if reason != EXACT:
            gain = self._gain_left(jac, weighted_residuals, best.f, variance)
        warnings = self._warnings(covariance, residuals, n_spare)
        if gain > FAR_FROM_IT * best.f:
            covariance.matrix[:] = np.nan
            warnings.insert(0, "The errors are unknown: the cost can still fall a long way.")
        elif gain > 0:
            warnings.insert(0, "The slopes there show that the cost can still fall.")

        missed_max_nfev = self._budget.must_converge and not reason and gain != 0
        if missed_max_nfev:
            reason = OUT_OF_NFEV
        result = self._driver.result(reason, is_broken_off=missed_max_nfev)
        result.update(
            fun=residuals,
            message=" ".join([result.message, *warnings]),
            status=_status(result.success, reason),
            njev=jacobian.n_measured,
            reduced_chi_square=variance,
        )
        self._add_slopes(result, jac, (slope_weights * residuals) @ jacobian.slopes)
        self._add_errors(result, covariance, variance)
        return result

    # Measuring.

    def _measure(self, reason: str) -> tuple[Array, Jacobian]:
        exchange = self._exchange
        budget = self._budget
        traits = exchange.engine.run.traits
        # The allowance does not depend on what has been spent, so a journal's replay asks the same.
        allowance = budget.reserve if not reason and budget.total < np.inf else np.inf
        if self._loop.has_lost_its_workers:
            allowance = 0
        assert exchange.best is not None
        residuals = exchange.best.residuals
        if traits.noisy and allowance:  # the answer may have gone back to an earlier design
            allowance -= 1
            again = self._residuals_at(self._x[None])[0]
            residuals = residuals if np.isnan(again).any() else again
        jacobian = measure_jacobian(
            Evaluator(self._residuals_at, residuals, allowance),
            self._x,
            (self._space.lower, self._space.upper),
            self._free,
            self._sizes,
            is_rough=traits.rough,
            spends_all=allowance < np.inf and not budget.must_converge,
        )
        return residuals, jacobian

    def _residuals_at(self, points: Array) -> Array:
        """NaN where one fails, breaks a constraint that is kept, or is beyond the budget."""
        exchange = self._exchange
        assert exchange.best is not None
        is_allowed, _, _ = screen(self._objective.constraints, points)
        new = [point for point in points[is_allowed] if exchange.charged.get(point) is None]
        new = new[: int(min(len(new), max(self._budget.total - exchange.engine.n_evals, 0)))]
        for row, evaluation in self._loop.evaluate(np.array(new)).items():
            if evaluation.raised:  # a long step may leave the model's domain; the fit stands
                evaluation = evaluation._replace(failure=failure_text(evaluation.raised.error))
            exchange.charge(new[row], "jacobian", evaluation)
        rows = np.full((len(points), len(exchange.best.residuals)), np.nan)
        for row, point in enumerate(points):
            known = exchange.charged.get(point)
            if known is not None and known.residuals is not None:
                rows[row] = known.residuals
        return rows

    def _gain_left(self, jac: Array, residuals: Array, cost: float, variance: float) -> float:
        if self._objective.constraints:  # the step would not keep them
            return np.nan
        space = self._space
        room = (space.lower - self._x)[self._free], (space.upper - self._x)[self._free]
        is_rough = self._exchange.engine.run.traits.rough
        return gain_left(
            jac, residuals, room, self._sizes, cost=cost, variance=variance, is_rough=is_rough
        )

    # The result.

    def _add_slopes(self, result: OptimizeResult, weighted: Array, gradient: Array) -> None:
        space = self._space
        jac = np.zeros((len(weighted), space.n_var))
        jac[:, self._free] = weighted
        grad = np.zeros(space.n_var)
        grad[self._free] = gradient
        # As in scipy (Coleman and Li), a slope counts by the room to the bound that it points to.
        room_below = np.where(space.open_below, 1.0, self._x - space.lower)
        room_above = np.where(space.open_above, 1.0, space.upper - self._x)
        optimality = np.abs(grad * np.where(grad > 0, room_below, room_above)).max()
        result.update(jac=jac, grad=grad, optimality=float(optimality))
        result.update(active_mask=sides_of_bounds(space, self._x))

    def _add_errors(self, result: OptimizeResult, covariance: Covariance, variance: float) -> None:
        """A fixed parameter has an error of 0, and an integer none."""
        space = self._space
        is_fixed = space.upper == space.lower
        cov = np.diag(np.where(is_fixed, 0.0, np.nan))
        block = np.ix_(self._free, self._free)
        matrix = covariance.matrix
        corr = np.full(cov.shape, np.nan)
        with np.errstate(all="ignore"):
            cov[block] = np.where(np.isfinite(matrix), variance * matrix, matrix)
            if variance == np.inf:
                cov[block] = np.inf
            deviations = np.sqrt(matrix.diagonal())
            corr[block] = np.clip(matrix / deviations / deviations[:, None], -1, 1)
        stderr = np.sqrt(cov.diagonal())

        notes = np.array(["at its lower bound", "", "at its upper bound"])[result.active_mask + 1]
        notes = np.where(is_fixed, "fixed", np.where(space.discrete, "integer", notes))
        shown_errors = np.where(space.discrete, 0.0, stderr)
        counts = f"{len(result.fun)} residuals and {len(self._free)} free parameters"
        closing = [f"Reduced chi-square: {variance:.4g}, from {counts}.", result.message]
        labels = self._parameters.labels
        report = report_of(labels, self._x, shown_errors, notes.tolist(), corr, closing)
        result.update(stderr=self._parameters.shown(stderr), cov=cov, corr=corr, report=report)

    def _warnings(self, covariance: Covariance, residuals: Array, n_spare: int) -> list[str]:
        def named(flags: Array) -> str:
            return listed([self._parameters.labels[i] for i in self._free[flags]])

        sentences = []
        loss = self._objective.loss
        if loss.name != "linear" and np.median(np.abs(residuals)) > loss.scale:
            sentences.append("Most residuals exceed f_scale, so the errors may be far too small.")
        gaps = self._objective.gaps
        if self._objective.omits_gaps and gaps is not None and gaps.any():
            sentences.append(f"{gaps.sum()} of the residuals are NaN, and were left out.")
        if n_spare <= 0:
            sentences.append(
                "The errors are infinite: there are no more residuals than parameters."
            )
        if covariance.is_idle.any():
            sentences.append(
                f"No effect on the residuals was found for {named(covariance.is_idle)}."
            )
        if covariance.is_entangled.any() and n_spare >= 0:
            sentences.append(f"The data cannot tell apart {named(covariance.is_entangled)}.")
        if covariance.is_blurred.any():
            sentences.append(
                f"The model is too inexact to tell apart {named(covariance.is_blurred)}, whose "
                "errors are unknown."
            )
        if covariance.is_unmeasured.any():
            is_spent = self._exchange.engine.n_evals >= self._budget.total
            cause = "the budget ended before two steps agreed" if is_spent else "no two steps agree"
            names = named(covariance.is_unmeasured)
            sentences.append(f"The errors are unknown: {cause} on the slopes of {names}.")
        if sides_of_bounds(self._space, self._x)[self._free].any():
            sentences.append("The errors take no account of the bounds.")
        if self._objective.constraints:
            sentences.append("The errors take no account of the constraints.")
        return sentences

    def _without_an_answer(self, reason: str) -> OptimizeResult:
        n = self._space.n_var
        result = self._driver.result(reason)
        result.update(
            fun=np.empty(0),
            status=_status(result.success, reason),
            njev=0,
            reduced_chi_square=np.nan,
            jac=np.empty((0, n)),
            grad=np.zeros(n),
            optimality=0.0,
            active_mask=np.zeros(n, dtype=int),
            stderr=self._parameters.shown(np.full(n, np.nan)),
            cov=np.full((n, n), np.nan),
            corr=np.full((n, n), np.nan),
            report=result.message,
        )
        return result


def _status(success: bool, reason: str) -> int:
    if success:
        return SUCCESS
    statuses = {CALLED_OFF: STOPPED_BY_THE_CALLBACK, OUT_OF_NFEV: OUT_OF_EVALUATIONS}
    return statuses.get(reason, FAILED)
