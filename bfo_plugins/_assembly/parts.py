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
    name: str = ""  # by which it was chosen
    listed_in: str = ""  # the name of the list that brought it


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
    plugin, entry = part.plugin, built_in(type(part.plugin))
    names = {"chosen_as": part.name, "listed_in": part.listed_in}
    if entry is None:
        is_module = type(plugin) is ModulePlugin
        return names | ({"module": vars(plugin)} if is_module else {"object": plugin})
    return names | {
        "slot": entry.kind,
        "name": entry.name,
        "parameters": part.parameters,
        "version": _version(entry.value),
        "state": getattr(plugin, "__getstate__", vars(plugin).copy)() or {},
    }


def restored(data: dict[str, Any]) -> tuple[Part, bool]:
    """The part, and whether it kept what it had learned."""
    names = data["chosen_as"], data["listed_in"]
    if "name" not in data:
        plugin = ModulePlugin(data["module"]) if "module" in data else data["object"]
        return Part(plugin, {}, *names), True
    factory = find(data["slot"], data["name"]).value
    plugin, known = factory(**data["parameters"]), data["version"] == _version(factory)
    if known:
        getattr(plugin, "__setstate__", vars(plugin).update)(data["state"])
    return Part(plugin, data["parameters"], *names), known


def from_format_2(parts: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Format 2 did not say which searches had come as "portfolio", so that goes by their names."""
    members = {name for name, _ in find("local_search", "portfolio").value()}
    is_listed = [data.get("name") in members for data in parts]
    if sum(is_listed) < 5:  # they were named one by one
        is_listed = [False] * len(parts)
    return [
        {"chosen_as": data.get("name", ""), "listed_in": "portfolio" * listed} | data
        for data, listed in zip(parts, is_listed, strict=True)
    ]


def _version(factory: Any) -> int:
    """A built-in raises its ``state_version`` whenever its attributes change."""
    return getattr(factory, "state_version", 1)
