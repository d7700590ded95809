"""What a worker of our pool does: it takes on its owner's setting, and then answers calls."""

import contextlib
import gc
import io
import multiprocessing
import pickle
import random
import sys
from multiprocessing.reduction import ForkingPickler
from typing import Any, NamedTuple

import numpy as np

from bfo_plugins.toolkit._copies import GENERATORS, Copy
from bfo_plugins.toolkit._raised import Raised
from bfo_plugins.toolkit._script import Script, become_the_script, script_variables

# What a worker sends.
BEGUN = "begun"
RETURNED = "returned"
RAISED = "raised"

UNGUARDED = (
    "Importing your code in a worker starts workers again. Put each run that has workers or a "
    'timeout under `if __name__ == "__main__":`'
)


class Briefing(NamedTuple):
    """What a worker is told first. ``preparation`` is a function for it to call."""

    number: int
    script: Script | None
    argv: list[str]
    authkey: bytes  # for the proxies of a multiprocessing.Manager
    numpy_errors: Any
    numpy_random: Any
    preparation: Copy | None


class _ThisWorker:
    """Its attributes keep these values in a process that is no worker.

    Attributes:
        number: its place among all that its owner has started. The first continues the owner's
            random numbers, so that a run with only a timeout is like one without.
        prepared: the script's variables that its preparation has named or set.
        generators: the random generators that have not been used here, each with its pickle.
    """

    connection: Any = None
    number = 0
    is_in_a_call = False
    prepared: frozenset[str] = frozenset()
    generators: list[tuple[Any, bytes]] | None = None


_this = _ThisWorker()


def serve(connection: Any, message: bytes) -> None:
    """Answer each call until an empty message comes. If it cannot start, it answers with why."""
    _this.connection = connection
    failure = None
    try:
        _take_on(pickle.loads(message))
    except BaseException as error:
        failure = ForkingPickler.dumps((RAISED, Raised(error)))
    while message := connection.recv_bytes():
        answer = failure or _answer(message)
        _flush_the_scripts_files()
        connection.send_bytes(answer)
        _this.is_in_a_call = False
        _reseed_used_generators()


def _take_on(briefing: Briefing) -> None:
    _this.number = briefing.number
    sys.argv = briefing.argv
    multiprocessing.current_process().authkey = briefing.authkey
    become_the_script(briefing.script)
    np.seterr(**briefing.numpy_errors)
    np.random.set_state(briefing.numpy_random)  # noqa: NPY002
    if briefing.number:
        _reseed(np.random.mtrand._rand)
    if briefing.preparation is not None:
        before = dict(script_variables())
        briefing.preparation.load()()
        after = script_variables().items()
        sent = briefing.preparation.scalars
        _this.prepared = frozenset(
            name
            for name, value in after
            if (name not in sent or value is not sent[name]) and value is not before.get(name)
        )


def _answer(message: bytes) -> Any:
    try:
        function, arguments = ForkingPickler.loads(message)
        return ForkingPickler.dumps((RETURNED, function(*arguments)))
    except BaseException as error:
        return ForkingPickler.dumps((RAISED, Raised(error)))


def _flush_the_scripts_files() -> None:
    """A timeout in a later call would kill this process with their buffers."""
    for value in list(script_variables().values()):
        if issubclass(type(value), io.IOBase):
            with contextlib.suppress(OSError, ValueError):  # it has been closed
                value.flush()


def call(copy: Copy) -> Any:
    """Call the function in the ``copy``, which has no arguments."""
    function = copy.load(spared=_this.prepared)
    report_the_start()
    return function()


def report_the_start() -> None:
    """Tell the owner that the user's function has been loaded, and is about to be called."""
    if _this.generators is None:
        _this.generators = _random_generators() if _this.number else []
    _this.is_in_a_call = True
    _this.connection.send((BEGUN, None))


def _random_generators() -> list[tuple[Any, bytes]]:
    """Return all of this process, wherever the user keeps them, each with its pickle."""
    return [(one, pickle.dumps(one)) for one in gc.get_objects() if type(one) in GENERATORS]


def refuse_workers_while_loading() -> None:
    if _this.connection is not None and not _this.is_in_a_call:
        raise RuntimeError(UNGUARDED)


def _reseed_used_generators() -> None:
    """Make each worker draw other noise, although all began with the same random generators.

    This waits for a generator's first use, which may make data that all workers must agree on. One
    that is only ever copied, as scikit-learn does, is never reseeded.
    """
    for entry in list(_this.generators or ()):
        generator, state = entry
        if pickle.dumps(generator) != state:
            _reseed(generator)
            _this.generators = [one for one in _this.generators or () if one is not entry]


def _reseed(generator: Any) -> None:
    seed = [int(generator.random() * 2**32), _this.number]
    if isinstance(generator, random.Random):
        generator.seed(str(seed))
    else:
        bits = getattr(generator, "bit_generator", None) or generator._bit_generator
        bits.state = type(bits)(seed).state
