"""The variables of the user's own modules, such as a setting that the script has changed.

A new process imports those modules afresh, and would otherwise evaluate another function.
"""

import contextlib
import functools
import operator
import pickle
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

# By module, and then by a name such as "MESH" or "Settings.mesh", the pickle of a value.
ModuleVariables = dict[str, dict[str, bytes]]


def is_the_users(name: Any) -> bool:
    """Whether this names a module of the user's, unlike the script or an installed library."""
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    is_ours = str(name).startswith("bfo_")
    is_the_script = sys.modules.get(name) is sys.modules["__main__"]
    is_installed = file.startswith(_folders_of_libraries()) or "-packages" in file
    return file.endswith(".py") and not (is_ours or is_the_script or is_installed)


@functools.cache
def _folders_of_libraries() -> tuple[str, ...]:
    return sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), site.getusersitepackages()


def variables_of(names: Iterable[str]) -> ModuleVariables:
    """Return those of the user's modules among the ``names``, and of those that they import."""
    variables: ModuleVariables = {}
    waiting = list(names)
    while waiting:
        name = waiting.pop()
        if name in variables or not is_the_users(name):
            continue
        module = sys.modules[name]
        pickles = {key: _pickled(value) for key, value in _settings_in(module)}
        variables[name] = {key: data for key, data in pickles.items() if data}
        for value in list(vars(module).values()):
            if isinstance(value, ModuleType):
                waiting.append(value.__name__)
            else:
                is_code = isinstance(value, FunctionType | type)
                waiting.append((value if is_code else type(value)).__module__)
    return variables


def set_variables(variables: ModuleVariables) -> None:
    """Set those that differ here. The others keep their identity, on which code may rely."""
    for name, pickles in variables.items():
        __import__(name)
        module = sys.modules[name]
        own = dict(_settings_in(module))
        for key, data in pickles.items():
            if key not in own or _pickled(own[key]) != data:
                holder, _, attribute = key.rpartition(".")
                target = operator.attrgetter(holder)(module) if holder else module
                setattr(target, attribute, pickle.loads(data))


def _settings_in(module: ModuleType) -> Iterator[tuple[str, Any]]:
    """Yield its variables, and the attributes of the classes that it defines."""
    for name, value in list(vars(module).items()):
        if isinstance(value, type) and (value.__module__, value.__name__) == (
            module.__name__,
            name,
        ):
            for attribute, inner in vars(value).items():
                if _is_a_setting(attribute, inner) and not hasattr(type(inner), "__get__"):
                    yield f"{name}.{attribute}", inner
        elif _is_a_setting(name, value):
            yield name, value


def _is_a_setting(name: str, value: Any) -> bool:
    # A private flag tends to say that something has been set up, which holds only in one process.
    is_a_private_flag = name.startswith("_") and isinstance(value, bool)
    return not (name.startswith("__") or is_a_private_flag or isinstance(value, ModuleType))


def _pickled(value: Any) -> bytes:
    """Return nothing for what cannot be pickled, which each process has to make for itself."""
    with contextlib.suppress(Exception):
        return bytes(cloudpickle.dumps(value))
    return b""
