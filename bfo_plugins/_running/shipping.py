"""Getting the objective to workers in other processes, each of which loads it once.

It goes as a ``Copy``. A large one is not sent with every point: a worker that lacks it *refuses*
the point, which is then sent again with the whole objective. Our own workers get it as they start.
"""

import threading
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from bfo_plugins._problem.space import Array
from bfo_plugins.toolkit._copies import Copy, Destination, copy_of
from bfo_plugins.toolkit._module_variables import is_the_users
from bfo_plugins.toolkit._script import script_variables

MAX_OWNERS = 8  # whose latest objectives a worker keeps, where many programs share a cluster
SMALL = 100_000  # bytes, which go with every point, since some executors use each worker only once
UNPICKLABLE = (
    "The objective cannot be pickled for another process ({}). Open files and connections inside "
    "it, or define it and them at the top of a file, or use a ThreadPoolExecutor as workers"
)

_OWNER = uuid.uuid4().hex  # a fork has the same, and is told of the same runs
_open_runs: set[str] = set()
_loaded: dict[str, dict[str, Callable[[Array], Any]]] = {}  # by owner, and then by run
_brought: dict[int, Copy] = {}  # in a worker of ours, by version, until it is loaded
_loading = threading.Lock()  # a worker of Dask has several threads


class Refusal(NamedTuple):
    """What a worker returns if it does not have the objective. Nothing has been evaluated.

    Attributes:
        cause: why it could not load it; nothing if it was not sent.
        lacking: the name of a module or a class that it failed to import.
    """

    cause: str = ""
    lacking: str | None = None
    version: int = 0  # of the copy, which is made anew for each thing that is lacking


class Shipment:
    """The objective of one run, for workers of one kind."""

    def __init__(self, function: Callable[[Array], Any], destination: Destination) -> None:
        self.function = function
        self._destination = destination
        self._run = uuid.uuid4().hex
        self._copy: Copy | None = None  # threads need none
        self._lacking: list[str] = []
        self._lock = threading.Lock()  # an executor pickles in a thread of its own
        _open_runs.add(self._run)

    def parcel(self, is_whole: bool) -> "Parcel":
        with self._lock:
            if self._copy is None:
                self._copy = self._copied()
            # Our own workers got it as they started, in their `preparation`.
            is_sent_anyway = len(self._copy.data) < SMALL and self._destination != Destination.OURS
            copy = self._copy if is_whole or is_sent_anyway else None
            return Parcel(_OWNER, self._run, set(_open_runs), copy, len(self._lacking))

    def preparation(self) -> Copy:
        """Return the call with which a worker of our pool takes the objective along."""
        parcel = self.parcel(is_whole=True)
        assert parcel.copy is not None
        return copy_of(partial(_bring, parcel.version, parcel.copy), Destination.OURS)

    def make_up_for(self, refusal: Refusal) -> None:
        """Copy what the worker lacks too, or raise a ``TypeError`` if that cannot help."""
        with self._lock:
            if not refusal.cause or refusal.version < len(self._lacking):
                return
            name = refusal.lacking
            if name is None or name in self._lacking or not self._can_be_copied(name):
                raise TypeError(f"A worker cannot load the objective: {refusal.cause}")
            self._lacking.append(name)
            self._copy = None

    def close(self) -> None:
        _open_runs.discard(self._run)
        _loaded.get(_OWNER, {}).pop(self._run, None)

    def _can_be_copied(self, name: str) -> bool:
        """A library that a worker lacks has to be installed there."""
        return is_the_users(name) or isinstance(script_variables().get(name), type)

    def _copied(self) -> Copy:
        try:
            return copy_of(self.function, self._destination, self._lacking)
        except Exception as error:
            raise TypeError(UNPICKLABLE.format(error)) from error


class Task:
    """What an executor is given. Here it calls the objective, and it pickles as a ``Parcel``."""

    def __init__(self, shipment: Shipment, is_whole: bool) -> None:
        self._shipment = shipment
        self._is_whole = is_whole

    def __call__(self, x: Array, on_start: Callable[[], Any] | None = None) -> Any:
        if on_start is not None:
            on_start()
        return self._shipment.function(x)

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, tuple(self._shipment.parcel(self._is_whole))


class Parcel(NamedTuple):
    """A ``Task`` in another process. A call returns an evaluation, or a ``Refusal``."""

    owner: str
    run: str
    open_runs: set[str]
    copy: Copy | None
    version: int

    def __call__(self, x: Array, on_start: Callable[[], Any] | None = None) -> Any:
        try:
            function = self._function()
        except Exception as error:
            lacking = error.name if isinstance(error, ImportError) else None
            return Refusal(f"{type(error).__name__}: {error}", lacking, self.version)
        if function is None:
            return Refusal()
        if on_start is not None:
            on_start()
        return function(x)

    def _function(self) -> Callable[[Array], Any] | None:
        with _loading:
            copy = self.copy or _brought.pop(self.version, None)
            if self.run not in _loaded.get(self.owner, {}) and copy is not None:
                function = copy.load()
                earlier = _loaded.pop(self.owner, {})
                kept = {run: earlier[run] for run in earlier.keys() & self.open_runs}
                _loaded[self.owner] = kept | {self.run: function}
                if len(_loaded) > MAX_OWNERS:
                    del _loaded[next(iter(_loaded))]
            return _loaded.get(self.owner, {}).get(self.run)


def _bring(version: int, copy: Copy) -> None:
    _brought[version] = copy
