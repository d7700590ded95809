"""``least_squares``: a fit to data, behind the conventions of scipy's function of that name."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from bfo_plugins._api.driver import Driver, resumed_space
from bfo_plugins._api.losses import Loss
from bfo_plugins._assembly.recipe import DEFAULT_PRESET, Recipe
from bfo_plugins._engine.engine import Engine
from bfo_plugins._running.books import Books
from bfo_plugins._running.constraints import screen, warn_unused
from bfo_plugins._running.evaluation import Evaluation
from bfo_plugins._running.loop import Loop
from bfo_plugins._running.objective import Objective, Values, as_list, split_extras
from bfo_plugins._running.stopping import Limits
from bfo_plugins._state.checks import flag, whole
from bfo_plugins._state.space import Array, Space
from bfo_plugins._state.values import real_values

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
N_AGREEING, N_STARTS = 3, 8  # it stops when so many descents, of at least so many, end at the best
EXACT = 1e-24  # a share of the first cost, below which all is rounding and no two starts agree
AGREED = "Independent starts agree."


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
    """
    if isinstance(jac, tuple | list | Bounds):  # the bounds, in the third place
        jac, bounds = None, jac
    if callable(jac):
        warn_unused("jac")
    if max_evals is not None and max_nfev is not None:
        raise TypeError("max_nfev is another name for max_evals: give one of them")
    max_evals = max_nfev if max_evals is None else max_evals
    if x0 is None:
        raise ValueError("least_squares needs a guess as x0")
    pairs = _pairs(bounds, np.array(x0, ndmin=1).shape[-1])
    if resume is None:
        small = {"pop_size": 4} if preset == DEFAULT_PRESET else {}  # the guess is the best start
        recipe = Recipe.of(preset, small | options, least_squares, ADVICE)
        stretch = recipe.stretch and not as_list(constraints)
        space = Space(pairs, integrality, log=log, guess=x0, stretch=stretch)
    else:
        space = resumed_space(resume, pairs, options, seed=seed)
    function = partial(fun, **kwargs) if kwargs else fun
    objective = Residuals(function, args, constraints, space, catch, Loss(loss, f_scale))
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
        return driver.run(partial(_conclude, driver.books, objective.loss, budget or np.inf))
    except BaseException as error:
        if "cost" not in (stopped := getattr(error, "bfo_result", {"cost": None})):
            stopped.update(
                cost=stopped["fun"], fun=driver.books.best and driver.books.best.residuals
            )
        raise


class Residuals(Objective):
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
        values, given = super().stack(evaluations), [one.residuals for one in evaluations]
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
    _first_cost = np.inf

    def met(self, engine: Engine) -> str:
        run, reason = engine.run, super().met(engine)
        if self._first_cost == np.inf and len(run.best):
            self._first_cost = run.best.f[0]
        if reason or not run.minima or run.best.violation[0] or run.noisy:
            return reason
        if (best := run.best.f[0]) <= EXACT * self._first_cost:
            return "The fit is exact."
        n_agreeing = sum(minimum <= best * (1 + 1e-5) for minimum in run.minima)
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


def _conclude(books: Books, loss: Loss, budget: float, loop: Loop, result: OptimizeResult) -> None:
    """Turn a result of ``minimize`` into one of a fit."""
    residuals = np.empty(0) if books.best is None else books.best.residuals
    jac = np.empty((0, len(result.x)))
    if len(residuals):
        jac = _jacobian(books, loop, result.x, residuals, budget)
    slope, curvature = loss.weights(residuals)
    grad, space = (slope * residuals) @ jac, books.engine.run.space
    is_held = ((result.x <= space.lower) & (grad > 0)) | ((result.x >= space.upper) & (grad < 0))
    result.update(cost=result.fun, fun=residuals, jac=jac * curvature[:, None], grad=grad)
    result.update(optimality=float(np.abs(grad[~is_held]).max(initial=0.0)))


def _jacobian(books: Books, loop: Loop, x: Array, residuals: Array, budget: float) -> Array:
    run, constraints = books.engine.run, books.objective.constraints
    space, width = run.space, run.difference_width
    free = np.flatnonzero(~space.discrete & (space.upper > space.lower))
    here = space.encode(x[None])
    axis = np.ptp(space.decode(np.clip(here + np.array([[-1e-3], [1e-3]]), 0, 1)), axis=0)
    steps = (1e-3 if width == 0 else 3 * (width or 1e-8)) * np.maximum(np.abs(x), axis)
    steps = np.minimum(steps, (space.upper - space.lower) / 2)
    jac = np.zeros((len(residuals), len(x)))
    jac[:, free] = np.nan
    for sign in (1, -1):  # the other side, where the first fails or is not allowed
        columns = np.flatnonzero(np.isnan(jac[0]))
        points = x + sign * steps * np.eye(len(x))[columns]
        usable = (points == space.legal(points)).all(axis=1)
        usable &= screen(constraints, points)[0]
        columns, points, known = columns[usable], points[usable], books.known
        new = [point for point in points if known.get(point) is None]
        new = new[: int(min(len(new), max(budget - books.engine.n_evals, 0)))]
        for point, evaluation in zip(new, loop.evaluate(np.array(new)), strict=True):
            if evaluation.raised and not evaluation.failure:
                raise evaluation.raised.error
            books.charge(point, "jacobian", evaluation._replace(raised=None))
        for i, point in zip(columns, points, strict=True):
            if (found := known.get(point)) and found.residuals is not None:
                jac[:, i] = (found.residuals - residuals) / (point[i] - x[i])
    return jac
