"""``minimize``: the engine behind scipy's conventions."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning
from tqdm import tqdm

from bfo_plugins._assembly.recipe import DEFAULT_PRESET, Recipe
from bfo_plugins._engine.engine import Engine
from bfo_plugins._scipy import evaluation
from bfo_plugins._scipy.objective import Objective
from bfo_plugins._scipy.stopping import REACHED, Limits, reporter
from bfo_plugins._state.checks import default_budget, flag, one_of, whole
from bfo_plugins._state.space import Space

# For the keywords of `differential_evolution` that have no counterpart.
ADVICE = {
    "strategy": "choose a preset, or direction='differential'",
    "popsize": "give pop_size, which is the colony's size and not a multiple of the dimension",
    **dict.fromkeys(("tol", "atol"), "a run restarts once it converges; give target or max_evals"),
    **dict.fromkeys(("mutation", "recombination"), "the rates adapt themselves; leave it out"),
    "polish": "the default polishes as it goes; local_search='none' turns that off",
    "updating": "points are evaluated in batches; batch_size sets their size",
}
STARTS = {
    "random": "uniform",
    "latinhypercube": "latin-hypercube",
    "sobol": "sobol",
    "halton": "halton",
}
NOTHING_ALLOWED = (
    f"Gave up after {evaluation.MAX_EXCLUDED} points that broke a constraint with keep_feasible."
)


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    *,
    max_evals: int | None = None,
    seed: Any = None,
    preset: Any = DEFAULT_PRESET,
    x0: ArrayLike | None = None,
    args: Any = (),
    constraints: Any = (),
    integrality: ArrayLike | None = None,
    n_obj: int = 1,
    vectorized: bool = False,
    workers: int | Callable[..., Iterable[Any]] = 1,
    batch_size: int | None = None,
    callback: Callable[..., Any] | None = None,
    target: float | None = None,
    max_time: float | None = None,
    progress: bool = False,
    resume: OptimizeResult | None = None,
    rng: Any = None,
    init: Any = None,
    maxiter: int | None = None,
    disp: bool = False,
    **options: Any,
) -> OptimizeResult:
    """Minimise ``fun(x, *args)`` within ``bounds``.

    Args:
        fun: the objective. NaN, None and +inf mean that the evaluation failed.
        bounds: a (lower, upper) pair for each variable, or a ``scipy.optimize.Bounds``.
        max_evals: how many points to evaluate; by default 2,000 a variable, from 10,000 to 200,000,
            or no limit if ``max_time`` is given.
        seed: anything that ``numpy.random.default_rng`` takes.
        preset: a preset's name, a ``Preset`` or a ``Recipe``.
        x0: a point, or rows of points, to evaluate first.
        args: further arguments of ``fun``.
        constraints: one or several of ``NonlinearConstraint``, ``LinearConstraint``, ``Bounds``
            and scipy's dictionaries. Their functions take one point at a time. Where one with
            ``keep_feasible`` is broken, ``fun`` is not called and no evaluation is counted.
        integrality: flags the integer variables.
        n_obj: how many values ``fun`` returns, from 1 to 10. With several, the result is a front.
        vectorized: ``fun`` takes shape (n_points, n_var), a point in each row, and returns a value
            or a row of values for each. scipy's ``differential_evolution`` passes the transpose.
        workers: a number of processes (-1 for every core), or a function like ``map``.
        batch_size: evaluate exactly this many points at a time, to keep that many workers busy.
        callback: called after each iteration: with the result so far if its parameter is named
            ``intermediate_result``, and else with the best point and, if it takes one, the spent
            share of the budget as ``convergence``. It stops the run by returning True or raising
            ``StopIteration``.
        target: stop at the first feasible value that is at most this.
        max_time: stop after this many seconds. Evaluations that have begun are finished.
        progress: show a progress bar with the best value.
        resume: an earlier result, whose run goes on until ``max_evals`` in all.
        rng: scipy's newer name for ``seed``.
        init: as in scipy: "latinhypercube", "sobol", "halton", "random", or rows of points.
        maxiter: stop after this many iterations, beyond the one that places the colony.
        disp: scipy's name for ``progress``.
        **options: ``pop_size``, ``plugins``, slots and mechanism parameters; see ``Recipe``.

    Returns:
        ``x``, ``fun``, ``constr_violation``, ``success``, ``message``, ``nfev``, ``nit`` and
        ``engine``. With several objectives, the first three have a row for each point of the front.
        An exception that ends the run carries the result so far as ``bfo_result``.
    """
    if vectorized and workers != 1:
        raise ValueError("Give either vectorized=True or workers, not both")
    if rng is not None and seed is not None:
        raise TypeError("rng is another name for seed: give one of them")
    seed, shown = seed if rng is None else rng, flag("progress", progress) or bool(disp)
    size = None if batch_size is None else whole("batch_size", batch_size)
    limits, report = Limits(target, max_time, maxiter), reporter(callback)
    if isinstance(init, str):
        options = {"initialization": STARTS[one_of("init", init, *STARTS)], **options}
    elif init is not None:
        x0 = init if x0 is None else np.vstack([x0, init])
    if hasattr(bounds, "lb") and x0 is not None and np.size(bounds.lb) == np.size(bounds.ub) == 1:
        bounds = np.tile(np.append(bounds.lb, bounds.ub), (np.array(x0, ndmin=1).shape[-1], 1))
    if resume is None:
        recipe, space = Recipe.of(preset, options, minimize, ADVICE), Space(bounds, integrality)
        n_obj = recipe.check_objectives(n_obj)
    else:
        engine = _resumed(resume, bounds, max_evals, options, seed=seed, x0=x0)
        space, n_obj = engine.run.space, engine.run.n_obj
    if target is not None and n_obj > 1:
        raise ValueError("target is for one objective: with several, stop from a callback")
    objective, reason = Objective(fun, args, constraints, space.n_var, n_obj), ""
    if resume is None:
        if any(constraint.kept.any() for constraint in objective.constraints):
            seed = np.random.default_rng(seed)
            x0, reason = _with_an_allowed_start(objective, space, x0, seed)
        timed = max_time is not None and max_evals is None
        budget = default_budget(space.n_var) if max_evals is None and not timed else max_evals
        settings: dict[str, Any] = {
            "x0": x0,
            "integrality": integrality,
            "progress": 0.0 if timed else None,
        }
        engine = Engine(bounds, recipe, seed=seed, max_evals=budget, n_obj=n_obj, **settings)
    bar = tqdm(total=engine.max_evals, initial=engine.n_evals, unit="eval") if shown else None
    try:
        with evaluation.mapper_of(workers) as mapper:
            while not (reason := reason or limits.met(engine)):
                if engine.max_evals is None:
                    engine.progress = limits.time_share
                batch = evaluation.allowed_batch(engine, objective, size)
                n_iterations = engine.n_iterations
                if not len(batch.x):
                    break
                way = None if vectorized else mapper
                evaluation.evaluate(engine, batch, objective, way, limits.may_be_met_by)
                if bar is not None:
                    bar.set_postfix_str(_standing(engine), refresh=False)
                    bar.update(engine.n_evals - bar.n)
                due = engine.n_iterations > n_iterations
                if report and due and report(_result(engine), engine.run.progress):
                    return _result(engine, "The callback stopped the run.", success=False)
    except evaluation.NothingAllowedError:
        reason = NOTHING_ALLOWED
    except BaseException as error:
        vars(error)["bfo_result"] = _result(engine, f"Stopped by {error!r}.", success=False)
        raise
    finally:
        if bar is not None:
            bar.close()
    if target is not None and reason != REACHED:
        return _result(engine, f"{reason} The target was not reached.", success=False)
    return _result(engine, reason)


def _resumed(
    result: OptimizeResult,
    bounds: Any,
    max_evals: int | None,
    options: dict[str, Any],
    **start: Any,
) -> Engine:
    if options:
        raise TypeError(f"A resumed run keeps its mechanisms: leave out {', '.join(options)}")
    if unused := [name for name, value in start.items() if value is not None]:
        message = f"A resumed run goes on as it began, and does not use {' or '.join(unused)}"
        warnings.warn(message, OptimizeWarning, stacklevel=3)
    engine, space = result.engine, result.engine.run.space
    given = Space(bounds) if bounds is not None else space
    corners = np.array([given.lower, given.upper])
    if given.n_var == space.n_var:  # integer bounds have been rounded inward
        corners = np.where(space.discrete, [np.ceil(corners[0]), np.floor(corners[1])], corners)
    if given.n_var != 1 and not np.array_equal(corners, [space.lower, space.upper]):
        raise ValueError("A resumed run keeps its bounds: for others, start a new run from x0")
    if max_evals is not None:
        engine.max_evals = whole("max_evals", max_evals)
    return engine


def _with_an_allowed_start(
    objective: Objective, space: Space, x0: Any, rng: np.random.Generator
) -> tuple[Any, str]:
    try:
        start = evaluation.allowed_start(objective, space, x0, rng)
    except evaluation.NothingAllowedError:
        return x0, NOTHING_ALLOWED
    given = np.empty((0, space.n_var)) if x0 is None else space.rows("x0", x0)
    return given if (given == start).all(axis=1).any() else np.vstack([given, start]), ""


def _standing(engine: Engine) -> str:
    best = engine.run.best
    if not len(best) or best.violation[0]:
        return f"violation {best.violation[0]:.3g}" if len(best) else "nothing finite"
    return f"best {best.f[0]:.6g}" if engine.run.n_obj == 1 else f"front of {len(engine.run.front)}"


def _result(engine: Engine, reason: str = "", *, success: bool = True) -> OptimizeResult:
    run = engine.run
    found = engine.best if run.n_obj == 1 else engine.front
    if found is not None:
        x, f, violation = found.x.copy(), found.f, found.violation
    elif run.n_obj == 1:
        x, f, violation = np.full(run.space.n_var, np.nan), np.nan, np.nan
    else:
        x, f, violation = np.empty((0, run.space.n_var)), np.empty((0, run.n_obj)), np.empty(0)
    outcome = engine.outcome if engine.n_evals else "No feasible point was found."
    return OptimizeResult(
        x=x,
        fun=f,
        constr_violation=violation,
        success=success and found is not None and not np.any(violation),
        message=f"{reason} {outcome}".strip(),
        nfev=engine.n_evals,
        nit=engine.n_iterations,
        engine=engine,
    )
