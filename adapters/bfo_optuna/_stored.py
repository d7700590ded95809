"""Reads a ``BFOSampler`` as earlier releases pickled it."""

from typing import Any


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """In format 1 each name has an underscore. Formats 1 and 2 have no ``constraints_func``."""
    return {"constraints_func": None} | {name.lstrip("_"): one for name, one in state.items()}
