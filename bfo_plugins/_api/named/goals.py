"""What is wanted of the outputs: which to minimise or maximise, and the limits on them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from bfo_plugins._problem.space import Array, Space
from bfo_plugins._problem.values import as_list
from bfo_plugins._problem.variables import sides_of
from bfo_plugins._running.constraints import Constraint

UNNAMED = "f"  # the output of a function that returns one number
ROUNDING = 1e-15  # of a limit

Sides = tuple[float, float]


def objectives_of(minimize: Any, maximize: Any) -> dict[str, int]:
    """By name, 1 to minimise and -1 to maximise."""
    objectives = {}
    for keyword, given, sign in (("minimize", minimize, 1), ("maximize", maximize, -1)):
        for name in as_list(given):
            if not isinstance(name, str) or not name:
                raise TypeError(f"{keyword} takes an output's name, or a list, not {given!r:.80}")
            if name in objectives:
                raise ValueError(f"The output {name!r} is named twice as an objective")
            objectives[name] = sign
    return objectives or {UNNAMED: 1}


def limits_of(limits: Any) -> dict[str, Sides]:
    """By name, the lower and the upper limit, which are infinite where open."""
    if limits is None:
        return {}
    if not isinstance(limits, Mapping):
        raise TypeError(
            f'limits must be a dict, such as {{"gain": (75, None)}}, not {limits!r:.80}'
        )
    found = {}
    for name, pair in limits.items():
        if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
            raise TypeError(
                f"The limits of {name!r} must be a pair, such as (75, None) for at least 75, or "
                f"(None, 75) for at most that; not {pair!r:.80}"
            )
        sides = sides_of(pair[0], pair[1], repr(name))
        if sides != (-math.inf, math.inf):
            found[str(name)] = sides
    return found


def size_of_a_limit(limit: float, sides: Sides) -> float:
    """The unit in which it is broken. One of 0 takes that of its other side, or else 1."""
    sizes = [abs(side) for side in (limit, *sides) if side and math.isfinite(side)]
    return sizes[0] if sizes else 1.0


class Limit(Constraint):
    """The limits on one output. The engine sees each in units of its own size."""

    def __init__(self, output: str, sides: Sides, space: Space) -> None:
        super().__init__(Bounds(*sides), space)
        self.output = output
        self.width = 1
        self._has_whole_parts = bool(space.discrete.all())  # a real one can keep a limit strictly
        self._sizes = [size_of_a_limit(side, sides) for side in sides if math.isfinite(side)]

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"output": self.output}

    def values(self, x: Array) -> None:
        """It has none until the outputs have come."""

    def values_for(self, output: float) -> Array | None:
        """None if that is a failure. Infinity on an open side keeps the limit, by its size."""
        if math.isfinite(output):
            kept = min(max(output, self.lower[0]), self.upper[0])
            # Whole parts can meet a limit exactly, and yet 3 * 0.1 is just over 0.3.
            is_rounding = self._has_whole_parts and abs(kept - output) <= ROUNDING * abs(kept)
            return np.array([kept if is_rounding else output])
        if output == self.upper[0]:
            return self.lower + self._sizes[0]
        return self.upper - self._sizes[0] if output == self.lower[0] else None

    def split(self, rows: Sequence[Array | None]) -> tuple[Array, Array, Array]:
        g, h, kept = super().split(rows)
        g_units, h_units = self.units()
        return g / g_units, h / h_units, kept

    def names(self, own_name: str) -> tuple[list[str], list[str]]:
        return super().names(self.output)

    def units(self) -> tuple[list[float], list[float]]:
        is_an_equality = self.lower[0] == self.upper[0]
        return ([], self._sizes[:1]) if is_an_equality else (self._sizes, [])
