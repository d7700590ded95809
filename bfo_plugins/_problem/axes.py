"""A named variable beside the number that stands for it in the engine, its *coordinate*.

That of a plain real variable is its value. That of an integer, or of a variable with a step, counts
the steps. That of a choice is its label's place in the list. These are the engine's variables,
which its ``Space`` maps on to the unit cube.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np

from bfo_plugins._problem.variables import Choice, Integer, Real, as_python, index_of, sides_of

DIGITS = 15  # all that a float surely holds
ON_A_STEP = 1e-9  # of a step
NEARLY_ZERO = 1e-3  # of a range
KINDS = ("real", "integer", "choice", "fixed")


@dataclass(frozen=True)
class Axis:
    """One variable. A fixed one has its value as its only label, and no coordinate.

    Attributes:
        lower, upper: in the user's units; infinite where open.
        origin: the value at a count of 0 steps. It is near 0, so that a count is in proportion to
            its value, as a guess and a logarithmic scale need.
        guess: as a coordinate.
    """

    name: str
    kind: str
    lower: float = 0.0
    upper: float = 0.0
    log: bool = False
    step: float | None = None
    origin: float = 0.0
    labels: tuple[Any, ...] = ()
    guess: float | None = None

    @property
    def is_whole(self) -> bool:
        """Whether its coordinate is."""
        return self.kind == "choice" or self.step is not None

    @property
    def bounds(self) -> tuple[float, float]:
        """Of the coordinate."""
        if self.kind == "choice":
            return 0, len(self.labels) - 1
        if self.step is None:
            return self.lower, self.upper
        lower, upper = self.coordinate_of(self.lower), self.coordinate_of(self.upper)
        return float(np.ceil(lower - ON_A_STEP)), float(np.floor(upper + ON_A_STEP))

    @property
    def start(self) -> float:
        """The guess, or else a coordinate in the middle that does not suggest a tiny scale."""
        if self.guess is not None:
            return self.guess
        lower, upper = self.bounds
        middle = math.sqrt(lower) * math.sqrt(upper) if self.log else lower / 2 + upper / 2
        if not self.log and abs(middle) < NEARLY_ZERO * (upper - lower):
            middle = upper / 4
        return round(middle) if self.is_whole else middle

    def value_of(self, coordinate: float) -> Any:
        if self.labels:
            return self.labels[int(coordinate)]
        if self.step is None:
            return float(coordinate)
        value = _decimal(self.origin) + int(coordinate) * _decimal(self.step)
        if self.kind == "integer":
            return int(value)
        if abs(value) < ON_A_STEP * self.step:  # a step such as a third has no exact decimal
            value = Decimal(0)
        return min(max(float(f"{value:.{DIGITS}g}"), self.lower), self.upper)

    def coordinate_of(self, value: float) -> float:
        """Of a number. It is neither rounded to a step, nor kept within the range."""
        if self.step is None or math.isinf(value):
            return value
        return float((_decimal(value) - _decimal(self.origin)) / _decimal(self.step))

    def described(self) -> dict[str, Any]:
        """As plain data, which is the same in every process. The guess is no part of it."""
        description = asdict(replace(self, labels=()))
        del description["guess"]
        return description | {"labels": [text_of(label) for label in self.labels]}

    @staticmethod
    def of_a_description(description: Mapping[str, Any]) -> "Axis":
        """It raises a ``KeyError``, ``TypeError`` or ``ValueError`` if that is damaged."""
        numbers = {key: float(description[key]) for key in ("lower", "upper", "origin")}
        step = None if description["step"] is None else float(description["step"])
        name, kind, labels = description["name"], description["kind"], description["labels"]
        if not name or kind not in KINDS or bool(labels) != (kind in ("choice", "fixed")):
            raise ValueError(f"the variable {name!r}")
        return Axis(
            str(name), kind, step=step, labels=tuple(labels), log=False, guess=None, **numbers
        )


def axes_of(variables: Any) -> list[Axis]:
    if not isinstance(variables, Mapping):
        raise TypeError(
            f'variables must be a dict, such as {{"width": (0, 1)}}, not {variables!r:.80}'
        )
    axes = []
    for name, given in variables.items():
        if not isinstance(name, str) or not name.strip():
            raise TypeError(f"The name of a variable must be a text, not {name!r}")
        try:
            axes.append(_axis_of(name, given))
        except (TypeError, ValueError) as error:
            raise type(error)(f"The variable {name!r}: {error}") from None
    if all(axis.kind == "fixed" for axis in axes):
        raise ValueError("There is nothing to vary: give a pair, a Real, an Integer or a Choice")
    return axes


def text_of(label: Any) -> Any:
    """A number or a text that stands for it in a file, with no address in memory."""
    if label is None or type(label) in (bool, int, str):
        return label
    if type(label) is float:
        return label if math.isfinite(label) else str(label)
    text = str(label)
    return getattr(label, "__name__", type(label).__name__ if " at 0x" in text else text)


def _axis_of(name: str, given: Any) -> Axis:
    if isinstance(given, tuple | list | np.ndarray | range | set) and not _is_a_pair(given):
        raise TypeError(f"give a pair of limits, or else Choice({given!r:.60})")
    if any(given is kind for kind in (Real, Integer, Choice)):
        raise TypeError(f"give {given.__name__}(...) and not the class")
    if _is_a_pair(given):
        given = Real(*map(as_python, given))
    if isinstance(given, Choice):
        guess = None if given.guess is None else index_of(given.guess, given.labels)
        return Axis(name, "choice", labels=given.labels, guess=guess)
    if isinstance(given, Real | Integer):
        return _axis_of_a_range(name, given)
    return Axis(name, "fixed", labels=(as_python(given),))


def _axis_of_a_range(name: str, given: Real | Integer) -> Axis:
    lower, upper = sides_of(given.lower, given.upper, "a variable")
    kind = "real" if isinstance(given, Real) else "integer"
    if given.step is None:
        return Axis(name, kind, lower, upper, bool(given.log), guess=given.guess)
    step = float(given.step)
    anchor = next((side for side in (lower, upper) if math.isfinite(side)), 0.0)
    count = max(round(anchor / step), 1) if given.log else round(anchor / step)
    origin = float(_decimal(anchor) - count * _decimal(step))
    axis = Axis(name, kind, lower, upper, bool(given.log), step, origin)
    if given.guess is None:
        return axis
    return replace(axis, guess=float(np.clip(round(axis.coordinate_of(given.guess)), *axis.bounds)))


def _is_a_pair(given: Any) -> bool:
    if not isinstance(given, tuple | list | np.ndarray) or np.shape(given) != (2,):
        return False
    return all(type(as_python(side)) in (int, float, type(None)) for side in given)


def _decimal(value: float) -> Decimal:
    """As it is written, so that three steps of 0.1 are 0.3."""
    return Decimal(repr(float(value)))
