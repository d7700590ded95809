"""The format version that every pickled run carries."""

from typing import Any

FORMAT = 1


def stamped(state: dict[str, Any]) -> dict[str, Any]:
    return {"format": FORMAT, **state}


def unstamped(state: dict[str, Any]) -> dict[str, Any]:
    if state.get("format") != FORMAT:
        raise ValueError(
            f"This checkpoint has format {state.get('format')}, and this release reads format "
            f"{FORMAT}: upgrade bfo-plugins"
        )
    return {name: value for name, value in state.items() if name != "format"}
