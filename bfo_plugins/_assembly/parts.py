"""A plugin with the parameters that made it, and the form in which a checkpoint keeps one."""

import copy
import dataclasses
import inspect
from types import ModuleType
from typing import Any, NamedTuple

from bfo_plugins._assembly.caller import PluginError, label
from bfo_plugins._assembly.registry import built_in, find
from bfo_plugins.hookspecs import hookimpl


class Part(NamedTuple):
    plugin: Any
    parameters: dict[str, Any]
    name: str = ""  # by which it was chosen
    listed_in: str = ""  # the name of the list that brought it


class ModulePlugin:
    """A module's hook functions on an object, since a module can be neither copied nor pickled."""

    def __init__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)


class Retired:
    """Stands for a search that this release no longer has, and only keeps its account."""

    @hookimpl
    def bfo_suitability(self) -> float:
        return 0.0

    @hookimpl
    def bfo_local_search(self) -> None:
        return None


def part_of(plugin: object) -> Part:
    """A part from an object or a module that the user gave."""
    if isinstance(plugin, type):
        raise TypeError(f"Give an object and not a class: {plugin.__name__}()")
    if isinstance(plugin, ModuleType):
        functions = {
            name: value
            for name, value in vars(plugin).items()
            if inspect.isfunction(value) and value.__module__ == plugin.__name__
        }
        plugin = ModulePlugin({"__name__": plugin.__name__, **functions})
    return Part(plugin, {})


def copies(parts: list[Part]) -> list[Part]:
    fresh = []
    memo: dict[int, Any] = {}  # what two plugins share, their copies share too
    for part in parts:
        try:
            fresh.append(part._replace(plugin=copy.deepcopy(part.plugin, memo)))
        except Exception as error:
            raise PluginError(
                f"Plugin {label(part.plugin)} cannot be copied for a run: {error!r}. To share it "
                "between runs, give it a __deepcopy__ that returns self."
            ) from error
    return fresh


def stored(part: Part) -> dict[str, Any]:
    """Return what every later release can read: a built-in's name, or the user's own object."""
    plugin = part.plugin
    names = {"chosen_as": part.name, "listed_in": part.listed_in}
    if type(plugin) is ModulePlugin:
        return names | {"module": vars(plugin)}
    if type(plugin) is Retired:
        return names | {"retired": True}
    entry = built_in(type(plugin))
    if entry is None:
        return names | {"object": plugin}
    data = names | {"slot": entry.kind, "name": entry.name, "parameters": part.parameters}
    version = _lasting_version(part)
    return data if version is None else data | {"version": version, "state": _plain_state(plugin)}


def learned(part: Part) -> dict[str, Any] | None:
    """Return the state that ``stored`` leaves out, which only this release can read."""
    is_left_out = built_in(type(part.plugin)) is not None and _lasting_version(part) is None
    return _plain_state(part.plugin) if is_left_out else None


def restored(data: dict[str, Any], state: dict[str, Any] | None = None) -> tuple[Part, bool]:
    """Return the part, and whether it has its state. ``state`` is what it had ``learned``."""
    names = data["chosen_as"], data["listed_in"]
    if "module" in data:
        return Part(ModulePlugin(data["module"]), {}, *names), True
    if "object" in data:
        return Part(data["object"], {}, *names), True
    if "retired" in data:
        return Part(Retired(), {}, *names), False
    factory = find(data["slot"], data["name"]).value
    part = Part(factory(**data["parameters"]), data["parameters"], *names)
    if "state" in data and data["version"] == _lasting_version(part):
        state = data["state"]
    if state is not None:
        _set_state(part.plugin, state)
    return part, state is not None


def renewed(part: Part) -> Part:
    """Return a built-in search or scheduler as it was at the start, and any other part as it is."""
    if not _learns_the_problem(part):
        return part
    return part._replace(plugin=type(part.plugin)(**part.parameters))


def _learns_the_problem(part: Part) -> bool:
    entry = built_in(type(part.plugin))
    return entry is not None and entry.kind in ("local_search", "sharing") and bool(part.name)


def _lasting_version(part: Part) -> int | None:
    """Return the version of a built-in's state, or None if later releases are to learn it anew.

    The state of the colony's mechanisms lasts. That of a search does if it has a ``state_version``.
    Either must raise that number whenever its attributes change.
    """
    return getattr(part.plugin, "state_version", None if _learns_the_problem(part) else 1)


def _plain_state(plugin: Any) -> dict[str, Any]:
    """Its attributes, with each dataclass among them as a dictionary, so that no class is named."""
    state = plugin.__getstate__() if hasattr(plugin, "__getstate__") else vars(plugin)
    return _as_dictionaries(state or {})


def _as_dictionaries(attributes: dict[str, Any]) -> dict[str, Any]:
    return {
        name: _as_dictionaries(vars(value)) if dataclasses.is_dataclass(value) else value
        for name, value in attributes.items()
    }


def _as_dataclasses(plain: dict[str, Any], fresh: Any) -> dict[str, Any]:
    """The inverse. The attributes of the ``fresh`` object show which are dataclasses."""
    attributes = dict(plain)
    for name, value in vars(fresh).items():
        if dataclasses.is_dataclass(value) and name in plain:
            kind: Any = type(value)
            attributes[name] = kind(**_as_dataclasses(plain[name], value))
    return attributes


def _set_state(plugin: Any, plain_state: dict[str, Any]) -> None:
    state = _as_dataclasses(plain_state, plugin)
    if hasattr(plugin, "__setstate__"):
        plugin.__setstate__(state)
    else:
        vars(plugin).update(state)
