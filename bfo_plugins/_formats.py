"""The version that each pickled state carries, and the way to open those of earlier releases."""

from collections.abc import Callable
from typing import Any

RELEASE = "0.5.0.dev0"
CHECKPOINT_FORMAT = 5

State = dict[str, Any]

# By the kind of state, the function that turns an earlier format into today's. `_stored` fills it.
READERS: dict[str, Callable[[State], State]] = {}


def stamped(state: State) -> State:
    return {"format": CHECKPOINT_FORMAT, **state}


def opened(kind: str, state: State) -> State:
    """Return a stored ``state`` in today's format, without the stamp."""
    if "format" not in state or checkpoint_format(state) < CHECKPOINT_FORMAT:
        state = READERS[kind](state)
    return {name: value for name, value in state.items() if name != "format"}


def checkpoint_format(state: State) -> int:
    """The format of a pickled ``state``, if this release can read it.

    Example:
        >>> from bfo_plugins.toolkit import checkpoint_format
        >>> checkpoint_format({"format": 2})
        2
        >>> checkpoint_format({"format": 99})
        Traceback (most recent call last):
        ValueError: This checkpoint has format 99, ... upgrade bfo-plugins
    """
    if state.get("format") not in range(1, CHECKPOINT_FORMAT + 1):
        raise ValueError(
            f"This checkpoint has format {state.get('format')}, and this release reads formats up "
            f"to {CHECKPOINT_FORMAT}: upgrade bfo-plugins"
        )
    return state["format"]
