"""Getting the objective to workers in other processes, each of which loads it once.

There are three ways, and a worker that cannot use one *refuses* it, so that the next is sent:

1. By name. The worker uses its own script and all that it has set up there, if that is the same.
2. As a copy of the functions, with the variables that they use.
3. If that cannot be pickled, as a copy that borrows the worker's own locks and connections.
"""

import io
import sys
import threading
import uuid
import warnings
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

from scipy.optimize import OptimizeWarning

from bfo_plugins._engine.outcome import listed
from bfo_plugins._problem.space import Array
from bfo_plugins._running import script
from bfo_plugins._running.picklers import BorrowingPickler, ByNamePickler, CopyingPickler, Unpickler
from bfo_plugins._running.script import Outline

MAX_OWNERS = 8  # whose latest objectives a worker keeps, where many programs share a cluster
UNPICKLABLE = (
    "The objective cannot be pickled for another process ({}). Open files and connections inside "
    "it, or define it and them at the top of a file, or use a ThreadPoolExecutor as workers"
)
LOST_INITIALIZER = (
    "The workers get a copy of the objective, which does not see what their initializer has set. "
    "To avoid that, define {} at the top of the script, and use it only in functions with a name"
)
NOT_COPIED = "The workers use their own {}, which differs from this process's and cannot be pickled"

_OWNER = uuid.uuid4().hex  # a fork has the same, and is told of the same runs
_open_runs: set[str] = set()
_loaded: dict[str, dict[str, Callable[[Array], Any]]] = {}  # by owner, and then by run
_loading = threading.Lock()  # a worker of Dask has several threads


class Refusal(NamedTuple):
    """What a worker returns if it cannot load the objective. Nothing has been evaluated."""

    n_repacked: int
    cause: str
    missing_module: str | None = None
    differences: tuple[str, ...] = ()  # the names in the script for which it has another meaning


class OtherScriptError(Exception):
    """Its arguments are the names that differ."""


class Packing(NamedTuple):
    """A pickle, with the ``names`` that it takes from the script, and what those must mean."""

    data: bytes
    names: tuple[str, ...] = ()
    outline: Outline | None = None
    compares_values: bool = True


class Shipment:
    """The objective of one run. It is called as it is in this process, and pickles as a ``Parcel``.

    Args:
        has_initializer: None if that is not known. Unless it is False, the workers may have set the
            script's variables on purpose, so that other values are no reason for a copy.
        is_inherited: the workers are forked after this is made, and need no pickle.
    """

    def __init__(
        self,
        function: Callable[[Array], Any],
        *,
        has_initializer: bool | None,
        is_inherited: bool = False,
    ) -> None:
        self._function = function
        self._has_initializer = has_initializer
        self._run = uuid.uuid4().hex
        self._packings = self._ways_to_pack()
        self._packing = Packing(b"") if is_inherited else None
        self._n_repacked = 0
        self._lock = threading.Lock()  # an executor pickles in a thread of its own
        self._copied_modules: list[Any] = []
        self._pickling_error = ""
        self._differences: list[str] = []  # the names that have stood in the way of the first way
        _open_runs.add(self._run)
        if is_inherited:
            _loaded.setdefault(_OWNER, {})[self._run] = function

    def __call__(self, x: Array, on_start: Callable[[], Any] | None = None) -> Any:
        if on_start is not None:
            on_start()
        return self._function(x)

    def __reduce__(self) -> tuple[Any, ...]:
        with self._lock:
            if self._packing is None:
                self._packing = self._next_packing()
            return Parcel, (_OWNER, self._run, set(_open_runs), self._packing, self._n_repacked)

    def repack(self, refusal: Refusal) -> None:
        """Go on to the next way of sending it, or raise a ``TypeError`` if none is left."""
        with self._lock:
            if refusal.n_repacked < self._n_repacked:  # that way has been given up already
                return
            self._differences += refusal.differences
            module = sys.modules.get(refusal.missing_module or "")
            if _is_the_users(module) and module not in self._copied_modules:
                self._copied_modules.append(module)
                self._packings = self._ways_to_pack()
            self._packing = self._next_packing(refusal.cause)
            self._n_repacked += 1

    def close(self) -> None:
        _open_runs.discard(self._run)
        _loaded.get(_OWNER, {}).pop(self._run, None)

    def _next_packing(self, cause: str = "") -> Packing:
        packing = next(self._packings, None)
        if packing is not None:
            return packing
        if self._pickling_error:
            causes = "; ".join(filter(None, [self._pickling_error, cause]))
            raise TypeError(UNPICKLABLE.format(causes))
        raise TypeError(f"A worker cannot load the objective: {cause}")

    def _ways_to_pack(self) -> Iterator[Packing]:
        """Each is pickled only once the one before has been refused."""
        pickler = ByNamePickler()
        by_name = self._pickled(pickler)
        outline = script.outline_of(pickler.named)
        # A lambda has its own copy of a variable, and would not see what a named function sets.
        shared = pickler.copied_variables & outline.data.keys()
        self._differences += sorted(shared)
        if by_name and not shared:
            names = tuple(thing.__qualname__ for thing in pickler.named)
            yield Packing(by_name, names, outline, self._has_initializer is False)
        if self._has_initializer and self._differences:
            _warn(LOST_INITIALIZER, self._differences)
        if copy := self._pickled(CopyingPickler()):
            yield Packing(copy)
            return
        borrowing = BorrowingPickler()
        if copy := self._pickled(borrowing):
            _warn(NOT_COPIED, borrowing.borrowed.intersection(self._differences))
            yield Packing(copy)

    def _pickled(self, pickler: CopyingPickler) -> bytes:
        """Empty if it cannot be done."""
        try:
            return pickler.pickled(self._function, self._copied_modules)
        except Exception as error:
            self._pickling_error = str(error)
            return b""


class Parcel:
    """A ``Shipment`` in another process. A call returns an evaluation, or a ``Refusal``."""

    def __init__(
        self, owner: str, run: str, open_runs: set[str], packing: Packing, n_repacked: int
    ) -> None:
        self._owner = owner
        self._run = run
        self._open_runs = open_runs
        self._packing = packing
        self._n_repacked = n_repacked

    def __call__(self, x: Array, on_start: Callable[[], Any] | None = None) -> Any:
        try:
            function = self._function()
        except OtherScriptError as error:
            return Refusal(self._n_repacked, f"its script differs in {error}", None, error.args)
        except Exception as error:
            missing = error.name if isinstance(error, ModuleNotFoundError) else None
            return Refusal(self._n_repacked, f"{type(error).__name__}: {error}", missing)
        if on_start is not None:
            on_start()
        return function(x)

    def _function(self) -> Callable[[Array], Any]:
        with _loading:
            if self._run not in _loaded.get(self._owner, {}):
                function = _unpacked(self._packing)
                earlier = _loaded.pop(self._owner, {})
                kept = {run: earlier[run] for run in earlier.keys() & self._open_runs}
                _loaded[self._owner] = kept | {self._run: function}
                if len(_loaded) > MAX_OWNERS:
                    del _loaded[next(iter(_loaded))]
            return _loaded[self._owner][self._run]


def _unpacked(packing: Packing) -> Any:
    if packing.outline is not None:
        ours = script.outline_of(map(script.find, packing.names))
        names = packing.outline.differences(ours, compares_values=packing.compares_values)
        if names:
            raise OtherScriptError(*names)
    return Unpickler(io.BytesIO(packing.data)).load()


def _warn(message: str, names: Collection[str]) -> None:
    if names:
        warnings.warn(message.format(listed(sorted(set(names)))), OptimizeWarning, stacklevel=2)


def _is_the_users(module: Any) -> bool:
    """A library that a worker lacks has to be installed there."""
    return module is not None and "-packages" not in (getattr(module, "__file__", None) or "")
