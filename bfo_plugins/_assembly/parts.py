"""A plugin with the parameters that made it, and the form in which a checkpoint keeps one."""

import copy
import dataclasses
import inspect
from types import ModuleType
from typing import Any, NamedTuple

from bfo_plugins._assembly.caller import PluginError, label
from bfo_plugins._assembly.registry import built_in, find
from bfo_plugins._compat.upgrades import upgraded_state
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


class Superseded:
    """In a stored run, a former search whose successor is there too. It only keeps its account."""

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
    """A built-in as its name and plain data, and the user's own object as itself."""
    plugin = part.plugin
    names = {"chosen_as": part.name, "listed_in": part.listed_in}
    if type(plugin) is ModulePlugin:
        return names | {"module": vars(plugin)}
    if type(plugin) is Superseded:
        return names | {"superseded": True}
    entry = built_in(type(plugin))
    if entry is None:
        return names | {"object": plugin}
    return names | {
        "slot": entry.kind,
        "name": entry.name,
        "parameters": part.parameters,
        "version": _version(entry.value),
        "state": _plain_state(plugin),
    }


def restored(data: dict[str, Any]) -> tuple[Part, bool]:
    """The part, and whether it kept what it had learned."""
    names = data["chosen_as"], data["listed_in"]
    if "module" in data:
        return Part(ModulePlugin(data["module"]), {}, *names), True
    if "object" in data:
        return Part(data["object"], {}, *names), True
    if "superseded" in data:
        return Part(Superseded(), {}, *names), False
    factory = find(data["slot"], data["name"]).value
    plugin = factory(**data["parameters"])
    version, state = upgraded_state(data["name"], data["version"], data["state"])
    is_current = version == _version(factory)
    if is_current:
        _set_state(plugin, state)
    return Part(plugin, data["parameters"], *names), is_current


def _version(factory: Any) -> int:
    """A built-in raises its ``state_version`` whenever its attributes change."""
    return getattr(factory, "state_version", 1)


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
