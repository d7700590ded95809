"""An exception, in a form that can cross between processes."""

import contextlib
import pickle
import traceback
from inspect import isfunction
from typing import Any

import cloudpickle


class Raised:
    """An exception with its traceback as text. One that cannot be sent becomes a RuntimeError."""

    def __init__(self, error: BaseException) -> None:
        self.error = error
        self.trace = "".join(traceback.format_exception(error))

    def __getstate__(self) -> tuple[bytes, str]:
        # By name first: a copy of a script's class would not be the one that its `except` names.
        for dumps in (pickle.dumps, cloudpickle.dumps):
            with contextlib.suppress(Exception):
                return dumps(_without_its_init(self.error)), self.trace
        return b"", self.trace

    def __setstate__(self, state: tuple[bytes, str]) -> None:
        sent, self.trace = state
        try:
            self.error = pickle.loads(sent)
        except Exception:
            self.error = RuntimeError(self.trace.strip().splitlines()[-1])
        self.error.__cause__ = RuntimeError(f"It was raised in a worker:\n{self.trace}")


class _Parts:
    """Pickles as an exception that is put together with no call of its ``__init__``."""

    def __init__(self, error: BaseException) -> None:
        self.error = error

    def __reduce__(self) -> tuple[Any, ...]:
        return _put_together, (type(self.error), self.error.args), vars(self.error)


def _without_its_init(error: BaseException) -> object:
    """Pickle would call the class with ``args``, which a user's ``__init__`` seldom takes."""
    has_its_own_way = type(error).__reduce__ is not BaseException.__reduce__
    return _Parts(error) if isfunction(type(error).__init__) and not has_its_own_way else error


def _put_together(kind: type[BaseException], args: tuple[Any, ...]) -> BaseException:
    return kind.__new__(kind, *args)
