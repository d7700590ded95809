"""Sending the user's functions to another process.

What the script defines goes as a copy, with the variables that it names, and what can be imported
goes by name. Whatever cannot be pickled, such as a lock or a connection, the worker *borrows* from
its own run of the script. Where both have a variable, the ``Destination`` says whose prevails:

=========  ==========================================  ==================  =======================
worker     of the script                               of a user's module  copied functions run in
=========  ==========================================  ==================  =======================
OURS       the sender's                                the sender's        the worker's script
FOREIGN    the sender's, except random generators      the worker's        a namespace apart
PREPARED   the worker's, classes too; not functions    the worker's        a namespace apart
=========  ==========================================  ==================  =======================
"""

import enum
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
    Keys,
    ModuleVariables,
    is_the_users,
    modules_behind,
    part_at,
    parts_of,
    set_variables,
    variables_of,
)
from bfo_plugins.toolkit._script import IMPORTED, SCRIPT_NAMES, importable_script, script_variables

Cached = type(functools.cache(abs))
GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
NUMBERS = (bool, int, float)
SCALARS = (*NUMBERS, str)
NO_OWN = (
    "{} cannot be pickled ({}), and the worker has none like it. Make it inside the function, or "
    "else wholly at the top of a script whose run stands under "
    '`if __name__ == "__main__":`'
)


class Destination(enum.Enum):
    OURS = "a worker of our pool"
    FOREIGN = "anybody else's"
    PREPARED = "anybody else's, which an initializer may have set up on purpose"


class Own(NamedTuple):
    """Stands in a pickle for the worker's own object. With no ``keys`` it is the namespace.

    Attributes:
        module: None for the script.
        fault: why it is borrowed; nothing if it could be pickled.
    """

    module: str | None
    keys: Keys
    fault: str = ""


class Copy(NamedTuple):
    """A pickle, and what goes with it.

    Attributes:
        script: the file of the script that it comes from.
        scalars: all of the script's, since code may also reach them by ``eval`` or ``globals``.
            Texts, which may be secrets, go so only to our own workers.
    """

    data: bytes
    destination: Destination
    script: str | None
    scalars: dict[str, Any]
    module_variables: ModuleVariables

    def load(self, spared: Collection[str] = ()) -> Any:
        """Unpickle it. The ``spared`` variables, which the worker has prepared, are left alone."""
        namespace = script_variables()
        if self.destination != Destination.OURS:
            has_the_script = namespace.get("__file__") == self.script
            namespace = dict(namespace) if has_the_script else {"__name__": IMPORTED}
        kept = {name: one for name, one in namespace.items() if name in spared or self._spares(one)}
        set_variables(self.module_variables)
        thing = _Unpickler(self.data, namespace).load()
        namespace.update(self.scalars | kept)
        return thing

    def _spares(self, value: Any) -> bool:
        if self.destination == Destination.PREPARED:
            return not isinstance(value, FunctionType)
        # In a worker that outlasts the run, a copy would draw the same numbers in each run.
        return self.destination == Destination.FOREIGN and isinstance(value, GENERATORS)


def copy_of(thing: Any, destination: Destination, lacking: Collection[str] = ()) -> Copy:
    """Pickle it. ``lacking`` names the modules and classes that a worker has failed to find."""
    script = script_variables()
    is_for_ours = destination == Destination.OURS
    own = _imported_from_modules(script, lacking) if is_for_ours else {}
    for name, value in script.items():
        is_a_class = isinstance(value, type) and value.__module__ in SCRIPT_NAMES
        if is_a_class and destination == Destination.PREPARED and name not in lacking:
            own.setdefault(id(value), Own(None, (name,)))
    with _by_value([script["__name__"], *lacking]):
        try:
            pickler = _Pickler(own).pickling(thing)
        except Exception:
            pickler = _Pickler(_to_borrow(script, is_for_ours) | own).pickling(thing)
    kinds = SCALARS if is_for_ours else NUMBERS
    scalars = {name: one for name, one in script.items() if type(one) in kinds and name[0] != "_"}
    variables = variables_of(pickler.modules - set(lacking)) if is_for_ours else {}
    return Copy(pickler.file.getvalue(), destination, script.get("__file__"), scalars, variables)


def _imported_from_modules(script: dict[str, Any], lacking: Collection[str]) -> dict[int, Own]:
    """Return the objects that the script shares with the user's modules, such as a sentinel."""
    by_value = (*SCALARS, type(None), tuple, FunctionType, type, ModuleType)
    ids = {id(value) for value in script.values() if not isinstance(value, by_value)}
    modules = [name for name in list(sys.modules) if name not in lacking and is_the_users(name)]
    return {
        id(value): Own(module, (name,))
        for module in modules
        for name, value in parts_of(sys.modules[module]).items()
        if id(value) in ids
    }


class _Pickler(cloudpickle.Pickler):
    """By an object's id, ``own`` has what to write in its place.

    Attributes:
        modules: the names of the modules that the pickle may need.
    """

    def __init__(self, own: dict[int, Own]) -> None:
        self.file = io.BytesIO()
        super().__init__(self.file)
        self.modules: set[str] = set()
        # cloudpickle gives this dictionary to the copies as their globals.
        namespace = self.globals_ref[id(script_variables())] = {"__name__": IMPORTED}
        self._own = own | {id(namespace): Own(None, ())}

    def pickling(self, thing: Any) -> "_Pickler":
        self.dump(thing)
        return self

    def persistent_id(self, thing: Any) -> bytes | None:
        own = self._own.get(id(thing))
        if own is not None and own.module:
            self.modules.add(own.module)
        return own and pickle.dumps(own)  # as bytes, whose parts are not looked up in their turn

    def reducer_override(self, thing: Any) -> Any:
        self.modules.update(modules_behind(thing.__wrapped__ if type(thing) is Cached else thing))
        if isinstance(thing, Cached) and thing.__module__ in SCRIPT_NAMES:
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        if isinstance(thing, functools.cached_property):  # which has a lock before Python 3.12
            return type(thing), (thing.func,), {"attrname": thing.attrname}
        try:
            return super().reducer_override(thing)
        except NameError:  # since Python 3.14, from an annotation that is only for type checkers
            with _without_annotations(thing):
                return super().reducer_override(thing)


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, namespace: dict[str, Any]) -> None:
        super().__init__(io.BytesIO(data))
        self._namespace = namespace
        self._before = dict(namespace)  # the copy replaces its variables as it is loaded

    def persistent_load(self, own: bytes) -> Any:
        module, keys, fault = pickle.loads(own)
        if not keys:
            return self._namespace
        holder = sys.modules[module] if module else self._before
        try:
            return part_at(holder, keys)
        except KeyError:
            name = ".".join(map(str, keys))
            if fault:
                raise pickle.UnpicklingError(NO_OWN.format(name, fault)) from None
            raise ImportError(f"The worker lacks {name}", name=module or name) from None


def _to_borrow(script: dict[str, Any], is_for_ours: bool) -> dict[int, Own]:
    """Return what cannot be pickled, each under its first name."""
    importable = importable_script() if is_for_ours else None
    touched = importable.touched if importable else frozenset()
    found: dict[int, Own] = {}
    for key, own in _unpicklable_in(script, (), set(map(id, script.values()))):
        if len(own.keys) == 1 and own.keys[0] in touched:
            # No worker has a variable of this name, so loading fails with it in the message.
            own = own._replace(keys=(f"{own.keys[0]}, which the guarded part has used,",))
        found.setdefault(key, own)
    return found


def _unpicklable_in(holder: Any, keys: Keys, others: set[int]) -> Iterator[tuple[int, Own]]:
    """Yield each smallest part that has to be borrowed, with its id.

    ``others`` are the ids of objects that are looked into elsewhere. So a function that names a
    global lock is not itself at fault.
    """
    for key, value in list(parts_of(holder).items()):
        is_looked_into = bool(keys) and id(value) in others
        fault = "" if is_looked_into else _fault_of(value, others)
        if fault:
            parts = dict(_unpicklable_in(value, (*keys, key), others | {id(value)}))
            yield from parts.items()
            if _fault_of(value, others | parts.keys()):
                yield id(value), Own(None, (*keys, key), fault)


def _fault_of(value: Any, left_out: set[int]) -> str:
    """Return why it cannot be pickled even without the objects of these ids, or nothing."""
    try:
        _Pickler(dict.fromkeys(left_out - {id(value)}, Own(None, ()))).dump(value)
    except Exception as error:
        return str(error) or repr(error)
    return ""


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
