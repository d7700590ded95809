"""A preset with the user's changes, checked and ready to start any number of runs."""

from __future__ import annotations

import copy
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from types import ModuleType
from typing import Any

from bfo_plugins._checks import MAX_CELLS, MAX_COLONY, flag, number, unknown, whole
from bfo_plugins._hooks import PluginError, label, manager_of
from bfo_plugins._preset import Preset
from bfo_plugins._registry import BUILT_IN, available, find
from bfo_plugins.hookspecs import SLOTS

DEFAULT_PRESET = "forager"

# What a slot holds when the preset leaves it out. The slots not named here may stay empty.
PLAIN = {
    "initialization": "uniform",
    "direction": "random",
    "step": "fixed",
    "constraint_handling": "feasibility",
}


class Recipe:
    """The keywords that ``BFO``, ``BFOSampler``, ``minimize`` and ``Engine`` share.

    Args:
        preset: a preset's name, or a ``Preset``.
        pop_size: the size at which the colony starts.
        plugins: further pluggy plugins, such as observers.
        equality_tolerance: how far from 0 an equality constraint may be.
        noisy: the objective may give different values for one point, so repeats are worth having.
        **options: a slot (``direction="levy"``, ``step=MyStep()``, ``swarming="none"``,
            ``step=("fixed", {"step_size": 0.2})``), or a parameter, which goes to every named
            mechanism that takes it.

    Attributes:
        mechanisms: for each slot in use, its name and its parameters.
    """

    def __init__(
        self,
        preset: str | Preset = DEFAULT_PRESET,
        *,
        pop_size: int | None = None,
        plugins: Iterable[object] = (),
        equality_tolerance: float = 1e-4,
        noisy: bool = False,
        **options: Any,
    ) -> None:
        self.name, package = "custom", BUILT_IN
        if not isinstance(preset, Preset):
            _, self.name, package, preset = find("preset", preset)
        assert isinstance(preset, Preset)
        size = preset.pop_size if pop_size is None else pop_size
        self.pop_size = None if size is None else whole("pop_size", size, 1, MAX_COLONY)
        self.equality_tolerance = number("equality_tolerance", equality_tolerance)
        self.noisy = flag("noisy", noisy)
        self.mechanisms: dict[str, tuple[str, dict[str, Any]]] = {}
        for slot in preset.slots.keys() - SLOTS.keys():
            raise ValueError(unknown("slot", slot, SLOTS))
        parameters = {name: value for name, value in options.items() if name not in SLOTS}
        filled = {}
        for slot in SLOTS:
            usual = preset.slots.get(slot, PLAIN.get(slot, "none"))
            mechanism = self._fill(slot, usual, options.get(slot), parameters, package)
            if mechanism is not None:
                filled[slot] = mechanism
        taken = {name for _, values in self.mechanisms.values() for name in values}
        for name in sorted(parameters.keys() - taken):
            raise UnknownKeywordError(name, [*taken, *SLOTS, *keywords(Recipe)])
        if not isinstance(plugins, Iterable):
            raise TypeError(f"plugins must be a list of objects, not {plugins!r}")
        extra = [_instance(plugin) for plugin in plugins]
        self._plugins = list({id(p): p for p in [*filled.values(), *extra]}.values())
        self._check(filled)
        self._plugins = self.fresh_plugins()

    @classmethod
    def of(cls, preset: Any, options: Mapping[str, Any], caller: Callable[..., Any]) -> Recipe:
        """A recipe for a driver, whose own keywords count as near matches of a misspelt one."""
        if isinstance(preset, Recipe):
            if options:
                raise TypeError(f"A Recipe is complete: give {', '.join(options)} to Recipe itself")
            return preset
        try:
            return cls(preset, **options)
        except UnknownKeywordError as error:
            raise UnknownKeywordError(error.name, [*error.known, *keywords(caller)]) from None

    def fresh_plugins(self) -> list[Any]:
        """Copies of all the plugins, for one run."""
        copies: list[Any] = []
        memo: dict[int, Any] = {}  # what two plugins share, their copies share too
        for plugin in self._plugins:
            try:
                copies.append(copy.deepcopy(plugin, memo))
            except Exception as error:
                raise PluginError(
                    f"Plugin {label(plugin)} cannot be copied for a run: {error!r}. To share it "
                    "between runs, give it a __deepcopy__ that returns self."
                ) from error
        return copies

    def colony_size(self, dim: int) -> int:
        least = max(getattr(plugin, "min_pop_size", 1) for plugin in self._plugins)
        size = self.pop_size or max(4 + int(3 * math.log(dim)), least)
        if size * dim > MAX_CELLS:
            raise ValueError(
                f"The limit on pop_size times the number of variables is {MAX_CELLS}, and "
                f"{size} times {dim} is past it"
            )
        return size

    def refuse_schedules(self, keyword: str) -> None:
        """Raise if a mechanism needs to know the budget, which ``keyword`` would give."""
        for plugin in self._plugins:
            if getattr(plugin, "needs_budget", False):
                raise ValueError(
                    f"{label(plugin)} in the preset {self.name!r} follows a schedule, so it needs "
                    f"the budget: give {keyword}"
                )

    def _fill(
        self, slot: str, usual: Any, chosen: Any, parameters: dict[str, Any], package: str
    ) -> object | None:
        usual_name, usual_values = (usual, {}) if isinstance(usual, str) else usual
        chosen = usual_name if chosen is None else chosen
        if not isinstance(chosen, str | tuple | list):
            self.mechanisms[slot] = (label(chosen), {})
            return _instance(chosen)
        name, values = (chosen, {}) if isinstance(chosen, str) else _pair(slot, chosen)
        if name == "none":
            if slot in PLAIN:
                raise ValueError(f"{slot} cannot be 'none': every run needs that mechanism")
            return None
        factory = find(slot, name, package if name == usual_name else BUILT_IN).value
        accepted = keywords(factory)
        values = {
            **(usual_values if name == usual_name else {}),
            **{key: value for key, value in parameters.items() if key in accepted},
            **values,
        }
        for key in sorted(values.keys() - accepted.keys()):
            raise TypeError(unknown(f"parameter of {slot}={name!r}:", key, accepted))
        self.mechanisms[slot] = (name, accepted | values)
        return factory(**values)

    def _check(self, filled: dict[str, object]) -> None:
        manager = manager_of(self._plugins)
        for slot, mechanism in filled.items():
            hooks = {caller.name for caller in manager.get_hookcallers(mechanism) or []}
            needed = SLOTS[slot][:1] if slot in PLAIN else SLOTS[slot]
            if not hooks.intersection(needed):
                raise PluginError(
                    f"Plugin {label(mechanism)} is no {slot}: it lacks {' or '.join(needed)}"
                )
            for other, rival in filled.items():
                for hook in hooks.intersection(SLOTS[other]) if rival is not mechanism else ():
                    raise PluginError(
                        f"Plugin {label(mechanism)} also implements {hook}, which the slot {other} "
                        f"holds: give the same object as {other}= too, or give it in plugins="
                    )
        for plugin in self._plugins:
            least = getattr(plugin, "min_pop_size", 1)
            if self.pop_size is not None and self.pop_size < least:
                raise ValueError(
                    f"{label(plugin)} needs a pop_size of at least {least}, not {self.pop_size}"
                )


class UnknownKeywordError(TypeError):
    def __init__(self, name: str, known: list[str]) -> None:
        super().__init__(name, known)
        self.name, self.known = name, known

    def __str__(self) -> str:
        owners = [
            f"{entry.kind}={entry.name!r}"
            for entry in available()
            if entry.kind != "preset" and self.name in keywords(entry.value)
        ]
        note = f" It belongs to {', '.join(owners)}, not named in this run." if owners else ""
        return unknown("keyword", self.name, self.known) + note


def keywords(factory: Callable[..., Any]) -> dict[str, Any]:
    """The named parameters of a class or function, with their defaults."""
    return {
        name: parameter.default
        for name, parameter in inspect.signature(factory).parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }


def _pair(slot: str, chosen: Any) -> tuple[str, Mapping[str, Any]]:
    if len(chosen) != 2 or not isinstance(chosen[0], str) or not isinstance(chosen[1], Mapping):
        raise TypeError(f"{slot} takes a name, a (name, parameters) pair or an object: {chosen!r}")
    return chosen[0], chosen[1]


def _instance(plugin: object) -> object:
    if isinstance(plugin, type):
        raise TypeError(f"Give an object and not a class: {plugin.__name__}()")
    return ModulePlugin(plugin) if isinstance(plugin, ModuleType) else plugin


class ModulePlugin:
    """A module's hook functions on an object, since a module can be neither copied nor pickled."""

    def __init__(self, module: ModuleType) -> None:
        self.__name__ = module.__name__
        for name, value in vars(module).items():
            if inspect.isfunction(value) and value.__module__ == module.__name__:
                setattr(self, name, value)
