"""A plugin with the parameters that made it, and the form in which a checkpoint keeps one."""

import copy
import inspect
from types import ModuleType
from typing import Any, NamedTuple

from bfo_plugins._assembly.hooks import PluginError, label
from bfo_plugins._assembly.registry import built_in, find


class Part(NamedTuple):
    plugin: Any
    parameters: dict[str, Any]


class ModulePlugin:
    """A module's hook functions on an object, since a module can be neither copied nor pickled."""

    def __init__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)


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
    for plugin, parameters in parts:
        try:
            fresh.append(Part(copy.deepcopy(plugin, memo), parameters))
        except Exception as error:
            raise PluginError(
                f"Plugin {label(plugin)} cannot be copied for a run: {error!r}. To share it "
                "between runs, give it a __deepcopy__ that returns self."
            ) from error
    return fresh


def stored(part: Part) -> dict[str, Any]:
    """A built-in as its name and plain data, and the user's own object as itself."""
    plugin, entry = part.plugin, built_in(type(part.plugin))
    if entry is None:
        return {"module": vars(plugin)} if type(plugin) is ModulePlugin else {"object": plugin}
    return {
        "slot": entry.kind,
        "name": entry.name,
        "parameters": part.parameters,
        "version": _version(entry.value),
        "state": getattr(plugin, "__getstate__", vars(plugin).copy)() or {},
    }


def restored(data: dict[str, Any]) -> tuple[Part, bool]:
    """The part, and whether it kept what it had learned."""
    if "name" not in data:
        return Part(ModulePlugin(data["module"]) if "module" in data else data["object"], {}), True
    factory = find(data["slot"], data["name"]).value
    plugin, known = factory(**data["parameters"]), data["version"] == _version(factory)
    if known:
        getattr(plugin, "__setstate__", vars(plugin).update)(data["state"])
    return Part(plugin, data["parameters"]), known


def _version(factory: Any) -> int:
    """A built-in raises its ``state_version`` whenever its attributes change."""
    return getattr(factory, "state_version", 1)
