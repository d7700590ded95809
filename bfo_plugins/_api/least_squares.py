"""``least_squares``: a fit to data, behind the conventions of scipy's function of that name."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from bfo_plugins._api.driver import Driver, new_space, resumed_space
from bfo_plugins._api.losses import Loss
from bfo_plugins._assembly.recipe import DEFAULT_PRESET, Recipe
from bfo_plugins._engine.engine import Engine
from bfo_plugins._running.constraints import screen, warn_unused
from bfo_plugins._running.evaluation import Evaluation
from bfo_plugins._running.loop import Loop
from bfo_plugins._running.objective import Objective, Values, split_extras
from bfo_plugins._running.record import RunRecord
from bfo_plugins._running.stopping import Limits
from bfo_plugins._state.checks import flag, whole
from bfo_plugins._state.space import Array, Space
from bfo_plugins._state.values import real_values
from bfo_plugins.models.finite_differences import FiniteDifferences

ADVICE = {
    **dict.fromkeys(("ftol", "xtol", "gtol"), "descents go to full precision; give target to stop"),
    **dict.fromkeys(("method", "tr_solver", "tr_options"), "it chooses for itself; leave it out"),
    **dict.fromkeys(("diff_step", "jac_sparsity"), "it finds its own finite differences"),
    "x_scale": "the guess sets each variable's scale",
    "verbose": "give progress=True",
    "f0": "the descents need the residuals at a point, and not only its cost",
    "n_obj": "a fit has one cost",
    "vectorized": "fun takes one point; give workers to evaluate several at once",
}
POP_SIZE = 4  # of forager's colony, since the guess is the best start
# With no budget, it stops when so many descents, of at least so many, end this near the best.
N_AGREEING = 3
N_STARTS = 8
AGREEMENT = 1e-5
EXACT = 1e-24  # a share of the first cost, below which all is rounding and no two starts agree
AGREED = "Independent starts agree."

# The last Jacobian's steps, as shares of each variable's size.
SMOOTH_WIDTH = 1e-8  # unless the run has measured its own
WIDTHS_PER_STEP = 3
ROUGH_STEP = 1e-3  # where tiny differences mean nothing
NEARBY = 1e-3  # a share of the axis


def least_squares(
    fun: Callable[..., Any],
    x0: ArrayLike,
    jac: Any = None,
    bounds: Any = (-np.inf, np.inf),
    *,
    loss: Any = "linear",
    f_scale: float = 1.0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    max_evals: int | None = None,
    max_nfev: int | None = None,
    seed: Any = None,
    preset: Any = DEFAULT_PRESET,
    constraints: Any = (),
    integrality: ArrayLike | None = None,
    log: ArrayLike | None = None,
    workers: Any = 1,
    asynchronous: bool | None = None,
    timeout: float | None = None,
    catch: Any = (),
    journal: str | Path | None = None,
    batch_size: int | None = None,
    callback: Callable[..., Any] | None = None,
    target: float | None = None,
    max_time: float | None = None,
    progress: bool = False,
    resume: OptimizeResult | None = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise half the sum of the squares of the residuals ``fun(x, *args, **kwargs)``.

    It descends from the guess as scipy does, and then from other starts.

    Args:
        fun: returns a vector of one length. NaN or an overflow in it is a failed evaluation.
        x0: the guess, which also sets each variable's scale.
        jac: not used; a function here gives a warning.
        bounds: as in scipy, a pair of all the lower and all the upper bounds, or a ``Bounds``.
        loss: "linear", or to resist outliers "soft_l1", "huber", "cauchy", "arctan" or a function,
            all as in scipy.
        f_scale: the size of residual from which such a loss takes effect.
        args, kwargs: further arguments of ``fun``.
        max_evals: how often to call ``fun``, finite differences included. Without it, the run stops
            once three of at least eight descents have ended at the best cost.
        max_nfev: scipy's name for ``max_evals``.
        target: stop at the first cost that is at most this.
        seed, preset, constraints, integrality, log, workers, asynchronous, timeout, catch, journal,
            batch_size, callback, max_time, progress, resume: as for ``minimize``.
        **options: ``pop_size``, ``plugins``, slots and mechanism parameters; see ``Recipe``.

    Returns:
        A result as of ``minimize``, with ``cost`` for the value, ``fun`` for the residuals, and
        scipy's ``jac``, ``grad`` and ``optimality``. The last evaluations go to ``jac``. Its column
        is 0 for a fixed or an integer variable, and NaN where no evaluation was left for it.

    Example:
        >>> import numpy as np
        >>> import bfo_plugins
        >>> times = np.arange(6.0)
        >>> measured = 3 * np.exp(-0.5 * times)
        >>> def residuals(p):
        ...     return p[0] * np.exp(-p[1] * times) - measured
        >>> fit = bfo_plugins.least_squares(residuals, [1, 1], seed=1)
        >>> fit.x.round(4).tolist()
        [3.0, 0.5]
    """
    if isinstance(jac, tuple | list | Bounds):  # the bounds, in the third place
        bounds = jac
        jac = None
    if callable(jac):
        warn_unused("jac")
    if max_evals is not None and max_nfev is not None:
        raise TypeError("max_nfev is another name for max_evals: give one of them")
    max_evals = max_nfev if max_evals is None else max_evals
    if x0 is None:
        raise ValueError("least_squares needs a guess as x0")
    pairs = _pairs(bounds, np.array(x0, ndmin=1).shape[-1])
    if resume is None:
        small = {"pop_size": POP_SIZE} if preset == DEFAULT_PRESET else {}
        recipe = Recipe.of(preset, small | options, least_squares, ADVICE)
        space = new_space(recipe, pairs, integrality, log, x0, constraints)
    else:
        space = resumed_space(resume, pairs, options, seed=seed)
    function = partial(fun, **kwargs) if kwargs else fun
    objective = Residuals(function, args, constraints, space, catch, Loss(loss, f_scale))
    # One evaluation for each free variable is kept for the last Jacobian, but at most half of all.
    n_reserved = int((~space.discrete & (space.upper > space.lower)).sum())
    budget = None if max_evals is None else whole("max_evals", max_evals)
    searching = None if budget is None else max(budget - n_reserved, (budget + 1) // 2)
    driver = Driver(
        objective=objective,
        limits=(Limits if budget else UntilAgreed)(target, max_time, None),
        workers=workers,
        asynchronous=asynchronous,
        timeout=timeout,
        batch_size=batch_size,
        callback=callback,
        progress=flag("progress", progress),
        journal=journal,
    )
    if resume is None:
        driver.begin(recipe, space, searching, seed, space.starts("x0", x0), None)
    else:
        driver.resume(resume, searching)
    try:
        return driver.run(partial(_conclude, driver.record, objective.loss, budget or np.inf))
    except BaseException as error:
        stopped = getattr(error, "bfo_result", None)
        if stopped is not None and "cost" not in stopped:
            best = driver.record.best
            stopped.update(cost=stopped["fun"], fun=None if best is None else best.residuals)
        raise


class Residuals(Objective):
    """An objective whose function returns residuals, and whose value is their cost."""

    is_fit = True

    def __init__(
        self, fun: Any, args: Any, constraints: Any, space: Space, catch: Any, loss: Loss
    ) -> None:
        super().__init__(fun, args, constraints, space, 1, catch, vectorized=False)
        self.loss = loss
        self.length: int | None = None

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"loss": [self.loss.name, self.loss.scale]}

    def _read(self, answer: Any) -> tuple[Any, dict[str, Any] | None, Array | None]:
        answer, extras = split_extras(answer)
        residuals = real_values("The residuals", answer).flatten()
        if not len(residuals):
            raise ValueError("fun returned no residuals")
        terms = self.loss.softened(residuals)
        cost = float(terms @ terms) / 2
        if not (cost < np.inf and np.isfinite(residuals).all()):
            return np.nan, extras, None
        return cost, extras, residuals

    def stack(self, evaluations: Sequence[Evaluation]) -> Values:
        values = super().stack(evaluations)
        given = [one.residuals for one in evaluations]
        for residuals in (one for one in given if one is not None):
            self.length = self.length or len(residuals)
            if len(residuals) != self.length:
                raise ValueError(
                    f"fun returned {len(residuals)} residuals, and earlier {self.length}: their "
                    "length must not change. For a point without a value, return NaN"
                )
        if values.g is None or all(one is None for one in given):
            return Values(np.full(len(given), np.nan), None)
        blank = np.full(self.length or 0, np.nan)
        with np.errstate(all="ignore"):
            rows = [blank if one is None else self.loss.softened(one) for one in given]
        return values._replace(residuals=np.array(rows))


class UntilAgreed(Limits):
    """The limits of a fit with no budget, which also ends once it is exact or starts agree."""

    _first_cost = np.inf

    def met(self, engine: Engine) -> str:
        run = engine.run
        reason = super().met(engine)
        if self._first_cost == np.inf and len(run.best):
            self._first_cost = run.best.f[0]
        if reason or not run.minima or run.best.violation[0] or run.noisy:
            return reason
        best = run.best.f[0]
        if best <= EXACT * self._first_cost:
            return "The fit is exact."
        n_agreeing = sum(minimum <= best * (1 + AGREEMENT) for minimum in run.minima)
        return AGREED if n_agreeing >= N_AGREEING and len(run.minima) >= N_STARTS else ""


def _pairs(bounds: Any, n_var: int) -> Any:
    if bounds is None or isinstance(bounds, Bounds):
        return bounds
    try:
        lower, upper = (np.broadcast_to(np.array(side, dtype=object), n_var) for side in bounds)
    except (TypeError, ValueError):
        raise ValueError(
            "As in scipy, bounds is (lower, upper), each a number or one for each of the "
            f"{n_var} variables, and not a pair for each variable"
        ) from None
    return list(zip(lower, upper, strict=True))


def _conclude(
    record: RunRecord, loss: Loss, budget: float, loop: Loop, result: OptimizeResult
) -> None:
    """Turn a result of ``minimize`` into one of a fit."""
    residuals = np.empty(0)
    jac = np.empty((0, len(result.x)))
    if record.best is not None:
        residuals = record.best.residuals
        jac = _jacobian(record, loop, result.x, residuals, budget)
    slope, curvature = loss.weights(residuals)
    grad = (slope * residuals) @ jac
    space = record.engine.run.space
    is_held = ((result.x <= space.lower) & (grad > 0)) | ((result.x >= space.upper) & (grad < 0))
    result.update(cost=result.fun, fun=residuals, jac=jac * curvature[:, None], grad=grad)
    result.update(optimality=float(np.abs(grad[~is_held]).max(initial=0.0)))


def _jacobian(record: RunRecord, loop: Loop, x: Array, residuals: Array, budget: float) -> Array:
    space = record.engine.run.space
    free = np.flatnonzero(~space.discrete & (space.upper > space.lower))
    steps = _difference_steps(space, x, record.engine.run.difference_width)
    box = space.lower, space.upper
    differences = FiniteDifferences(x, residuals, free, steps[free], box, n_retries=1)
    while not differences.is_done:
        points = differences.next_points()
        _evaluate_what_is_allowed(record, loop, points, budget)
        values = np.full((len(points), len(residuals)), np.nan)
        for row, point in enumerate(points):
            evaluation = record.known.get(point)
            if evaluation is not None and evaluation.residuals is not None:
                values[row] = evaluation.residuals
        differences.take(points, values)
    jac = np.zeros((len(residuals), len(x)))
    jac[:, free] = differences.jacobian
    return jac


def _difference_steps(space: Space, x: Array, width: float | None) -> Array:
    """A share of each value, or near zero of a short stretch of its axis."""
    ends = np.clip(space.encode(x[None]) + np.array([[-NEARBY], [NEARBY]]), 0, 1)
    sizes = np.maximum(np.abs(x), np.ptp(space.decode(ends), axis=0))
    share = ROUGH_STEP if width == 0 else WIDTHS_PER_STEP * (width or SMOOTH_WIDTH)
    return np.minimum(share * sizes, (space.upper - space.lower) / 2)


def _evaluate_what_is_allowed(record: RunRecord, loop: Loop, points: Array, budget: float) -> None:
    """Within the kept constraints and the budget. The results go into ``record.known``."""
    is_allowed, _, _ = screen(record.objective.constraints, points)
    new = [point for point in points[is_allowed] if record.known.get(point) is None]
    n_affordable = int(min(len(new), max(budget - record.engine.n_evals, 0)))
    new = new[:n_affordable]
    for point, evaluation in zip(new, loop.evaluate(np.array(new)), strict=True):
        if evaluation.raised and not evaluation.failure:
            raise evaluation.raised.error
        record.charge(point, "jacobian", evaluation._replace(raised=None))
