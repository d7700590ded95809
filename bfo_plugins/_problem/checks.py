"""Argument checks whose messages name the cause, and the limits of a run."""

import difflib
import inspect
import math
import sys
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

MAX_DIMENSION = 20_000
MAX_OBJECTIVES = 10
MAX_COLONY = 100_000
MAX_CELLS = 20_000_000  # colony size times dimension: 160 MB an array

DEFAULT_EVALS_PER_VARIABLE = 2_000
MIN_DEFAULT_EVALS = 10_000
MAX_DEFAULT_EVALS = 200_000


def number(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, *, above: bool = False
) -> float:
    """Return ``value`` if it is a finite number from ``low`` (or ``above`` it) to ``high``.

    Otherwise raise a ``ValueError`` that calls it ``name``.

    Example:
        >>> from bfo_plugins.toolkit import number
        >>> number("rate", 1, 0, 1)
        1.0
        >>> number("rate", 0, 0, 1, above=True)
        Traceback (most recent call last):
        ValueError: rate must be a number in (0, 1], not 0
    """
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not is_number or not low <= float(value) <= high or (above and value == low):
        raise ValueError(f"{name} must be a number in {_interval(low, high, above)}, not {value!r}")
    return float(value)


def _interval(low: float, high: float, above: bool) -> str:
    opening = "(" if above or low == -math.inf else "["
    closing = ")" if high == math.inf else "]"
    return f"{opening}{low:g}, {high:g}{closing}"


def whole(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """Return ``value`` if it is a whole number from ``low`` to ``high``; 2e4 counts as one.

    Otherwise raise a ``ValueError`` that calls it ``name``.

    Example:
        >>> from bfo_plugins.toolkit import whole
        >>> whole("n_steps", 2e4)
        20000
        >>> whole("n_steps", 2.5)
        Traceback (most recent call last):
        ValueError: n_steps must be a whole number of at least 1, not 2.5
    """
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not is_whole or isinstance(value, bool) or not low <= int(value) <= high:
        allowed = f"of at least {low}" if high == math.inf else f"in [{low}, {high}]"
        raise ValueError(f"{name} must be a whole number {allowed}, not {value!r}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """Return ``value`` if it is True or False, or raise an error that calls it ``name``.

    Example:
        >>> from bfo_plugins.toolkit import flag
        >>> flag("greedy", True)
        True
        >>> flag("greedy", "no")
        Traceback (most recent call last):
        ValueError: greedy must be True or False, not 'no'
    """
    if value not in (True, False):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def one_of(name: str, value: Any, *allowed: str) -> str:
    """Return ``value`` if it is among the ``allowed``, or raise an error that says ``name``.

    Example:
        >>> from bfo_plugins.toolkit import one_of
        >>> one_of("units", "range", "problem", "range")
        'range'
        >>> one_of("units", "metres", "problem", "range")
        Traceback (most recent call last):
        ValueError: Unknown units 'metres'. Available: problem, range.
    """
    if value not in allowed:
        raise ValueError(unknown(name, value, allowed))
    return str(value)


def unknown(kind: str, name: Any, known: Iterable[str]) -> str:
    """The message for a ``name`` of some ``kind`` that is not ``known``, with near matches.

    Example:
        >>> from bfo_plugins.toolkit import unknown
        >>> unknown("shape", "spirl", ["spiral", "line"])
        "Unknown shape 'spirl'. Did you mean 'spiral'? Available: line, spiral."
    """
    names = sorted(set(known))
    near = difflib.get_close_matches(str(name).lower(), names)
    hint = ""
    if near:
        hint = f" Did you mean {' or '.join(map(repr, near))}?"
    return f"Unknown {kind} {name!r}.{hint} Available: {', '.join(names)}."


def signature_of(function: Callable[..., Any]) -> inspect.Signature:
    """Python 3.14 would evaluate the annotations, whose names may be only for type checkers."""
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        return inspect.signature(function, annotation_format=Format.FORWARDREF)
    return inspect.signature(function)


def generator_of(seed: Any) -> np.random.Generator:
    """As ``default_rng``. A ``RandomState`` gives a seed, since its own stream cannot be split."""
    if isinstance(seed, np.random.RandomState):
        seed = seed.randint(2**31, size=4)
    return np.random.default_rng(seed)


def keywords(factory: Callable[..., Any]) -> dict[str, Any]:
    """The named parameters of ``factory``, a class or function, with their defaults.

    Example:
        >>> from bfo_plugins.toolkit import keywords
        >>> class Spiral:
        ...     def __init__(self, turns=3, *, clockwise=True, **others): ...
        >>> keywords(Spiral)
        {'turns': 3, 'clockwise': True}
    """
    return {
        name: parameter.default
        for name, parameter in signature_of(factory).parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }


def default_budget(n_var: int) -> int:
    """The evaluations that a run of ``n_var`` variables gets when the caller names no budget.

    Example:
        >>> from bfo_plugins.toolkit import default_budget
        >>> [default_budget(n_var) for n_var in (2, 30, 1000)]
        [10000, 60000, 200000]
    """
    return min(max(DEFAULT_EVALS_PER_VARIABLE * n_var, MIN_DEFAULT_EVALS), MAX_DEFAULT_EVALS)
