"""Going on from an earlier result: what it keeps for that, and what must not have changed."""

import copy
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from bfo_plugins._assembly.recipe import Recipe
from bfo_plugins._assembly.registry import find
from bfo_plugins._compat.upgrades import description_from_format_4
from bfo_plugins._engine.engine import Engine
from bfo_plugins._running.arguments import why_other_arguments
from bfo_plugins._running.evaluation import OK, Evaluation, plain
from bfo_plugins._running.objective import Objective
from bfo_plugins._running.record import RunRecord, Snapshot
from bfo_plugins._running.same_problem import why_other_constraints
from bfo_plugins._state.bounds import read_flags
from bfo_plugins._state.checks import CHECKPOINT_FORMAT
from bfo_plugins._state.preset import Preset
from bfo_plugins._state.space import Space

# The attribute of a result that holds what only `resume` needs. It is no key, so that it is pickled
# but not printed. Results of older releases lack some of its entries, or all:
#   seeded     whether the first call gave a seed
#   best       a fit's best evaluation
#   before     a Snapshot, if the run stopped within a batch
#   preset     as `described` gives it
#   naming     the variables and objectives of `optimize`, which also keeps the engine's own
#              "history", and that of its "earlier" rows
#   version    the `objective_version`
#   limits     the identity of each constraint
#   arguments  the numbers in them when the call began; "last_arguments" when it ended
PRIVATE = "_bfo"

START_ANEW = "start a new run from its x"


def kept_in(result: Any) -> dict[str, Any]:
    if not isinstance(result, OptimizeResult) or "engine" not in result:
        raise TypeError(f"resume must be an earlier result of this package, not {result!r:.80}")
    return vars(result).get(PRIVATE, {})


def described(recipe: Recipe, preset: Any, options: dict[str, Any]) -> dict[str, Any]:
    """As plain data: a run's ``recipe``, and the ``preset`` and ``options`` that made it."""
    sketches = _sketch({"recipe": recipe, "preset": preset, "options": options})
    return {"format": CHECKPOINT_FORMAT, "name": recipe.name, **sketches}


def check_the_mechanisms(result: OptimizeResult, preset: Any, options: dict[str, Any]) -> None:
    earlier = kept_in(result).get("preset")
    if earlier and "format" not in earlier:
        earlier = _sketch(description_from_format_4(earlier))
    first = earlier["options"] if earlier else {}
    others = [
        name for name in options if name not in first or first[name] != _sketch(options[name])
    ]
    if others:
        raise TypeError(f"A resumed run keeps its mechanisms: leave out {', '.join(others)}")
    if preset is None:
        return
    if earlier is None:
        is_same = _has_the_parts_of(result.engine, preset)
    elif isinstance(preset, str):
        is_same = find("preset", preset).name == earlier["name"]
    else:
        is_same = _sketch(preset) in (earlier["recipe"], earlier["preset"])
    if not is_same:
        name = f", {earlier['name']!r}" if earlier else ""
        raise ValueError(f"A resumed run keeps its preset{name}: leave that out, or {START_ANEW}")


def resumed_space(
    result: OptimizeResult, bounds: Any, integrality: Any, log: Any, **start: Any
) -> Space:
    """The variables of a run that is to go on, if the new call's keywords agree with it."""
    space = result.engine.run.space
    if space.guessed.any():  # where a guess is part of the problem
        start.pop("x0", None)
    unused = [name for name, value in start.items() if value is not None]
    if unused:
        message = f"A resumed run goes on as it began, and does not use {' or '.join(unused)}"
        warnings.warn(message, OptimizeWarning, stacklevel=3)
    flags = {"integrality": (integrality, space.discrete), "log": (log, space.log)}
    for name, (given, earlier) in flags.items():
        if given is not None and (read_flags(name, given, space.n_var) != earlier).any():
            raise ValueError(f"A resumed run keeps its {name}: for another, {START_ANEW}")
    if bounds is not None and not _has_the_bounds(space, bounds):
        raise ValueError(f"A resumed run keeps its bounds: for others, {START_ANEW}")
    return space


def check_the_problem(result: OptimizeResult, objective: Objective) -> None:
    """Raise a ``ValueError`` if the run's values are not those of this ``objective``."""
    kept = kept_in(result)
    if objective.version is None:
        objective.version = kept.get("version")
    limits = plain(objective.limits())
    if "version" in kept and kept["version"] != objective.version:
        cause = f"it has the objective_version {kept['version']!r}"
    elif kept.get("naming") and objective.naming is None:
        cause = "it is a result of optimize"
    elif kept.get("limits", limits) != limits:
        cause = "it has other constraints, or other limits for them"
    else:
        cause = why_other_arguments(objective, kept.get("arguments"), kept.get("last_arguments"))
    cause = cause or _why_other_values(result.engine, objective)
    if cause:
        raise ValueError(
            f"The result to resume is from another problem: {cause}. Give the same again, or "
            f"{START_ANEW}"
        )


def record_after(result: OptimizeResult, objective: Objective) -> RunRecord:
    """The run as it stood, in a copy, so that the ``result`` stays as it is."""
    kept = kept_in(result)
    snapshot: Snapshot | None = kept.get("before")
    # If somebody has told the result's engine more since, going back would lose that.
    if snapshot and snapshot["n_seen"] == result.engine.run.n_evals:
        record = RunRecord(_copy_of(snapshot["engine"]), objective)
        record.engine.max_evals = result.engine.max_evals
        record.take_up_the_batch(snapshot)
        n_undone = snapshot["n_told"]  # they are told again with their whole batch
    else:
        record = RunRecord(_copy_of(result.engine), objective)
        n_undone = 0
    if kept.get("best"):
        record.best = Evaluation(*kept["best"])
    if "history" in result:
        history = kept.get("history", result.history)
        n_kept = max(len(history) - n_undone, 0)
        n_failures_undone = int((history["status"][n_kept:] != OK).sum())
        record.history.take_over(history[:n_kept], result.nfail - n_failures_undone)
    return record


def _sketch(given: Any) -> Any:
    """The names and numbers in a preset or a recipe. An object stands as the name of its class."""
    if isinstance(given, Recipe):
        return _sketch([given.name, given.mechanisms, given.pop_size, given.noisy])
    if isinstance(given, Preset):
        return _sketch(vars(given))
    if isinstance(given, Mapping):
        return {key: _sketch(value) for key, value in given.items()}
    if isinstance(given, list | tuple):
        return [_sketch(item) for item in given]
    return given if isinstance(given, str | int | float | None) else type(given).__name__


def _copy_of(engine: Engine) -> Engine:
    try:
        return copy.deepcopy(engine)
    except TypeError as error:  # a plugin has opened a file since the run began
        message = f"The run cannot be copied ({error}), so the earlier result's engine moves on"
        warnings.warn(message, OptimizeWarning, stacklevel=2)
        return engine


def _why_other_values(engine: Engine, objective: Objective) -> str:
    if engine.run.n_obj > 1:
        found: Any = engine.front
    else:
        found = engine._results.best  # a single evaluation, even under noise
    if found is None:
        return ""
    stored = np.hstack([np.atleast_2d(found.g), np.atleast_2d(found.h)])
    points = list(np.atleast_2d(found.x))
    return why_other_constraints(objective, engine.run.space, points, list(stored))


def _has_the_bounds(space: Space, bounds: Any) -> bool:
    if hasattr(bounds, "lb") and np.size(bounds.lb) == np.size(bounds.ub) == 1:
        bounds = np.tile([np.ravel(bounds.lb)[0], np.ravel(bounds.ub)[0]], (space.n_var, 1))
    try:
        given = space._amended(bounds=bounds)
    except ValueError:
        return False
    return np.array_equal([given.lower, given.upper], [space.lower, space.upper])


def _has_the_parts_of(engine: Engine, preset: Any) -> bool:
    """For a result that does not name its preset. The call may have replaced a few of its parts."""
    recipe = preset if isinstance(preset, Recipe) else Recipe(preset)
    wanted = {type(part.plugin) for part in recipe._parts if not part.listed_in}
    present = {type(part.plugin) for part in engine._parts}
    has_a_list = any(part.listed_in for part in engine._parts)
    wants_a_list = any(part.listed_in for part in recipe._parts)
    has_most_of_them = len(wanted & present) > len(wanted) / 2
    return has_most_of_them and (wants_a_list or not has_a_list)
