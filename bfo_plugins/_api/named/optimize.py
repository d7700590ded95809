"""``optimize``: a run on named variables, with one function that gives every output."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from bfo_plugins._api.driver import Driver
from bfo_plugins._api.minimize import add_the_status
from bfo_plugins._api.named.placing import placed
from bfo_plugins._api.named.problem import ADVICE, Problem
from bfo_plugins._api.named.result import Result, put_into_words
from bfo_plugins._api.named.simulation import Simulation
from bfo_plugins._api.named.tables import read_table
from bfo_plugins._api.resuming import Resumed
from bfo_plugins._assembly.recipe import DEFAULT_PRESET, Recipe
from bfo_plugins._problem.checks import flag, number
from bfo_plugins._problem.space import Space
from bfo_plugins._running.evaluation import plain
from bfo_plugins._running.naming import first_difference
from bfo_plugins._running.stopping import Limits


def optimize(
    fun: Callable[..., Any],
    variables: Mapping[str, Any],
    *,
    minimize: str | Sequence[str] | None = None,
    maximize: str | Sequence[str] | None = None,
    limits: Mapping[str, tuple[float | None, float | None]] | None = None,
    rules: Any = (),
    earlier: Any = None,
    max_evals: int | None = None,
    seed: Any = None,
    preset: Any = None,
    args: Any = (),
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
    maxiter: int | None = None,
    progress: bool = False,
    resume: Result | None = None,
    **options: Any,
) -> Result:
    """Find the design for which ``fun`` gives the best outputs.

    A *design* is a dict with a value for each of the ``variables``.

    Args:
        fun: takes a design, and returns a dict of outputs, or one number. It has failed if it
            returns None, or NaN for an output that is needed.
        variables: by name, a ``Real``, an ``Integer``, a ``Choice``, a pair of limits for a real
            variable, or any other value, which is then fixed.
        minimize, maximize: the name of an output, or a list of them. Several give a front. With
            neither, ``fun`` returns one number to minimise, whose name is "f".
        limits: by the name of an output, its lower and upper limit. None leaves a side open. Two
            that are equal are met within ``equality_tolerance``, by default 1e-4 of their size.
        rules: what every evaluated design must keep: ``LinearRule`` objects, and functions that
            take a design and return True or False.
        earlier: results that you have already: a pandas DataFrame, a list of dicts or a history.
            They are judged by this call's objectives and limits. The best of them is evaluated
            again, and they serve only as hints if it disagrees. Rows that these variables and rules
            do not allow are left out, with a warning.
        target: stop once the objective is at least this good.
        callback: as for ``minimize``, with a design for the best point.
        max_evals, seed, preset, args, workers, asynchronous, timeout, catch, journal,
            objective_version, verify, batch_size, max_time, maxiter, progress, resume: as for
            ``minimize``.
        **options: ``noisy``, ``pop_size``, ``plugins``, slots and mechanism parameters; see
            ``Recipe``.

    Returns:
        A ``Result``, with the design as ``x``, the objective as ``fun``, and all ``outputs``. An
        exception that ends the run carries the result so far as ``bfo_result``.

    Example:
        >>> from bfo_plugins import Choice, Real, optimize
        >>> def simulate(design):
        ...     strength = {"steel": 200, "oak": 40}[design["material"]] * design["depth"] ** 2
        ...     price = {"steel": 9, "oak": 2}[design["material"]] * design["depth"]
        ...     return {"strength": strength, "price": price}
        >>> variables = {"depth": Real(1, 9, step=0.5), "material": Choice(["steel", "oak"])}
        >>> limits = {"price": (None, 13)}
        >>> print(optimize(simulate, variables, maximize="strength", limits=limits, noisy=False))
        design
          depth     6.5
          material  oak
        outputs
          strength  1690  maximised
          price     13    at most 13: binds
        No untried point could be found. Found a feasible point. It took 34 evaluations.
    """
    problem = Problem(variables, minimize, maximize, limits, rules)
    if resume is None:
        recipe = Recipe.of(DEFAULT_PRESET if preset is None else preset, options, optimize, ADVICE)
        recipe.check_objectives(len(problem.naming.objectives))
        space = problem.space(recipe)
    else:
        resumed = Resumed(resume, preset, options)
        space = _resumed_space(resumed, problem)
    simulation = Simulation(fun, args, problem, space, catch)
    table = read_table(earlier, problem, needs_results=True)
    rows = placed(table, problem, space, is_lenient=False)
    x = np.reshape([row.x for row in rows], (-1, space.n_var))

    def amend(result: OptimizeResult) -> None:
        add_the_status(result)
        put_into_words(result, problem)

    driver = Driver(
        objective=simulation,
        limits=Limits(_as_minimised(target, problem), max_time, maxiter),
        workers=workers,
        asynchronous=asynchronous,
        timeout=timeout,
        batch_size=batch_size,
        callback=callback,
        progress=flag("progress", progress),
        journal=journal,
        preset=preset,
        options=options,
        objective_version=objective_version,
        result_class=Result,
        amend=amend,
        verify=verify,
        earlier=(x, [simulation.measured(row.x, row.outputs) for row in rows]),
    )
    if resume is None:
        driver.begin(recipe, space, max_evals, seed, problem.starts(space, x), None)
    else:
        driver.resume(resumed, max_evals, seed, problem.guessed_starts(space), None)
    return driver.run()


def _as_minimised(target: float | None, problem: Problem) -> float | None:
    if target is None:
        return None
    signs = list(problem.naming.objectives.values())
    if len(signs) > 1:
        raise ValueError("target is for one objective: with several, stop from a callback")
    return signs[0] * number("target", target, -math.inf)


def _resumed_space(resumed: Resumed, problem: Problem) -> Space:
    ours = plain(problem.naming.described())
    theirs = {name: resumed.kept["problem"].get(name) for name in ours}
    cause = first_difference(theirs, ours, problem.naming)
    if cause:
        raise ValueError(
            f"A resumed run keeps its variables and objectives: {cause}. For others, give its "
            "history as earlier"
        )
    return resumed.engine.run.space
