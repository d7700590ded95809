"""``least_squares``: a fit to data, behind the conventions of scipy's function of that name."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from bfo_plugins._api.driver import Driver, new_space
from bfo_plugins._api.fitting.conclusion import Budget, Conclusion, free_variables
from bfo_plugins._api.fitting.losses import Loss
from bfo_plugins._api.fitting.parameters import Parameters
from bfo_plugins._api.fitting.residuals import Residuals
from bfo_plugins._api.fitting.scipy_keywords import unpacked, without_tuning
from bfo_plugins._api.fitting.stopping import UntilSettled
from bfo_plugins._api.resuming import Resumed
from bfo_plugins._assembly.recipe import DEFAULT_PRESET, Recipe
from bfo_plugins._problem.checks import flag, one_of, whole
from bfo_plugins._problem.space import Space
from bfo_plugins._running.constraints import warn_unused
from bfo_plugins._running.stopping import Limits, stopping_only_on_true

ADVICE = {
    "f0": "the descents need the residuals at a point, and not only its cost",
    "n_obj": "a fit has one cost",
    "vectorized": "fun takes one point; give workers to evaluate several at once",
}
POP_SIZE = 4  # of forager's colony, since the guess is the best start

# The Jacobian gets this share of a budget, but within these numbers for each free parameter.
RESERVE_SHARE = 1 / 6
LEAST_RESERVE = 2
MOST_RESERVE = 12

# What a resumed fit keeps. A result holds them in this attribute, which is pickled but not printed.
SETTINGS = "_bfo_fit"
DEFAULTS = {"loss": "linear", "f_scale": 1.0, "nan_policy": "raise"}


def least_squares(
    fun: Callable[..., Any],
    x0: ArrayLike | Mapping[str, float],
    jac: Any = None,
    bounds: Any = None,
    method: Any = None,
    *,
    fixed: Any = None,
    loss: Any = None,
    f_scale: float | None = None,
    nan_policy: str | None = None,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    max_evals: int | None = None,
    max_nfev: int | None = None,
    seed: Any = None,
    preset: Any = None,
    constraints: Any = (),
    integrality: Any = None,
    log: Any = None,
    workers: Any = 1,
    asynchronous: bool | None = None,
    timeout: float | None = None,
    catch: Any = None,
    journal: str | Path | None = None,
    objective_version: str | float | None = None,
    verify: bool = True,
    batch_size: int | None = None,
    callback: Callable[..., Any] | None = None,
    target: float | None = None,
    max_time: float | None = None,
    progress: bool = False,
    verbose: int = 0,
    resume: OptimizeResult | None = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise half the sum of the squares of the residuals ``fun(x, *args, **kwargs)``.

    It descends from the guess as scipy does, and then from other starts. A model that is rounded,
    noisy or solved to a tolerance needs no setting.

    Args:
        fun: returns a vector of one length. NaN or an overflow in it is a failed evaluation.
            Complex residuals count as their real parts followed by their imaginary ones.
        x0: the guess, which also sets each parameter's scale. If it is a dict, then ``fun``, the
            constraints' functions and the callback get dicts, and the result has its names.
        jac, method: not used; a function as ``jac``, or any ``method``, gives a warning.
        bounds: as in scipy, a pair of all the lower and all the upper bounds, or a ``Bounds``; or a
            dict with a (lower, upper) pair for some of the names, where None leaves a side open.
        fixed: the names or the indices of parameters that stay at their guesses.
        loss: "linear" by default, or to resist outliers "soft_l1", "huber", "cauchy", "arctan" or a
            function, all as in scipy.
        f_scale: the size of residual from which such a loss takes effect; by default 1.
        nan_policy: "omit" leaves out the residuals that are NaN or masked at the guess, as for
            missing data. With "raise", the default, some that are so in every call are an error.
        args, kwargs: further arguments of ``fun``.
        max_evals: how often to call ``fun``, finite differences included. Without it, the run stops
            once independent starts agree on the cost, or that of an inexact model stops falling.
        max_nfev: scipy's limit, which leaves out finite differences. It allows one call for each
            free parameter and one more, times this, and then the last Jacobian. The run may stop
            sooner by itself. To run out before it has converged is no success.
        target: stop at the first cost that is at most this.
        callback: as for ``minimize``. Its result has ``cost``, and the residuals as ``fun``. Only
            True or ``StopIteration`` stops the run.
        integrality, log: as for ``minimize``, or the names of such parameters.
        verbose: 1 prints the ``report`` at the end, and 2 also shows a progress bar.
        resume: as for ``minimize``. The fit keeps its names, bounds, loss and ``nan_policy``.
        seed, preset, constraints, workers, asynchronous, timeout, catch, journal,
            objective_version, verify, batch_size, max_time, progress: as for ``minimize``.
        **options: ``pop_size``, ``plugins``, slots and mechanism parameters; see ``Recipe``. Those
            that tune scipy's descent, such as ``ftol``, only give a warning.

    Returns:
        A result as of ``minimize``, with ``cost`` for the value and ``fun`` for the residuals. It
        has the standard errors as ``stderr``, in the form of the guess; the matrices ``cov`` and
        ``corr``; ``reduced_chi_square``; and a ``report`` to print. An error is infinite if the
        data do not determine its parameter, and NaN if it is unknown; ``message`` says why. It also
        has scipy's ``jac``, ``grad``, ``optimality``, ``active_mask``, ``status`` and ``njev``.

    Example:
        >>> import numpy as np
        >>> import bfo_plugins
        >>> times = np.arange(6.0)
        >>> measured = np.array([3.02, 1.79, 1.13, 0.65, 0.42, 0.24])
        >>> def residuals(p):
        ...     return p["top"] * np.exp(-p["rate"] * times) - measured
        >>> fit = bfo_plugins.least_squares(residuals, {"top": 1, "rate": 1}, seed=1)
        >>> print(f"{fit.x['rate']:.3f} ± {fit.stderr['rate']:.3f}")
        0.503 ± 0.007
    """
    if isinstance(jac, tuple | list | Bounds | Mapping):  # the bounds, in the third place
        bounds = jac
    elif callable(jac):
        warn_unused("jac")
    verbose = whole("verbose", int(verbose), 0, 2)
    chosen = DEFAULT_PRESET if preset is None else preset
    options = without_tuning(options if method is None else {"method": method, **options}, chosen)
    parameters = Parameters(x0)
    pairs = parameters.pairs(bounds, fixed)
    given = {"loss": loss, "f_scale": f_scale, "nan_policy": nan_policy}
    if resume is not None:
        resumed = Resumed(resume, preset, options)
        if "cost" not in resume:
            raise ValueError("resume must be a result of least_squares")
    settings = _settings(given, parameters, resume)
    integrality = parameters.flags("integrality", integrality)
    log = parameters.flags("log", log)
    if resume is None:
        small = {"pop_size": POP_SIZE} if chosen == DEFAULT_PRESET else {}
        recipe = Recipe.of(chosen, small | options, least_squares, ADVICE)
        space = new_space(recipe, pairs, integrality, log, parameters.guess, constraints)
    else:
        is_restated = bounds is not None or fixed is not None
        space = resumed.space(pairs if is_restated else None, integrality, log)
        _check_the_fixed(space, parameters)
    budget = _budget(space, max_evals, max_nfev)
    function = partial(fun, **kwargs) if kwargs else fun
    objective = Residuals(
        function,
        unpacked(function, args),
        constraints,
        space,
        catch,
        loss=Loss(settings["loss"], settings["f_scale"]),
        names=parameters.names,
        omits_gaps=settings["nan_policy"] == "omit",
        max_evals=budget.total,
    )
    if resume is not None:
        objective.length = resume.engine.run.best.residuals.size or None

    searching = None if budget.total == np.inf else int(budget.total - budget.reserve)
    limits = UntilSettled(target, max_time) if max_evals is None else Limits(target, max_time, None)
    driver = Driver(
        objective=objective,
        limits=limits,
        workers=workers,
        asynchronous=asynchronous,
        timeout=timeout,
        batch_size=batch_size,
        callback=stopping_only_on_true(callback),
        progress=flag("progress", progress) or verbose == 2,
        journal=journal,
        preset=preset,
        options=options,
        objective_version=objective_version,
        verify=verify,
        amend=lambda result: _as_a_fit(result, driver, parameters, settings),
    )
    guess = space.starts("x0", parameters.guess)
    if resume is None:
        driver.begin(recipe, space, searching, seed, guess, None)
    else:
        driver.resume(resumed, searching, seed, guess, None)
    engine = driver.exchange.engine
    allowed = engine.max_evals
    try:
        result = driver.run(Conclusion(driver, objective, parameters, budget))
    finally:
        engine.max_evals = allowed  # a noisy fit lowers it to end, and may be resumed
    if verbose:
        print(result.report)
    return result


def _budget(space: Space, max_evals: int | None, max_nfev: int | None) -> Budget:
    n_free = len(free_variables(space))
    if max_evals is not None and max_nfev is not None:
        raise TypeError("max_evals and max_nfev both limit the calls: give one of them")
    if max_nfev is not None:
        reserve = MOST_RESERVE * n_free
        searching = whole("max_nfev", max_nfev) * (space.dim + 1)
        return Budget(searching + reserve, reserve, must_converge=True)
    if max_evals is None:
        return Budget()
    total = whole("max_evals", max_evals)
    reserve = np.clip(RESERVE_SHARE * total, LEAST_RESERVE * n_free, MOST_RESERVE * n_free)
    return Budget(total, min(int(reserve), total // 2))


def _settings(
    given: dict[str, Any], parameters: Parameters, resume: OptimizeResult | None
) -> dict[str, Any]:
    """Those that are ``given``, or else those of the fit that is resumed, or else the defaults."""
    earlier = {} if resume is None else vars(resume).get(SETTINGS, {})
    if resume is not None and earlier.get("names") != parameters.names:
        wanted = f"a dict of {', '.join(earlier['names'])}" if earlier.get("names") else "no dict"
        raise ValueError(f"A resumed fit keeps its names: its guess must be {wanted}")
    settings = {"names": parameters.names}
    for name, value in given.items():
        if value is not None and earlier.get(name, value) != value:
            raise ValueError(
                f"A resumed fit keeps its {name}, {earlier[name]!r}: for {value!r}, start a new "
                "one from its x"
            )
        settings[name] = earlier.get(name, DEFAULTS[name]) if value is None else value
    one_of("nan_policy", settings["nan_policy"], "raise", "omit")
    return settings


def _check_the_fixed(space: Space, parameters: Parameters) -> None:
    for i in np.flatnonzero((space.lower == space.upper) & (space.lower != parameters.guess)):
        raise ValueError(
            f"A resumed fit keeps {parameters.labels[i]} fixed at {space.lower[i]:.15g}: for "
            f"{parameters.guess[i]:.15g}, start a new one from its x"
        )


def _as_a_fit(
    result: OptimizeResult, driver: Driver, parameters: Parameters, settings: dict[str, Any]
) -> None:
    """Give the result so far scipy's meaning of ``fun``, and the names."""
    best = driver.exchange.best
    residuals = None if best is None else best.residuals.copy()
    result.update(x=parameters.shown(result.x), cost=result.fun, fun=residuals)
    vars(result)[SETTINGS] = {name: one for name, one in settings.items() if not callable(one)}
