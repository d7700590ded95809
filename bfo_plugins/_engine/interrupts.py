"""Holds Ctrl-C back while results are being filed, so that none is left half told."""

import _signal  # type: ignore[import-not-found]  # `signal` wraps it in enums, at many times the cost
import threading
from typing import Any


class _Uninterrupted:
    """A context that delays the first Ctrl-C to its end. A second one acts at once."""

    def __init__(self) -> None:
        self._depth = 0
        self._handler: Any = None
        self._held: tuple[Any, ...] | None = None

    def __enter__(self) -> None:
        if threading.get_ident() == threading.main_thread().ident:
            if not self._depth and callable(_signal.getsignal(_signal.SIGINT)):
                self._handler = _signal.signal(_signal.SIGINT, self._hold)
            self._depth += 1

    def __exit__(self, *error: object) -> None:
        if threading.get_ident() != threading.main_thread().ident:
            return
        self._depth -= 1
        if not self._depth and self._handler is not None:
            handler = self._handler
            self._handler = None
            _signal.signal(_signal.SIGINT, handler)
            held = self._held
            self._held = None
            if held:
                handler(*held)

    def _hold(self, *arguments: Any) -> None:
        if self._held and self._handler:
            self._held = None
            self._handler(*arguments)
        self._held = arguments


uninterrupted = _Uninterrupted()
