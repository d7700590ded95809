"""One run's plugins: calling their hooks in pluggy's order, and checking what they return."""

import math
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
import pluggy

from bfo_plugins import hookspecs
from bfo_plugins._state.account import USUAL_WEIGHT, Account
from bfo_plugins._state.checks import unknown
from bfo_plugins._state.run import Run
from bfo_plugins._state.space import Array

HOOK_NAMES = [name for name in vars(hookspecs) if name.startswith("bfo_")]


class PluginError(ValueError):
    """A plugin broke the contract of a hook, or a search raised an error."""


def label(plugin: object) -> str:
    return getattr(plugin, "__name__", type(plugin).__name__)


class _Manager(pluggy.PluginManager):
    def parse_hookimpl_opts(self, plugin: object, name: str) -> pluggy.HookimplOpts | None:
        # Special names are most of dir(plugin), and pluggy's look at each is slow.
        return None if name.endswith("__") else super().parse_hookimpl_opts(plugin, name)


def manager_of(plugins: Sequence[object]) -> pluggy.PluginManager:
    """Register the plugins, so that the last is asked first, and refuse misspelt hooks."""
    manager = _Manager("bfo_plugins")
    manager.add_hookspecs(hookspecs)
    for index, plugin in enumerate(plugins):
        try:
            manager.register(plugin, f"{label(plugin)} (plugin {index})")
        except pluggy.PluginValidationError as error:
            raise PluginError(" ".join(str(error).split())) from None
        _check_names(manager, plugin)
    return manager


def hooks_of(manager: pluggy.PluginManager, plugin: object) -> set[str]:
    return {caller.name for caller in manager.get_hookcallers(plugin) or []}


def _check_names(manager: pluggy.PluginManager, plugin: object) -> None:
    marked = hooks_of(manager, plugin)
    unmarked = [
        name
        for name in dir(plugin)
        if name.startswith("bfo_")
        and callable(getattr(plugin, name))
        and manager.parse_hookimpl_opts(plugin, name) is None
    ]
    for name in sorted(marked) + unmarked:
        if name not in HOOK_NAMES:
            raise PluginError(f"Plugin {label(plugin)}: {unknown('hook', name, HOOK_NAMES)}")
        if name not in marked:
            raise PluginError(f"Plugin {label(plugin)}: {name} lacks @bfo_plugins.hookimpl")
    if not marked:
        raise PluginError(f"Plugin {label(plugin)} has no method marked @bfo_plugins.hookimpl")


def _is_wrapper(implementation: pluggy.HookImpl) -> bool:
    return implementation.wrapper or implementation.hookwrapper


def _picker(names: Sequence[str]) -> Callable[[dict[str, Any]], tuple[Any, ...]]:
    if len(names) == 1:
        return lambda arguments, name=names[0]: (arguments[name],)  # type: ignore[misc]
    return itemgetter(*names) if names else lambda arguments: ()


class Caller:
    """One hook, of all the plugins or of those that ``among`` accepts, inside every wrapper.

    Without wrappers it calls the implementations itself, which is quicker and shows who answered.
    """

    def __init__(self, hook: pluggy.HookCaller, among: Callable[[Any], bool] | None = None) -> None:
        assert hook.spec is not None
        self.name, self._first_result = hook.name, hook.spec.opts["firstresult"]
        self._implementations = kept = [
            one
            for one in hook.get_hookimpls()[::-1]
            if among is None or _is_wrapper(one) or among(one.plugin)
        ]
        self.plugins = [one.plugin for one in kept if not _is_wrapper(one)]
        self._calls = [(one.plugin, one.function, _picker(one.argnames)) for one in kept]
        self._wrapped = _narrowed(hook.name, kept) if any(map(_is_wrapper, kept)) else None
        self._asked_last: object = None
        self.exists = bool(kept)

    def __call__(self, **arguments: Any) -> Any:
        if self._wrapped is not None:
            return self._wrapped(**arguments)
        for self._asked_last, function, pick in self._calls:  # noqa: B020
            answer = function(*pick(arguments))
            if answer is not None and self._first_result:
                return answer
        return None

    def numbers(self, answer: Any, shape: tuple[int | None, ...] | None = None) -> Array:
        """An answer that must be finite numbers. None as a first length is any length."""
        if answer is None:
            raise self.fault("None, where an answer is required")
        try:
            values = np.asarray(answer, dtype=float)
        except (TypeError, ValueError):
            raise self.fault(f"a {type(answer).__name__}, not numbers") from None
        if not math.isfinite(np.vdot(values, values)) and not np.isfinite(values).all():
            raise self.fault("NaN or infinity")
        if (
            shape
            and values.shape != shape
            and (shape[0] is not None or values.shape[1:] != shape[1:])
        ):
            raise self.fault(f"shape {values.shape}, not {str(shape).replace('None', 'any')}")
        return values

    def optional(self, shape: tuple[int | None, ...], **arguments: Any) -> Array | None:
        """Call a hook that returns numbers or None."""
        answer = self(**arguments) if self.exists else None
        return None if answer is None else self.numbers(answer, shape)

    def mask(self, answer: Any, size: int) -> Array:
        mask = np.asarray(answer)
        if mask.dtype != bool or mask.shape not in ((size,), ()):
            raise self.fault(f"{mask.dtype} of shape {mask.shape}, not a mask of shape ({size},)")
        return mask if mask.ndim else np.full(size, mask)

    def rows(self, answer: Any, size: int) -> Array:
        """An answer that is either row numbers or a mask."""
        rows = np.asarray(answer)
        if rows.dtype == bool:
            return self.mask(rows, size).nonzero()[0]
        if rows.shape == (0,):
            return rows.astype(int)
        if rows.ndim != 1 or rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= size:
            raise self.fault(
                f"{rows.dtype} of shape {rows.shape}, not row numbers from 0 to {size - 1}"
            )
        return rows

    def fault(self, problem: str, verb: str = "returned") -> PluginError:
        """The error for the latest call. Under a wrapper, any of the plugins may be the cause."""
        suspects = [one.plugin for one in self._implementations]
        names = " or ".join(map(label, suspects if self._wrapped else [self._asked_last]))
        return PluginError(f"Plugin {names}: {self.name} {verb} {problem}")


def _narrowed(name: str, kept: list[pluggy.HookImpl]) -> pluggy.HookCaller:
    plugins = {id(one.plugin): one.plugin for one in reversed(kept)}
    return getattr(manager_of(list(plugins.values())).hook, name)


class Search:
    """The hooks through which the engine speaks to one search, and to no other."""

    any_time = True

    def __init__(self, relay: Any, plugin: object) -> None:
        def is_it(other: object) -> bool:
            return other is plugin

        self.plugin = plugin
        self.go_on = Caller(relay.bfo_local_search, is_it)
        self.suitability = Caller(relay.bfo_suitability, is_it)
        self.scout = Caller(relay.bfo_scout, is_it)
        rivals = {id(other) for other in Caller(relay.bfo_local_search).plugins if not is_it(other)}
        self.stop_waiting = Caller(relay.bfo_stop_waiting, lambda other: id(other) not in rivals)

    def weight(self, run: Run, account: Account) -> Any:
        if not len(run.best):
            return 0.0
        answer = self.suitability(run=run)
        return USUAL_WEIGHT if answer is None else answer


class AfterEachStep(Search):
    """A plugin with no ``bfo_suitability``, as a search that is ready once after each step."""

    any_time = False

    def __init__(self, relay: Any, plugin: object) -> None:
        super().__init__(relay, plugin)
        self.scout = Caller(relay.bfo_scout, lambda other: False)  # it scouts for everybody

    def weight(self, run: Run, account: Account) -> Any:
        return USUAL_WEIGHT if account.due or account.searching else 0.0


class Hooks:
    """A caller for each hook, under its name without the prefix. It is also the run's judge."""

    def __init__(self, plugins: Sequence[Any]) -> None:
        self._relay = relay = manager_of(plugins).hook
        self.initialize = Caller(relay.bfo_initialize)
        self.direction, self.step = Caller(relay.bfo_direction), Caller(relay.bfo_step)
        self.swim, self.retry = Caller(relay.bfo_swim), Caller(relay.bfo_retry)
        self.signal, self.swarm = Caller(relay.bfo_signal), Caller(relay.bfo_swarm)
        self.drift, self.share = Caller(relay.bfo_drift), Caller(relay.bfo_share)
        self.reproduce, self.disperse = Caller(relay.bfo_reproduce), Caller(relay.bfo_disperse)
        self.started, self.evaluated = Caller(relay.bfo_started), Caller(relay.bfo_evaluated)
        self.moved = Caller(relay.bfo_moved)
        self.generation_ended = Caller(relay.bfo_generation_ended)
        self._rank, self._is_better = Caller(relay.bfo_rank), Caller(relay.bfo_is_better)
        self._score, self.estimate = Caller(relay.bfo_score), Caller(relay.bfo_estimate)
        every = Caller(relay.bfo_local_search)
        searchers = {id(plugin): plugin for plugin in every.plugins}.values()
        # A wrapper with no search inside it is a search itself.
        timely = {id(plugin) for plugin in Caller(relay.bfo_suitability).plugins}
        self.searches = [
            (Search if id(plugin) in timely else AfterEachStep)(relay, plugin)
            for plugin in searchers or [None] * every.exists
        ]
        own = {id(search.plugin) for search in self.searches if search.any_time}
        self.scout = Caller(relay.bfo_scout, lambda plugin: id(plugin) not in own)

    def tell_of_the_colony(self, plugin: object, run: Run) -> None:
        """Call ``bfo_started`` for a plugin that was not there when the colony started."""
        Caller(self._relay.bfo_started, lambda other: other is plugin)(run=run)

    def order(self, run: Run, f: Array, violation: Array) -> Array:
        order = np.asarray(self._rank(run=run, f=f, violation=violation))
        if order.dtype.kind not in "iu" or not (
            order.shape == f.shape and sorted(order.tolist()) == list(range(len(f)))
        ):
            raise self._rank.fault(f"something other than an ordering of 0 to {len(f) - 1}")
        return order

    def beats(
        self, run: Run, f: Array, violation: Array, other_f: Array, other_violation: Array
    ) -> Array:
        answer = self._is_better(
            run=run, f=f, violation=violation, other_f=other_f, other_violation=other_violation
        )
        if answer is not None:
            return self._is_better.mask(answer, len(f))
        order = self.order(run, np.append(other_f, f), np.append(other_violation, violation))
        theirs, ours = np.argsort(order).reshape(2, -1)
        return (ours < theirs) & ((f != other_f) | (violation != other_violation))

    def score(self, run: Run, objectives: Array) -> Array:
        return self._score.numbers(self._score(run=run, objectives=objectives), (len(objectives),))
