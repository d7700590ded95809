"""The variables of the user's own modules, such as a setting that the script has changed.

A new process imports those modules afresh, and would otherwise evaluate another function.
"""

import contextlib
import functools
import importlib
import linecache
import pickle
import re
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from bfo_plugins.toolkit._script import SCRIPT_NAMES

Keys = tuple[Any, ...]  # the way to a value, as ("Settings", "mesh") for Settings.mesh
ModuleVariables = dict[str, dict[Keys, bytes]]  # by module, the pickle of each value

OUR_PACKAGES = ("bfo_plugins", "bfo_pymoo", "bfo_optuna", "bfo_lab")
PACKAGES = re.compile(r"\b(site|dist)-packages\b")
SET_UP = re.compile(r"(^|_)(initiali[sz]ed|loaded|ready|started|connected|set_?up)$", re.IGNORECASE)
SPECIAL = re.compile(r"__(?!call__)")  # the names of attributes that are Python's own

_last_set: dict[tuple[str, Keys], bytes] = {}  # in a worker


def is_the_users(name: Any) -> bool:
    """Whether this names a module of the user's, unlike the script or an installed library."""
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    is_ours = str(name).partition(".")[0] in OUR_PACKAGES
    is_the_script = sys.modules.get(name) is sys.modules["__main__"]
    is_installed = file.startswith(_folders_of_libraries()) or PACKAGES.search(file)
    return file.endswith(".py") and not (is_ours or is_the_script or is_installed)


@functools.cache
def _folders_of_libraries() -> tuple[str, ...]:
    return sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), site.getusersitepackages()


def parts_of(thing: Any) -> dict[Any, Any]:
    """Return those of a dictionary, a module or the user's own object. A library's stays whole."""
    if type(thing) is dict:
        return thing
    module = (thing if isinstance(thing, type) else type(thing)).__module__
    is_open = isinstance(thing, ModuleType) or module in SCRIPT_NAMES or is_the_users(module)
    attributes = dict(getattr(thing, "__dict__", {})) if is_open else {}
    return {name: value for name, value in attributes.items() if not SPECIAL.match(name)}


def modules_behind(value: Any) -> Iterator[str]:
    """Yield the module that defines it, and any that its code may import when it is called."""
    if isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, FunctionType):
        yield value.__module__
        yield from _names_in(value.__code__)
    else:
        yield (value if isinstance(value, type) else type(value)).__module__


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def variables_of(names: Iterable[str]) -> ModuleVariables:
    """Return those of the user's modules among the ``names``, and of those that they import."""
    variables: ModuleVariables = {}
    waiting = list(names)
    while waiting:
        name = waiting.pop()
        if name not in variables and is_the_users(name):
            variables[name] = {}
            for keys, value, data in _settings_in(sys.modules[name], name):
                waiting += modules_behind(value)
                if data:
                    variables[name][keys] = data
    return variables


def set_variables(variables: ModuleVariables) -> None:
    """Set those that differ here. The others keep their identity, on which code may rely."""
    for name, pickles in variables.items():
        module = importlib.import_module(name)
        for keys, data in pickles.items():
            # What has been sent before stays as this worker may have changed it since.
            if _last_set.get((name, keys)) != data:
                _last_set[name, keys] = data
                with contextlib.suppress(KeyError):  # it is part of what has not been made here
                    _set(part_at(module, keys[:-1]), keys[-1], data)


def part_at(holder: Any, keys: Keys) -> Any:
    """Return what the ``keys`` lead to, or raise a ``KeyError``."""
    for key in keys:
        holder = parts_of(holder)[key]
    return holder


def _set(holder: Any, key: Any, data: bytes) -> None:
    own = parts_of(holder)
    if key in own and _pickled(own[key]) == data:
        return
    if type(holder) is dict:
        holder[key] = pickle.loads(data)
    elif own:  # a holder that is made at its first use may still be None here
        setattr(holder, key, pickle.loads(data))


def _settings_in(
    holder: Any, module: str, keys: Keys = (), outer: tuple[int, ...] = ()
) -> Iterator[tuple[Keys, Any, bytes]]:
    """Yield the keys, the value and any pickle of each part.

    It looks into the module's own classes, which pickle by name, and into what has no pickle.
    """
    for key, value in list(parts_of(holder).items()):
        if id(value) in outer or (isinstance(value, bool) and _marks_a_set_up(module, str(key))):
            continue
        is_an_own_class = isinstance(value, type) and value.__module__ == module
        is_a_descriptor = hasattr(type(value), "__get__") and not isinstance(value, FunctionType)
        is_skipped = isinstance(value, ModuleType) or is_a_descriptor
        data = b"" if is_an_own_class or is_skipped else _pickled(value)
        yield (*keys, key), value, data
        if not (data or is_skipped):
            yield from _settings_in(value, module, (*keys, key), (*outer, id(value)))


def _marks_a_set_up(module: str, flag: str) -> bool:
    """Such a flag holds only in one process. It has a telling name, and its own module sets it."""
    if not SET_UP.search(flag):
        return False
    source = "".join(linecache.getlines(sys.modules[module].__file__ or ""))
    name = re.escape(flag)
    return bool(re.search(rf"""global .*\b{name}\b|\.{name} *=|['"]{name}['"]] *=""", source))


def _pickled(value: Any) -> bytes:
    """Return nothing for what cannot be pickled, which each process has to make for itself."""
    with contextlib.suppress(Exception):
        return bytes(cloudpickle.dumps(value))
    return b""
