"""Mechanisms and presets by name: the built-in ones, and those of installed packages."""

import functools
import importlib
import warnings
from collections.abc import Iterator
from importlib.metadata import entry_points
from typing import Any, NamedTuple

from bfo_plugins._assembly.caller import PluginError, manager_of
from bfo_plugins._problem.checks import unknown
from bfo_plugins._state.preset import Preset
from bfo_plugins.hookspecs import SLOTS

BUILT_IN = "bfo-plugins"
# They publish through the same hooks as any other package, and are found by name like one.
PUBLISHERS = ("bfo_plugins.forager", "bfo_plugins.searches", "bfo_plugins.mechanisms")


class Entry(NamedTuple):
    """A published name.

    Attributes:
        kind: "preset", or the slot of a mechanism.
        name: what to call it by.
        package: the package that provides it.
        value: the ``Preset``, or the mechanism's class.

    Example:
        >>> import bfo_plugins
        >>> (levy,) = [entry for entry in bfo_plugins.available() if entry.name == "levy"]
        >>> levy.kind, levy.package
        ('direction', 'bfo-plugins')
    """

    kind: str
    name: str
    package: str
    value: Any


def available() -> list[Entry]:
    """Every preset and mechanism that can be used by name.

    Example:
        >>> import bfo_plugins
        >>> [entry.name for entry in bfo_plugins.available() if entry.kind == "sharing"]
        ['progress', 'turns']
    """
    entries, _ = _discover()
    return list(entries)


def find(kind: str, name: str, prefer: str = BUILT_IN) -> Entry:
    """Look up ``name`` or ``package:name``. Where several claim it, ``prefer`` and then we win."""
    entries, failures = _discover()
    of_kind = [entry for entry in entries if entry.kind == kind]
    claims = [entry for entry in of_kind if name in (entry.name, f"{entry.package}:{entry.name}")]
    for package in (prefer, BUILT_IN):
        for entry in claims:
            if entry.package == package:
                return entry
    what = kind if kind == "preset" else f"{kind} mechanism"
    if len(claims) > 1:
        choices = " and ".join(repr(f"{entry.package}:{entry.name}") for entry in claims)
        raise PluginError(f"Several packages claim the {what} {name!r}: choose between {choices}")
    if not claims:
        raise ValueError(" ".join([unknown(what, name, (e.name for e in of_kind)), *failures]))
    return claims[0]


def built_in(factory: Any) -> Entry | None:
    """The entry of a class, if it is one of ours."""
    return next((entry for entry in _built_in() if entry.value is factory), None)


@functools.cache
def _built_in() -> list[Entry]:
    modules = [importlib.import_module(name) for name in PUBLISHERS]
    return [entry for module in modules for entry in _published(module, BUILT_IN)]


@functools.cache
def _discover() -> tuple[list[Entry], list[str]]:
    """The entries of all packages, and a sentence for each package that failed to load."""
    entries = list(_built_in())
    failures = []
    for point in sorted(entry_points(group="bfo_plugins"), key=lambda point: point.value):
        package = point.dist.name if point.dist else point.name
        try:
            plugin = point.load()
            entries += list(_published(plugin() if isinstance(plugin, type) else plugin, package))
        except (Exception, SystemExit) as error:
            failures.append(f"The plugin package {package} failed to load: {error!r}.")
            warnings.warn(failures[-1], stacklevel=2)
    _warn_of_claims_to_our_names(entries)
    return entries, failures


def _warn_of_claims_to_our_names(entries: list[Entry]) -> None:
    ours = {(entry.kind, entry.name) for entry in entries if entry.package == BUILT_IN}
    for kind, name, package, _ in entries:
        if package != BUILT_IN and (kind, name) in ours:
            warnings.warn(
                f"{BUILT_IN} and {package} both claim the {kind} {name!r}. The plain name means "
                f"the built-in one; write '{package}:{name}' for the other.",
                stacklevel=2,
            )


def _published(plugin: object, package: str) -> Iterator[Entry]:
    hook = manager_of([plugin]).hook
    for presets in hook.bfo_presets():
        for name, preset in presets.items():
            if not isinstance(preset, Preset):
                raise PluginError(f"bfo_presets returned {name!r}, which is not a Preset")
            yield Entry("preset", name, package, preset)
    for slots in hook.bfo_mechanisms():
        for slot, mechanisms in slots.items():
            if slot not in SLOTS:
                raise PluginError(f"bfo_mechanisms: {unknown('slot', slot, SLOTS)}")
            for name, factory in mechanisms.items():
                yield Entry(slot, name, package, factory)
