"""Sending the user's functions to another process.

There is one way. What the script defines goes as a copy, with the variables that it names, and what
can be imported goes by name. Whatever cannot be pickled, such as a lock or a connection, the worker
*borrows* from its own run of the script.
"""

import functools
import io
import pickle
import random
import sys
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from bfo_plugins.toolkit._module_variables import (
    ModuleVariables,
    is_the_users,
    set_variables,
    variables_of,
)
from bfo_plugins.toolkit._script import IMPORTED, script_variables

Path = tuple[Any, ...]  # a variable of the script, and parts within it; () for all its variables
Cached = type(functools.cache(abs))
GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


class Copy(NamedTuple):
    """A pickle, and how to load it.

    Attributes:
        script: the file of the script that it comes from.
        borrowed: what in that could not be pickled, and why.
        is_for_ours: the worker is of our pool. Its script and its modules are brought up to date,
            whereas in anybody else's the copy has a namespace of its own.
        is_deferential: the worker has been set up on purpose, so its own variables prevail.
    """

    data: bytes
    script: str | None
    borrowed: dict[Path, str]
    module_variables: ModuleVariables
    is_for_ours: bool
    is_deferential: bool

    def load(self) -> Any:
        has_the_script = script_variables().get("__file__") == self.script
        own = script_variables() if self.is_for_ours or has_the_script else {"__name__": IMPORTED}
        namespace = own if self.is_for_ours else dict(own)
        kept = {name: value for name, value in own.items() if self._leaves_alone(value)}
        thing = _Unpickler(self, namespace).load()
        namespace.update(kept)
        set_variables(self.module_variables)
        return thing

    def _leaves_alone(self, value: Any) -> bool:
        if self.is_deferential:
            return not isinstance(value, FunctionType)
        # In a worker that outlasts the run, a copy would draw the same numbers in each run.
        return not self.is_for_ours and isinstance(value, GENERATORS)


def copy_of(
    thing: Any, *, is_for_ours: bool, is_deferential: bool = False, lacking: Collection[str] = ()
) -> Copy:
    """Pickle it. ``lacking`` names the modules and classes that a worker has failed to find."""
    script = script_variables()
    lends_classes = is_deferential and not is_for_ours  # an initializer may have set attributes
    paths: dict[int, Path] = {
        id(value): (name,)
        for name, value in script.items()
        if lends_classes and _is_a_class_of_the_script(value) and name not in lacking
    }
    borrowed = {}
    with _by_value([script["__name__"], *lacking]):
        try:
            pickler = _Pickler(paths)
            pickler.dump(thing)
        except Exception:
            for key, path, fault in _unpicklable_in(script, (), set(map(id, script.values()))):
                paths[key] = path
                borrowed[path] = fault
            pickler = _Pickler(paths)
            pickler.dump(thing)
    modules = pickler.modules - set(lacking) if is_for_ours and not is_deferential else ()
    data = pickler.file.getvalue()
    file = script.get("__file__")
    return Copy(data, file, borrowed, variables_of(modules), is_for_ours, is_deferential)


class _Pickler(cloudpickle.Pickler):
    """It writes a path in place of each object whose id is among the ``paths``.

    Attributes:
        modules: the names of the modules that the pickle refers to.
    """

    def __init__(self, paths: dict[int, Path]) -> None:
        self.file = io.BytesIO()
        super().__init__(self.file)
        self._paths = paths
        self.modules: set[str] = set()
        # cloudpickle gives this dictionary to the copies as their globals.
        self._namespace: dict[str, Any] = {"__name__": IMPORTED}
        self.globals_ref[id(script_variables())] = self._namespace

    def persistent_id(self, thing: Any) -> Path | None:
        return () if thing is self._namespace else self._paths.get(id(thing))

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType):
            self.modules.add(thing.__name__)
        elif isinstance(thing, FunctionType | type | Cached):
            self.modules.add(thing.__module__)
        if isinstance(thing, Cached) and thing.__module__ in ("__main__", IMPORTED):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        if isinstance(thing, functools.cached_property):  # which has a lock before Python 3.12
            return type(thing), (thing.func,), {"attrname": thing.attrname}
        try:
            return super().reducer_override(thing)
        except NameError:  # since Python 3.14, from an annotation that is only for type checkers
            with _without_annotations(thing):
                return super().reducer_override(thing)


class _Unpickler(pickle.Unpickler):
    def __init__(self, copy: Copy, namespace: dict[str, Any]) -> None:
        super().__init__(io.BytesIO(copy.data))
        self._borrowed = copy.borrowed
        self._namespace = namespace
        self._own = dict(namespace)  # as it is before the copy replaces anything

    def persistent_load(self, path: Path) -> Any:
        if not path:
            return self._namespace
        try:
            return functools.reduce(lambda holder, key: _contents(holder)[key], path, self._own)
        except KeyError:
            name = ".".join(map(str, path))
            if path not in self._borrowed:  # a class, which can be sent
                raise ImportError(f"The worker has no class {name}", name=name) from None
            raise pickle.UnpicklingError(
                f"{name} cannot be pickled ({self._borrowed[path]}), and the worker has none of "
                "its own. Make it inside the function, or else at the top of a script whose run "
                'stands under `if __name__ == "__main__":`'
            ) from None


def _unpicklable_in(holder: Any, path: Path, others: set[int]) -> Iterator[tuple[int, Path, str]]:
    """Yield the id, the path and the fault of each smallest part that has to be borrowed.

    ``others`` are the ids of objects that are looked into elsewhere.
    """
    for key, value in list(_contents(holder).items()):
        is_looked_into = bool(path) and id(value) in others
        fault = "" if is_looked_into else _fault_of(value, others)
        if fault:
            parts = list(_unpicklable_in(value, (*path, key), others | {id(value)}))
            yield from parts
            if _fault_of(value, others | {part[0] for part in parts}):
                yield id(value), (*path, key), fault


def _contents(thing: Any) -> dict[Any, Any]:
    """Return the parts of a dictionary or of the user's own object. A library's stays whole."""
    if type(thing) is dict:
        return thing
    kind = thing if isinstance(thing, type) else type(thing)
    is_open = _is_a_class_of_the_script(kind) or is_the_users(kind.__module__)
    attributes = getattr(thing, "__dict__", {}) if is_open else {}
    return {name: value for name, value in attributes.items() if not name.startswith("__")}


def _fault_of(value: Any, left_out: set[int]) -> str:
    """Return why it cannot be pickled even without the objects of these ids, or nothing."""
    try:
        _Pickler(dict.fromkeys(left_out - {id(value)}, ())).dump(value)
    except Exception as error:
        return str(error) or repr(error)
    return ""


def _is_a_class_of_the_script(thing: Any) -> bool:
    return isinstance(thing, type) and thing.__module__ in ("__main__", IMPORTED)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


@contextmanager
def _by_value(names: list[str]) -> Iterator[None]:
    """Make cloudpickle copy what these modules define, as it always does for ``__main__``."""
    registered = cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as stack:
        for name in set(names) & sys.modules.keys() - registered - {"__main__"}:
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        yield


@contextmanager
def _without_annotations(function: Any) -> Iterator[None]:
    annotate = function.__annotate__
    function.__annotations__ = {}
    try:
        yield
    finally:
        function.__annotate__ = annotate  # which brings them back
