"""Going on from an earlier result. Each setting of the new call is kept, used or refused."""

import copy
import functools
import hashlib
import types
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from bfo_plugins._assembly.parts import part_of
from bfo_plugins._assembly.recipe import Recipe
from bfo_plugins._assembly.registry import find
from bfo_plugins._engine.engine import Engine
from bfo_plugins._formats import opened
from bfo_plugins._problem.axes import text_of
from bfo_plugins._problem.domain import read_bounds, read_flags
from bfo_plugins._problem.space import Space
from bfo_plugins._running.evaluation import Evaluation, plain
from bfo_plugins._running.exchange import Exchange
from bfo_plugins._running.naming import first_difference
from bfo_plugins._running.objective import Objective
from bfo_plugins._state.evaluations import USUAL_TOLERANCE
from bfo_plugins._state.preset import Preset

# The attribute of a result that holds what only `resume` needs. It is no key, so that it is pickled
# but not printed. It is a part of the checkpoint format, and None there means "not known":
#   seed           the latest that was given, as a whole number
#   starts         a digest of the latest starting points
#   seeded         whether any call gave a seed
#   mechanisms     as `described` gives them
#   running        by their keywords, the settings that a later call keeps unless it gives others
#   problem        as `Objective.identity` gives it
#   n_functions    how many of the rules are functions
#   best           a fit's best evaluation
#   before         a MidBatch, if the run stopped within a batch
PRIVATE = "_bfo"

START_ANEW = "start a new run from its x"
DEEPEST = 8  # objects within objects, that a digest looks at


def described(recipe: Recipe, preset: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Return as plain data a run's ``recipe``, and the ``preset`` and ``options`` that made it."""
    sketches = sketch_of({"recipe": recipe, "preset": preset, "options": options})
    objects = [digest_of(plugin) for plugin in _own_objects(recipe)]
    return {"names": [recipe.name], "objects": objects, **sketches}


class Resumed:
    """An earlier ``result``, against which a new call's settings are checked.

    Attributes:
        kept: what it holds under ``PRIVATE``.
    """

    def __init__(self, result: Any, preset: Any, options: dict[str, Any]) -> None:
        if not isinstance(result, OptimizeResult) or "engine" not in result:
            raise TypeError(f"resume must be an earlier result of this package, not {result!r:.80}")
        self.kept = opened("result", vars(result).get(PRIVATE, {}) | {"result": result})
        self.engine: Engine = self.kept.pop("result").engine
        self._check_the_options(options)
        if preset is not None:
            self._check_the_preset(preset)
        self._check_the_plugins([preset, *options.values()])

    def _check_the_options(self, options: dict[str, Any]) -> None:
        first = self.kept["mechanisms"]["options"]
        others = [name for name in options if first.get(name, ...) != sketch_of(options[name])]
        if others:
            raise TypeError(f"A resumed run keeps its mechanisms: leave out {', '.join(others)}")

    def _check_the_preset(self, preset: Any) -> None:
        earlier = self.kept["mechanisms"]
        if isinstance(preset, str):
            is_same = find("preset", preset).name in earlier["names"]
        else:
            is_known = earlier["recipe"] is not None
            is_same = not is_known or sketch_of(preset) in (earlier["recipe"], earlier["preset"])
        if isinstance(preset, Recipe):
            record = self.engine.run.evaluations
            if record._scaled_at is None:  # a tolerance was given, or the run predates scaling
                given = preset.equality_tolerance
                given = USUAL_TOLERANCE if given is None else given
                is_same &= np.array_equal(given, record._tolerance)
            else:
                is_same &= preset.equality_tolerance is None
            is_same &= preset.front_size == self.engine._course.answer.front_size
        if not is_same:
            names = " or ".join(map(repr, earlier["names"]))
            raise ValueError(
                f"A resumed run keeps its preset, {names}: leave that out, or {START_ANEW}"
            )

    def _check_the_plugins(self, given: list[Any]) -> None:
        """The run has its own copies, so an object must be as the one that began it was."""
        digests = self.kept["mechanisms"]["objects"]
        own = [part.plugin for part in self.engine._course.parts]
        for plugin in _own_objects(given):
            is_shared = any(plugin is one for one in own)
            # A plugin that runs share, such as a recorder, must be the very one that the run has.
            is_alike = digests is None or digest_of(plugin) in digests
            if not (is_shared or (is_alike and copy.deepcopy(plugin) is not plugin)):
                raise ValueError(
                    f"A resumed run keeps its plugins, and this {type(plugin).__name__} differs "
                    f"from the one that began it: leave it out, or {START_ANEW}"
                )

    def space(self, bounds: Any, integrality: Any, log: Any) -> Space:
        """Return the run's space, if the new call's keywords agree with it."""
        space = self.engine.run.space
        flags = {"integrality": (integrality, space.discrete), "log": (log, space.log)}
        for name, (given, earlier) in flags.items():
            if given is not None and (read_flags(name, given, space.n_var) != earlier).any():
                raise ValueError(f"A resumed run keeps its {name}: for another, {START_ANEW}")
        if bounds is not None and not _has_the_bounds(space, bounds):
            raise ValueError(
                f"A resumed run keeps its bounds and fixed values: for others, {START_ANEW}"
            )
        return space

    def check_the_problem(self, objective: Objective) -> None:
        """Compare what costs no evaluation, and raise a ``ValueError`` if it differs."""
        theirs = self.kept["problem"]
        if objective.version is None:
            objective.version = theirs.get("objective_version")
        if theirs.get("variables") and objective.naming is None:
            cause = "it is a result of optimize"
        elif (self.kept["n_functions"] or 0) > objective.n_functions:
            cause = f"it has {self.kept['n_functions']} function(s) among its rules"
        else:
            ours = plain(objective.identity())
            cause = first_difference(
                theirs, {name: ours.get(name) for name in theirs}, objective.naming
            )
        if cause:
            raise ValueError(
                f"The result to resume is from another problem: {cause}. Give the same again, or "
                f"{START_ANEW}"
            )

    def exchange(self, objective: Objective) -> Exchange:
        """Return the run as it stood, in a copy, so that the result stays as it is."""
        mid_batch = self.kept["before"]
        # If somebody has told the result's engine more since, going back would lose that.
        if mid_batch and mid_batch["n_seen"] == self.engine.run.n_evals:
            exchange = Exchange(_copy_of(mid_batch["engine"]), objective)
            exchange.engine.max_evals = self.engine.max_evals
            exchange.take_up_the_batch(mid_batch)
        else:
            exchange = Exchange(_copy_of(self.engine), objective)
        if self.kept["best"]:
            exchange.best = Evaluation(*self.kept["best"])
        return exchange


def name_of(kind: type) -> str:
    """A result holds the classes of ``catch`` by name, since a local one cannot be pickled."""
    return f"{kind.__module__}.{kind.__qualname__}"


def exceptions_named(names: list[str]) -> list[type]:
    def descendants(kind: type[BaseException]) -> Iterator[type]:
        yield kind
        for child in kind.__subclasses__():
            yield from descendants(child)

    found = [kind for kind in descendants(BaseException) if name_of(kind) in names]
    missing = set(names).difference(map(name_of, found))
    if missing:
        raise ValueError(f"The run caught {min(missing)}, which is not imported: give catch again")
    return found


def digest_of(value: Any) -> str:
    """Return a text that differs if the numbers, texts or code in ``value`` do."""
    return hashlib.sha256(repr(_contents(value, DEEPEST)).encode()).hexdigest()


def _contents(value: Any, depth: int) -> Any:
    """Return plain data that is the same in every process."""
    if isinstance(value, np.random.Generator | np.random.RandomState | np.random.BitGenerator):
        return ""  # it has moved on since, and the run has its state
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, types.FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        value = [value.__code__, value.__defaults__, cells]
    elif isinstance(value, types.CodeType):
        value = [value.co_code.hex(), value.co_names, value.co_consts]
    elif isinstance(value, types.MethodType):
        value = [value.__func__, value.__self__]
    elif isinstance(value, functools.partial):
        value = [value.func, value.args, value.keywords]
    elif isinstance(value, set | frozenset):
        value = sorted(value, key=repr)
    if isinstance(value, type | types.ModuleType):
        return value.__name__
    if not depth:
        return type(value).__name__
    if isinstance(value, Mapping):
        return [(text_of(key), _contents(item, depth - 1)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_contents(item, depth - 1) for item in value]
    if hasattr(value, "__dict__"):
        return type(value).__name__, _contents(vars(value), depth - 1)
    return text_of(value)


def _own_objects(given: Any) -> list[Any]:
    """Return the plugins in a preset, a recipe or a list that are objects, and not names."""
    if isinstance(given, Recipe):
        return [part.plugin for part in given._parts if not part.name]
    if isinstance(given, Preset):
        return _own_objects([*given.slots.values(), given.plugins])
    if isinstance(given, list | tuple):
        return [plugin for item in given for plugin in _own_objects(item)]
    is_a_plugin = any(name.startswith("bfo_") for name in dir(given))
    return [part_of(given).plugin] if is_a_plugin else []


def sketch_of(given: Any) -> Any:
    """The names and numbers in a preset or a recipe. An object stands as the name of its class."""
    if isinstance(given, Recipe):
        return sketch_of([given.name, given.mechanisms, given.pop_size, given.noisy])
    if isinstance(given, Preset):
        return sketch_of(vars(given))
    if isinstance(given, Mapping):
        return {key: sketch_of(value) for key, value in given.items()}
    if isinstance(given, np.ndarray | np.generic):
        return given.tolist()
    if isinstance(given, list | tuple):
        return [sketch_of(item) for item in given]
    return given if isinstance(given, str | int | float | None) else type(given).__name__


def _copy_of(engine: Engine) -> Engine:
    try:
        return copy.deepcopy(engine)
    except TypeError as error:  # a plugin has opened a file since the run began
        message = f"The run cannot be copied ({error}), so the earlier result's engine moves on"
        warnings.warn(message, OptimizeWarning, stacklevel=2)
        return engine


def _has_the_bounds(space: Space, bounds: Any) -> bool:
    try:
        lower, upper = read_bounds(bounds, space.n_var)
        given = space._with(lower=lower, upper=upper)
    except (ValueError, IndexError):
        return False
    return np.array_equal([given.floor, given.ceiling], [space.floor, space.ceiling])
