"""A preset with the user's changes, checked and ready to start any number of runs."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from bfo_plugins._assembly.hooks import PluginError, hooks_of, label, manager_of
from bfo_plugins._assembly.parts import Part, copies, from_format_2, part_of, restored, stored
from bfo_plugins._assembly.registry import BUILT_IN, available, built_in, find
from bfo_plugins._state import checks
from bfo_plugins._state.checks import flag, keywords, number, unknown, whole
from bfo_plugins._state.preset import Preset
from bfo_plugins.hookspecs import SLOTS

DEFAULT_PRESET = "forager"

# What a slot holds when the preset leaves it out. The slots not named here may stay empty.
PLAIN = {
    "initialization": "uniform",
    "direction": "random",
    "step": "fixed",
    "constraint_handling": "feasibility",
    "sharing": "turns",
    "front_ranking": "dominance",
}


class Recipe:
    """The keywords that ``BFO``, ``BFOSampler``, ``minimize`` and ``Engine`` share.

    Args:
        preset: a preset's name, or a ``Preset``.
        pop_size: the size at which the colony starts.
        plugins: further pluggy plugins, such as searches and observers, or names of searches.
        equality_tolerance: how far from 0 an equality constraint may be.
        noisy: whether one point may give different values. By default ``forager`` finds out.
        front_size: with several objectives, the most points that a result holds.
        **options: a slot (``direction="levy"``, ``step=MyStep()``, ``swarming="none"``,
            ``step=("fixed", {"step_size": 0.2})``, ``local_search=["portfolio", MySearch()]``), or
            a parameter, which goes to every named mechanism that takes it.

    Attributes:
        name: the preset's name.
        mechanisms: for each slot in use, its name and its parameters. The names of a list are
            joined by "+".
        stretch: the preset's setting of that name.
    """

    _single_objective: Sequence[str] = ()
    stretch = False

    def __init__(
        self,
        preset: str | Preset = DEFAULT_PRESET,
        *,
        pop_size: int | None = None,
        plugins: Iterable[object] = (),
        equality_tolerance: float = 1e-4,
        noisy: bool | None = None,
        front_size: int = 200,
        **options: Any,
    ) -> None:
        self.name, package = "custom", BUILT_IN
        if not isinstance(preset, Preset | str):
            raise TypeError(f"preset must be a name, a Preset or a Recipe, not {preset!r:.80}")
        if not isinstance(preset, Preset):
            _, self.name, package, preset = find("preset", preset)
        assert isinstance(preset, Preset)
        preset = _with_its_base(preset)
        self.stretch = preset.stretch
        size = preset.pop_size if pop_size is None else pop_size
        self.pop_size = None if size is None else whole("pop_size", size, 1, checks.MAX_COLONY)
        self.equality_tolerance = number("equality_tolerance", equality_tolerance)
        self.noisy = None if noisy is None else flag("noisy", noisy)
        self.front_size = whole("front_size", front_size, 1, 10_000)
        self.mechanisms: dict[str, tuple[str, dict[str, Any]]] = {}
        for slot in preset.slots.keys() - SLOTS.keys():
            raise ValueError(unknown("slot", slot, SLOTS))
        parameters = {name: value for name, value in options.items() if name not in SLOTS}
        if isinstance(plugins, str) or not isinstance(plugins, Iterable):
            raise TypeError(f"plugins must be a list, as in plugins=[{plugins!r}]")
        plugins = [*preset.plugins, *plugins]
        named = [_search_name(plugin) for plugin in plugins if isinstance(plugin, str)]
        filled = {}
        for slot in SLOTS:
            usual = _choices(slot, preset.slots.get(slot, PLAIN.get(slot, "none")))
            chosen = options.get(slot)
            if slot == "local_search" and named:
                usual, chosen = usual + _choices(slot, named), chosen and [chosen, *named]
            filled[slot] = self._fill(slot, usual, chosen, parameters, package)
        taken = {name for _, values in self.mechanisms.values() for name in values}
        for name in sorted(parameters.keys() - taken):
            raise UnknownKeywordError(name, [*taken, *SLOTS, *keywords(Recipe)])
        objects = [part_of(plugin) for plugin in plugins if not isinstance(plugin, str)]
        # pluggy asks the last first.
        parts = [*(p for group in filled.values() for p in group[::-1]), *objects]
        self._parts = list({id(part.plugin): part for part in parts}.values())
        self._single_objective = [
            label(part.plugin)
            for part in self._parts
            if getattr(part.plugin, "single_objective", False)
            and not (part.listed_in and hasattr(part.plugin, "bfo_suitability"))  # it can sit out
        ]
        self._check(filled)
        self._parts = copies(self._parts)

    @classmethod
    def of(
        cls,
        preset: Any,
        options: Mapping[str, Any],
        caller: Callable[..., Any],
        advice: Mapping[str, str] | None = None,
    ) -> Recipe:
        """A recipe for a driver, such as an adapter to another library.

        Args:
            preset: a preset's name, a ``Preset`` or a ``Recipe``.
            options: the keywords for ``Recipe``.
            caller: the driver, whose own keywords count as near matches of a misspelt one.
            advice: what to use in place of keywords that users know from other libraries.
        """
        if isinstance(preset, Recipe):
            if options:
                raise TypeError(f"A Recipe is complete: give {', '.join(options)} to Recipe itself")
            return preset
        try:
            return cls(preset, **options)
        except UnknownKeywordError as error:
            if advice and error.name in advice:
                raise TypeError(f"{error.name} has no meaning here: {advice[error.name]}") from None
            raise UnknownKeywordError(error.name, [*error.known, *keywords(caller)]) from None

    def resized(self, pop_size: int) -> Recipe:
        """A copy whose colony starts with ``pop_size`` bacteria."""
        twin = object.__new__(Recipe)
        vars(twin).update(vars(self), pop_size=whole("pop_size", pop_size, 1, checks.MAX_COLONY))
        twin._check({})
        return twin

    def fresh_plugins(self) -> list[Any]:
        """Copies of all the plugins."""
        return [part.plugin for part in copies(self._parts)]

    def colony_size(self, dim: int) -> int:
        """The size at which the colony starts, in a space of ``dim`` coordinates."""
        least = max(getattr(plugin, "min_pop_size", 1) for plugin, *_ in self._parts)
        size = self.pop_size or max(4 + int(3 * math.log(dim)), least)
        if size * dim > checks.MAX_CELLS:
            raise ValueError(
                f"The limit on pop_size times the number of variables is {checks.MAX_CELLS}, and "
                f"{size} times {dim} is past it"
            )
        return size

    def refuse_schedules(self, keyword: str) -> None:
        """Raise if a mechanism needs to know the budget, which ``keyword`` would give."""
        for plugin, *_ in self._parts:
            if getattr(plugin, "needs_budget", False):
                raise ValueError(
                    f"{label(plugin)} in the preset {self.name!r} follows a schedule, so it needs "
                    f"the budget: give {keyword}"
                )

    def check_objectives(self, n_obj: int) -> int:
        """Return ``n_obj``, if every mechanism can work with that many objectives."""
        if whole("n_obj", n_obj) > checks.MAX_OBJECTIVES:
            raise ValueError(
                f"The limit is {checks.MAX_OBJECTIVES} objectives, and this problem has {n_obj}: "
                "combine some, or make them constraints"
            )
        if n_obj > 1 and self._single_objective:
            raise ValueError(
                f"{self._single_objective[0]} needs one objective, and this problem has {n_obj}: "
                "choose another mechanism for its slot"
            )
        return int(n_obj)

    def _fill(
        self,
        slot: str,
        usual: list[Any],
        chosen: Any,
        parameters: dict[str, Any],
        package: str,
    ) -> list[Part]:
        usual_values = {choice[0]: choice[1] for choice in usual if isinstance(choice, tuple)}
        choices = usual if chosen is None else _choices(slot, chosen)
        if not choices and slot in PLAIN:
            raise ValueError(f"{slot} cannot be 'none': every run needs that mechanism")
        parts, names, settings = [], [], dict[str, Any]()
        for choice in choices:
            if not isinstance(choice, tuple):
                parts.append(part_of(choice))
                names.append(label(choice))
                continue
            name, values = choice
            factory = find(slot, name, package if name in usual_values else BUILT_IN).value
            accepted = keywords(factory)
            shared = {key: value for key, value in parameters.items() if key in accepted}
            if chosen is None:
                values = {**values, **shared}
            else:
                values = {**usual_values.get(name, {}), **shared, **values}
            for key in sorted(values.keys() - accepted.keys()):
                raise TypeError(unknown(f"parameter of {slot}={name!r}:", key, accepted))
            made = factory(**values)
            if isinstance(made, list):  # a name for several mechanisms
                members = self._fill(slot, _choices(slot, made), None, {}, package)
                parts += [part._replace(listed_in=part.listed_in or name) for part in members]
            else:
                parts.append(Part(made, values, name))
            names.append(name)
            settings |= accepted | values
        if names:
            self.mechanisms[slot] = ("+".join(names), settings)
        return parts

    def _check(self, filled: dict[str, list[Part]]) -> None:
        manager = manager_of([plugin for plugin, *_ in self._parts])
        for slot, parts in filled.items():
            always_answered: dict[str, object] = {}
            for plugin, *_ in parts:
                hooks = hooks_of(manager, plugin)
                needed = SLOTS[slot][:1] if slot in PLAIN and len(parts) == 1 else SLOTS[slot]
                if not hooks.intersection(needed):
                    raise PluginError(
                        f"Plugin {label(plugin)} is no {slot}: it lacks {' or '.join(needed)}"
                    )
                own = hooks.intersection(SLOTS[slot])
                if own <= always_answered.keys():
                    raise ValueError(
                        f"This list has no meaning for {slot}: {label(always_answered[min(own)])} "
                        f"always answers, so {label(plugin)} would never be asked. Give one of them"
                    )
                always_answered |= {hook: plugin for hook in own if _always_answers(plugin, hook)}
                _refuse_rivals(plugin, slot, hooks, filled)
        for plugin, *_ in self._parts:
            least = getattr(plugin, "min_pop_size", 1)
            if self.pop_size is not None and self.pop_size < least:
                raise ValueError(
                    f"{label(plugin)} needs a pop_size of at least {least}, not {self.pop_size}"
                )

    def __getstate__(self) -> dict[str, Any]:
        settings = {name: value for name, value in vars(self).items() if name != "_parts"}
        parts = [stored(part) for part in self._parts]
        return {"format": checks.CHECKPOINT_FORMAT, "settings": settings, "parts": parts}

    def __setstate__(self, state: dict[str, Any]) -> None:
        is_old = checks.checkpoint_format(state) < 3
        parts = from_format_2(state["parts"]) if is_old else state["parts"]
        vars(self).update(state["settings"], _parts=[restored(one)[0] for one in parts])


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


def _with_its_base(preset: Preset, depth: int = 0) -> Preset:
    if preset.base is None:
        return preset
    if depth > 20:
        raise ValueError(f"The preset {preset.base!r} is its own base")
    base = _with_its_base(find("preset", preset.base).value, depth + 1)
    return Preset(
        slots={**base.slots, **preset.slots},
        pop_size=preset.pop_size or base.pop_size,
        plugins=[*base.plugins, *preset.plugins],
        stretch=preset.stretch or base.stretch,
    )


def _search_name(name: str) -> str:
    kinds = {entry.kind for entry in available() if entry.name == name}
    if kinds and "local_search" not in kinds:
        raise ValueError(f"plugins takes the names of searches: write {min(kinds)}={name!r}")
    return name


def _choices(slot: str, given: Any) -> list[Any]:
    """What a slot was given, as a list of objects and of (name, parameters) pairs."""
    if isinstance(given, str):
        return [] if given == "none" else [(given, {})]
    if type(given) not in (list, tuple):
        if isinstance(given, Mapping | set | int | float) and not hasattr(given, "__dict__"):
            raise TypeError(
                f"{slot} takes a name, a (name, parameters) pair, an object or a list of those, "
                f"not {given!r}"
            )
        return [given]
    if len(given) == 2 and isinstance(given[0], str) and isinstance(given[1], Mapping):
        return [] if given[0] == "none" else [tuple(given)]
    return [choice for member in given for choice in _choices(slot, member)]


def _always_answers(plugin: object, hook: str) -> bool:
    """Known for a built-in, from its annotation. Anyone else's may decline."""
    if built_in(type(plugin)) is None or hook == "bfo_local_search":
        return False
    return "None" not in str(inspect.signature(getattr(plugin, hook)).return_annotation)


def _refuse_rivals(plugin: Any, slot: str, hooks: set[str], filled: dict[str, list[Part]]) -> None:
    for other, rivals in filled.items():
        if rivals and other not in (slot, "local_search"):
            held = any(rival.plugin is plugin for rival in rivals)
            for hook in () if held else hooks.intersection(SLOTS[other]):
                raise PluginError(
                    f"Plugin {label(plugin)} also implements {hook}, which the slot {other} "
                    f"holds: give the same object as {other}= too, or give it in plugins="
                )
