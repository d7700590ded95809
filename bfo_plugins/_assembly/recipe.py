"""A preset with the user's changes, checked and ready to start any number of runs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bfo_plugins._assembly.caller import label, manager_of
from bfo_plugins._assembly.parts import Part, copies, part_of, restored, stored
from bfo_plugins._assembly.registry import BUILT_IN, available, find
from bfo_plugins._assembly.slots import PLAIN, check_slots, choices_in, fill
from bfo_plugins._formats import State, opened, stamped
from bfo_plugins._problem import checks
from bfo_plugins._problem.checks import flag, keywords, number, unknown, whole
from bfo_plugins._state.preset import Preset
from bfo_plugins.hookspecs import SLOTS

DEFAULT_PRESET = "forager"
MAX_FRONT_SIZE = 10_000
MAX_BASES = 20  # of a preset, one upon another; more must be a circle


class Recipe:
    """The keywords that ``BFO``, ``BFOSampler``, ``minimize`` and ``Engine`` share.

    Args:
        preset: a preset's name, or a ``Preset``.
        pop_size: the size at which the colony starts.
        plugins: further pluggy plugins, such as searches and observers, or names of searches.
        equality_tolerance: how far from 0 an equality constraint may be, or a number for each. By
            default it is 1e-4, and less for an output that varies by less than a tenth.
        noisy: whether one point may give different values. By default ``forager`` finds out. With
            False, no point is evaluated twice while others remain, in any preset.
        front_size: with several objectives, the most points that a result holds.
        **options: a slot (``direction="levy"``, ``step=MyStep()``, ``swarming="none"``,
            ``step=("fixed", {"step_size": 0.2})``, ``local_search=["portfolio", MySearch()]``), or
            a parameter, which goes to every named mechanism that takes it.

    Attributes:
        name: the preset's name.
        mechanisms: for each slot in use, its name and its parameters. The names of a list are
            joined by "+".
        stretch: whether a wide positive range gives half of its axis to its lower decades.
        survey: whether the first evaluations measure the scale of a guess, as in ``Preset``.
        reuse: whether a point that has been evaluated before is answered from the record.

    Example:
        >>> from bfo_plugins import Engine, Recipe
        >>> recipe = Recipe("bfoa", pop_size=20, direction="levy", levy_exponent=1.2)
        >>> recipe.mechanisms["direction"]
        ('levy', {'levy_exponent': 1.2})
        >>> len(Engine([(0, 1)] * 3, recipe).ask().x)
        20
    """

    def __init__(
        self,
        preset: str | Preset = DEFAULT_PRESET,
        *,
        pop_size: int | None = None,
        plugins: Iterable[object] = (),
        equality_tolerance: ArrayLike | None = None,
        noisy: bool | None = None,
        front_size: int = 200,
        **options: Any,
    ) -> None:
        self.name, package, preset = _resolved(preset)
        self.stretch = preset.stretch
        self.survey = preset.survey
        size = preset.pop_size if pop_size is None else pop_size
        self.pop_size = None if size is None else whole("pop_size", size, 1, checks.MAX_COLONY)
        self.equality_tolerance = _checked_tolerance(equality_tolerance)
        self.noisy = None if noisy is None else flag("noisy", noisy)
        self.reuse = preset.reuse or self.noisy is False
        self.front_size = whole("front_size", front_size, 1, MAX_FRONT_SIZE)
        if isinstance(plugins, str) or not isinstance(plugins, Iterable):
            raise TypeError(f"plugins must be a list, as in plugins=[{plugins!r}]")
        plugins = [*preset.plugins, *plugins]
        search_names = [_search_name(plugin) for plugin in plugins if isinstance(plugin, str)]
        self.mechanisms: dict[str, tuple[str, dict[str, Any]]] = {}
        by_slot = self._fill_slots(preset, package, options, search_names)
        objects = [part_of(plugin) for plugin in plugins if not isinstance(plugin, str)]
        if _has_searches(preset, options):
            searches = by_slot["local_search"]
            searches += _missing_companions(preset, package, searches)
        self._parts = _in_order_of_registration(by_slot, objects)
        self._single_objective = _needing_one_objective(self._parts, by_slot["local_search"])
        manager = manager_of([part.plugin for part in self._parts])
        check_slots(manager, {slot: [p.plugin for p in parts] for slot, parts in by_slot.items()})
        self._check_pop_size()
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
        twin._check_pop_size()
        return twin

    def with_tolerance(self, equality_tolerance: ArrayLike) -> Recipe:
        """A copy with this ``equality_tolerance``, for a driver whose library has its own."""
        twin = object.__new__(Recipe)
        vars(twin).update(vars(self), equality_tolerance=_checked_tolerance(equality_tolerance))
        return twin

    def fresh_plugins(self) -> list[Any]:
        """Copies of all the plugins."""
        return [part.plugin for part in copies(self._parts)]

    def colony_size(self, dim: int) -> int:
        """The size at which the colony starts, in a space of ``dim`` coordinates."""
        least = max(getattr(part.plugin, "min_pop_size", 1) for part in self._parts)
        usual = 4 + int(3 * math.log(dim))  # as in CMA-ES
        size = self.pop_size or max(usual, least)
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

    def _fill_slots(
        self, preset: Preset, package: str, options: dict[str, Any], search_names: list[str]
    ) -> dict[str, list[Part]]:
        """The parts of each slot, which are also noted in ``mechanisms``."""
        shared = {name: value for name, value in options.items() if name not in SLOTS}
        by_slot = {}
        for slot in SLOTS:
            added = choices_in(slot, search_names) if slot == "local_search" else []
            usual = choices_in(slot, preset.slots.get(slot, PLAIN.get(slot, "none"))) + added
            chosen = None
            if options.get(slot) is not None:
                chosen = choices_in(slot, options[slot]) + added
            by_slot[slot], names, settings = fill(slot, usual, chosen, shared, package)
            if names:
                self.mechanisms[slot] = "+".join(names), settings
        taken = {name for _, settings in self.mechanisms.values() for name in settings}
        if shared.keys() - taken:
            raise UnknownKeywordError(
                min(shared.keys() - taken), [*taken, *SLOTS, *keywords(Recipe)]
            )
        return by_slot

    def _check_pop_size(self) -> None:
        for part in self._parts:
            least = getattr(part.plugin, "min_pop_size", 1)
            if self.pop_size is not None and self.pop_size < least:
                name = label(part.plugin)
                raise ValueError(
                    f"{name} needs a pop_size of at least {least}, not {self.pop_size}"
                )

    def __getstate__(self) -> State:
        settings = {name: value for name, value in vars(self).items() if name != "_parts"}
        return stamped({"settings": settings, "parts": [stored(part) for part in self._parts]})

    def __setstate__(self, state: State) -> None:
        state = opened("recipe", state)
        vars(self).update(state["settings"])
        self._parts = [part for part, _ in map(restored, state["parts"])]


class UnknownKeywordError(TypeError):
    """It carries the ``known`` keywords, so that a driver can add its own to them."""

    def __init__(self, name: str, known: list[str]) -> None:
        super().__init__(name, known)
        self.name = name
        self.known = known

    def __str__(self) -> str:
        owners = [
            f"{entry.kind}={entry.name!r}"
            for entry in available()
            if entry.kind != "preset" and self.name in keywords(entry.value)
        ]
        note = f" It belongs to {', '.join(owners)}, not named in this run." if owners else ""
        return unknown("keyword", self.name, self.known) + note


def _resolved(preset: Any) -> tuple[str, str, Preset]:
    """A preset's name, the package that published it, and the preset merged with its bases."""
    if isinstance(preset, str):
        _, name, package, preset = find("preset", preset)
    elif isinstance(preset, Preset):
        name = "custom"
        package = BUILT_IN
    else:
        raise TypeError(f"preset must be a name, a Preset or a Recipe, not {preset!r:.80}")
    preset = _with_its_base(preset)
    unknown_slots = preset.slots.keys() - SLOTS.keys()
    if unknown_slots:
        raise ValueError(unknown("slot", min(unknown_slots), SLOTS))
    return name, package, preset


def _with_its_base(preset: Preset, depth: int = 0) -> Preset:
    if preset.base is None:
        return preset
    if depth > MAX_BASES:
        raise ValueError(f"The preset {preset.base!r} is its own base")
    base = _with_its_base(find("preset", preset.base).value, depth + 1)
    return Preset(
        slots={**base.slots, **preset.slots},
        pop_size=preset.pop_size or base.pop_size,
        plugins=[*base.plugins, *preset.plugins],
        stretch=preset.stretch or base.stretch,
        survey=preset.survey or base.survey,
        reuse=preset.reuse or base.reuse,
        companions=[*base.companions, *preset.companions],
    )


def _has_searches(preset: Preset, options: dict[str, Any]) -> bool:
    """In the slot itself. A user who empties that wants only what ``plugins`` names."""
    given = options.get("local_search")
    if given is None:
        given = preset.slots.get("local_search", "none")
    return bool(choices_in("local_search", given))


def _missing_companions(preset: Preset, package: str, searches: list[Part]) -> list[Part]:
    """They count as the members of a list, since the user has not asked for them by name."""
    present = {part.name for part in searches}
    missing = [name for name in dict.fromkeys(preset.companions) if name not in present]
    parts = fill("local_search", choices_in("local_search", missing), None, {}, package).parts
    return [part._replace(listed_in="companions") for part in parts]


def _search_name(name: str) -> str:
    """A name in ``plugins``, unless it is that of another kind of mechanism."""
    kinds = {entry.kind for entry in available() if entry.name == name}
    if kinds and "local_search" not in kinds:
        raise ValueError(f"plugins takes the names of searches: write {min(kinds)}={name!r}")
    return name


def _in_order_of_registration(by_slot: dict[str, list[Part]], objects: list[Part]) -> list[Part]:
    """pluggy asks the last first. An object that fills several slots is registered once."""
    parts = [part for own in by_slot.values() for part in reversed(own)] + objects
    return list({id(part.plugin): part for part in parts}.values())


def _needing_one_objective(parts: list[Part], searches: list[Part]) -> list[str]:
    """The plugins for whose sake a run with several objectives is refused.

    A search can sit such a run out instead, if it has ``bfo_suitability`` and comes in a list that
    is meant for all kinds of problem. A named list is taken to be, and so is the user's own if it
    has a search for several objectives too.
    """

    def needs_one(part: Part) -> bool:
        return getattr(part.plugin, "single_objective", False)

    lists_both_kinds = any(not part.listed_in and not needs_one(part) for part in searches)
    search_ids = {id(part.plugin) for part in searches}

    def can_sit_out(part: Part) -> bool:
        is_in_a_mixed_list = part.listed_in or (lists_both_kinds and id(part.plugin) in search_ids)
        return bool(is_in_a_mixed_list) and hasattr(part.plugin, "bfo_suitability")

    return [label(part.plugin) for part in parts if needs_one(part) and not can_sit_out(part)]


def _checked_tolerance(given: Any) -> Any:
    if np.ndim(given):
        return np.array([number("equality_tolerance", one) for one in given])
    return None if given is None else number("equality_tolerance", given)
