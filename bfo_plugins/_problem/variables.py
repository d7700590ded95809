"""The kinds of variable that ``optimize`` and ``suggest`` take."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bfo_plugins._problem.checks import flag, number, whole

MAX_LABELS = 20_000


@dataclass(frozen=True)
class Real:
    """A real number from ``lower`` to ``upper``.

    Attributes:
        lower, upper: its range. With a ``guess``, None leaves a side open.
        log: search it on a logarithmic scale, as suits a positive range of several decades.
        step: it takes only the values ``lower``, ``lower + step`` and so on.
        guess: the value to try first. It sets the scale if the range is open, or far wider than it.

    Example:
        >>> from bfo_plugins import Real, optimize
        >>> variables = {"dose": Real(0, 1, step=0.1), "time": Real(0, None, guess=5)}
        >>> def error(design):
        ...     return (design["dose"] - 0.32) ** 2 + (design["time"] - 40) ** 2
        >>> best = optimize(error, variables, max_evals=80, seed=1).x
        >>> best["dose"], round(best["time"])
        (0.3, 40)
    """

    lower: float | None = None
    upper: float | None = None
    _: KW_ONLY
    log: bool = False
    step: float | None = None
    guess: float | None = None

    def __post_init__(self) -> None:
        _check_a_range(self)
        if self.step is not None:
            number("step", self.step, above=True)


@dataclass(frozen=True)
class Integer:
    """A whole number from ``lower`` to ``upper``, both included.

    Attributes:
        lower, upper, log, step, guess: as for ``Real``.

    Example:
        >>> from bfo_plugins import Integer, optimize
        >>> optimize(lambda d: abs(d["teeth"] - 17.2), {"teeth": Integer(8, 40)}, max_evals=30).x
        {'teeth': 17}
    """

    lower: int | None = None
    upper: int | None = None
    _: KW_ONLY
    log: bool = False
    step: int = 1
    guess: int | None = None

    def __post_init__(self) -> None:
        _check_a_range(self)
        whole("step", self.step)
        for name in ("lower", "upper", "guess"):
            value = getattr(self, name)
            if value is not None and math.isfinite(value) and value != round(value):
                raise ValueError(f"An Integer's {name} must be a whole number, not {value!r}")


@dataclass(frozen=True)
class Choice:
    """One of some ``labels``, which have no order.

    Attributes:
        labels: texts, numbers or any other objects. A design holds the label itself.
        guess: the label to try first.

    Example:
        >>> from bfo_plugins import Choice, optimize
        >>> prices = {"steel": 3, "oak": 2, "glass": 5}
        >>> optimize(lambda d: prices[d["top"]], {"top": Choice(prices)}, max_evals=9).x
        {'top': 'oak'}
    """

    labels: Any
    _: KW_ONLY
    guess: Any = None

    def __post_init__(self) -> None:
        given = self.labels
        if isinstance(given, str | bytes) or not isinstance(given, Iterable):
            raise TypeError(f"Choice takes a list of labels, as in Choice([{given!r}, ...])")
        labels = [as_python(label) for label, _ in zip(given, range(MAX_LABELS + 1), strict=False)]
        if not 1 <= len(labels) <= MAX_LABELS:
            raise ValueError(f"A Choice needs from 1 to {MAX_LABELS} labels")
        if isinstance(given, set | frozenset):  # whose order differs from one process to the next
            labels.sort(key=repr)
        texts = [(type(label), label) for label in labels if isinstance(label, str | int | float)]
        if len(set(texts)) < len(texts):
            raise ValueError(f"A Choice has one of its labels twice: {labels!r:.200}")
        object.__setattr__(self, "labels", tuple(labels))
        if self.guess is not None and index_of(self.guess, self.labels) is None:
            raise ValueError(f"The guess {self.guess!r} is none of the labels {labels!r:.200}")


def as_python(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def index_of(value: Any, labels: tuple[Any, ...]) -> int | None:
    """That of an equal label. One of its own type goes first, since 1 equals True."""
    value = as_python(value)
    equal = [i for i, label in enumerate(labels) if label is value or _are_equal(label, value)]
    alike = [i for i in equal if type(labels[i]) is type(value)]
    return next(iter(alike + equal), None)


def sides_of(lower: Any, upper: Any, what: str) -> tuple[float, float]:
    """Two limits as numbers, with infinity for None. Errors call them those of ``what``."""
    sides = []
    for name, value, if_open in (("lower", lower, -math.inf), ("upper", upper, math.inf)):
        if value is None or (isinstance(value, float) and value == if_open):
            sides.append(if_open)
        else:
            sides.append(number(f"The {name} limit of {what}", value, -math.inf))
    if sides[0] > sides[1]:
        raise ValueError(f"The limits of {what} are reversed: {lower!r} is above {upper!r}")
    return sides[0], sides[1]


def _are_equal(label: Any, value: Any) -> bool:
    try:
        return bool(np.all(label == value)) and np.shape(label) == np.shape(value)
    except (TypeError, ValueError):  # arrays of other shapes, or pandas' NA
        return False


def _check_a_range(variable: Real | Integer) -> None:
    lower, upper = sides_of(variable.lower, variable.upper, "a variable")
    if variable.guess is not None:
        number("The guess", variable.guess, lower, upper)
    elif math.isinf(upper - lower):
        raise ValueError(f"A variable with an open side needs a guess, unlike {variable}")
    if not flag("log", variable.log):
        return
    is_open_toward_zero = variable.lower is None and getattr(variable, "step", None) is None
    if lower <= 0 and not (is_open_toward_zero and (variable.guess or 0) > 0):
        raise ValueError(f"A logarithmic variable needs a lower limit above 0, unlike {variable}")
