"""One run's plugins: calling their hooks through pluggy, and checking what they return."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pluggy

from bfo_plugins import hookspecs
from bfo_plugins._checks import unknown
from bfo_plugins._space import Array

HOOK_NAMES = [name for name in vars(hookspecs) if name.startswith("bfo_")]


class PluginError(ValueError):
    """A plugin broke the contract of a hook."""


def label(plugin: object) -> str:
    return getattr(plugin, "__name__", type(plugin).__name__)


def manager_of(plugins: Sequence[object]) -> pluggy.PluginManager:
    """Register the plugins, so that the last is asked first, and refuse misspelt hooks."""
    manager = pluggy.PluginManager("bfo_plugins")
    manager.add_hookspecs(hookspecs)
    for index, plugin in enumerate(plugins):
        try:
            manager.register(plugin, f"{label(plugin)} (plugin {index})")
        except pluggy.PluginValidationError as error:
            raise PluginError(" ".join(str(error).split())) from None
        _check_names(manager, plugin)
    return manager


def _check_names(manager: pluggy.PluginManager, plugin: object) -> None:
    marked = [caller.name for caller in manager.get_hookcallers(plugin) or []]
    unmarked = [
        name
        for name in dir(plugin)
        if name.startswith("bfo_")
        and callable(getattr(plugin, name))
        and manager.parse_hookimpl_opts(plugin, name) is None
    ]
    for name in marked + unmarked:
        if name not in HOOK_NAMES:
            raise PluginError(f"Plugin {label(plugin)}: {unknown('hook', name, HOOK_NAMES)}")
        if name not in marked:
            raise PluginError(f"Plugin {label(plugin)}: {name} lacks @bfo_plugins.hookimpl")
    if not marked:
        raise PluginError(f"Plugin {label(plugin)} has no method marked @bfo_plugins.hookimpl")


class Hooks:
    """A plugin manager that can be copied and pickled, and that names a plugin at fault."""

    def __init__(self, plugins: list[Any]) -> None:
        self.plugins = plugins
        self._callers: dict[str, pluggy.HookCaller] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {"plugins": self.plugins, "_callers": None}

    @property
    def callers(self) -> dict[str, pluggy.HookCaller]:
        """The hooks that somebody implements."""
        if self._callers is None:
            relay = vars(manager_of(self.plugins).hook)
            self._callers = {name: hook for name, hook in relay.items() if hook.get_hookimpls()}
        return self._callers

    def call(self, name: str, **arguments: Any) -> Any:
        caller = self.callers.get(name)
        return None if caller is None else caller(**arguments)

    def numbers(
        self, name: str, shape: tuple[int | None, ...], *, required: bool = False, **arguments: Any
    ) -> Any:
        """Call a hook that returns finite numbers or None. None in ``shape`` is any length."""
        answer = self.call(name, **arguments)
        if answer is None and not required:
            return None
        values = self.finite(name, answer, arguments)
        if values.shape != shape and not (shape[0] is None and values.shape[1:] == shape[1:]):
            expected = str(shape).replace("None", "any")
            raise self.fault(name, f"shape {values.shape}, not {expected}", arguments)
        return values

    def finite(self, name: str, answer: Any, arguments: dict[str, Any]) -> Array:
        if answer is None:
            raise self.fault(name, "None, where an answer is required", arguments)
        try:
            values = np.asarray(answer, dtype=float)
        except (TypeError, ValueError):
            raise self.fault(name, f"a {type(answer).__name__}, not numbers", arguments) from None
        if not np.isfinite(values).all():
            raise self.fault(name, "NaN or infinity", arguments)
        return values

    def mask(self, name: str, answer: Any, size: int, arguments: dict[str, Any]) -> Array:
        mask = np.asarray(answer)
        if mask.dtype != bool or mask.shape not in ((), (size,)):
            problem = f"{mask.dtype} of shape {mask.shape}, not a mask of shape ({size},)"
            raise self.fault(name, problem, arguments)
        return mask if mask.ndim else np.full(size, mask)

    def rows(self, name: str, answer: Any, size: int, arguments: dict[str, Any]) -> Array:
        """Read an answer that is either row numbers or a mask."""
        rows = np.asarray(answer)
        if rows.dtype == bool:
            return self.mask(name, rows, size, arguments).nonzero()[0]
        if rows.shape == (0,):
            return rows.astype(int)
        if rows.ndim != 1 or rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= size:
            problem = f"{rows.dtype} of shape {rows.shape}, not row numbers from 0 to {size - 1}"
            raise self.fault(name, problem, arguments)
        return rows

    def fault(self, name: str, problem: str, arguments: dict[str, Any]) -> PluginError:
        """The error for a bad answer. Pluggy does not say who answered, so ask them again."""
        suspects = []
        implementations = self.callers[name].get_hookimpls()[::-1]
        for hook in implementations:
            if hook.wrapper or hook.hookwrapper:
                suspects.append(hook)
            elif hook is implementations[-1] or (
                hook.function(*(arguments[argument] for argument in hook.argnames)) is not None
            ):
                suspects.append(hook)
                break
        names = " or ".join(label(hook.plugin) for hook in suspects)
        return PluginError(f"Plugin {names}: {name} returned {problem}")
