"""Argument checks whose messages name the cause, and the limits of a run."""

import difflib
import inspect
import math
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any

CHECKPOINT_FORMAT = 3
MAX_DIMENSION = 20_000
MAX_OBJECTIVES = 10
MAX_COLONY = 100_000
MAX_CELLS = 20_000_000  # colony size times dimension: 160 MB an array


def number(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, *, above: bool = False
) -> float:
    """Return ``value`` if it is a finite number from ``low`` (or ``above`` it) to ``high``.

    Otherwise raise a ``ValueError`` that calls it ``name``.
    """
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not is_number or not low <= float(value) <= high or (above and value == low):
        opening = "(" if above or low == -math.inf else "["
        closing = ")" if high == math.inf else "]"
        raise ValueError(
            f"{name} must be a number in {opening}{low:g}, {high:g}{closing}, not {value!r}"
        )
    return float(value)


def whole(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """Return ``value`` if it is a whole number from ``low`` to ``high``; 2e4 counts as one.

    Otherwise raise a ``ValueError`` that calls it ``name``.
    """
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not is_whole or isinstance(value, bool) or not low <= int(value) <= high:
        allowed = f"of at least {low}" if high == math.inf else f"in [{low}, {high}]"
        raise ValueError(f"{name} must be a whole number {allowed}, not {value!r}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """Return ``value`` if it is True or False, or raise an error that calls it ``name``."""
    if value not in (True, False):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def one_of(name: str, value: Any, *allowed: str) -> str:
    """Return ``value`` if it is among the ``allowed``, or raise an error that says ``name``."""
    if value not in allowed:
        raise ValueError(unknown(name, value, allowed))
    return str(value)


def unknown(kind: str, name: Any, known: Iterable[str]) -> str:
    """The message for a ``name`` of some ``kind`` that is not ``known``, with near matches."""
    names = sorted(set(known))
    near = difflib.get_close_matches(str(name).lower(), names)
    hint = f" Did you mean {' or '.join(map(repr, near))}?" if near else ""
    return f"Unknown {kind} {name!r}.{hint} Available: {', '.join(names)}."


def keywords(factory: Callable[..., Any]) -> dict[str, Any]:
    """The named parameters of ``factory``, a class or function, with their defaults."""
    return {
        name: parameter.default
        for name, parameter in inspect.signature(factory).parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }


def checkpoint_format(state: dict[str, Any]) -> int:
    """The format of a pickled ``state``, if this release can read it."""
    if state.get("format") not in range(1, CHECKPOINT_FORMAT + 1):
        raise ValueError(
            f"This checkpoint has format {state.get('format')}, and this release reads formats up "
            f"to {CHECKPOINT_FORMAT}: upgrade bfo-plugins"
        )
    return state["format"]


def default_budget(n_var: int) -> int:
    """The evaluations that a run of ``n_var`` variables gets when the caller names no budget."""
    return min(max(2_000 * n_var, 10_000), 200_000)
