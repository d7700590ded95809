"""Scales other than the linear one. Each is a rising curve, for some variables side by side."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# A range is too wide for a linear axis if its upper bound is this many times its positive lower
# one, or its width this many times the guess.
MANY_DECADES = 1e4
# Around a guess, half of the axis lies within a factor of seven, and it ends at a factor of 1e13.
SLOPE = 3.0
BEND = 0.9
FARTHEST = 1e300  # an open side ends here at the latest, so that its width stays finite
LINEAR_BELOW = 100  # the scale turns linear at the guess divided by this


def size_of(guess: Array) -> Array:
    """The scale that a ``guess`` suggests. One of 0 suggests none, and gets 1."""
    return np.where(guess == 0, 1.0, np.abs(guess))


class Scale(Protocol):
    """``forward`` takes variables to the scale, and ``back`` is its inverse."""

    def forward(self, x: Array) -> Array: ...

    def back(self, t: Array) -> Array: ...


class Logarithmic:
    """Each decade takes the same share of the axis."""

    def forward(self, x: Array) -> Array:
        return np.log(x)

    def back(self, t: Array) -> Array:
        return np.exp(t)


class Stretched:
    """Logarithmic over the lower decades, and linear over the highest (softplus)."""

    def __init__(self, lower: Array, upper: Array) -> None:
        # Where one part gives way to the other, so that each takes about half of the axis.
        self._transition = upper / (np.log(upper) - np.log(lower))

    def forward(self, x: Array) -> Array:
        z = x / self._transition
        return z + np.log(-np.expm1(-z))

    def back(self, t: Array) -> Array:
        return self._transition * np.logaddexp(t, 0.0)


class AroundAGuess:
    """From -1 to 1 with the guess at 0: logarithmic either side of zero, and linear across it.

    A variable that is flagged ``positive`` is logarithmic throughout. One with a ``measured`` unit,
    which is NaN for the others, is linear within that of the guess, and logarithmic beyond.
    """

    def __init__(self, guess: Array, positive: Array, measured: Array) -> None:
        by_the_guess = np.where(guess == 0, 1.0, np.abs(guess) / LINEAR_BELOW)
        self._unit = np.where(np.isnan(measured), by_the_guess, measured)
        self._origin = np.where(np.isnan(measured), 0.0, guess)
        self._positive = positive
        self._centre = self._signed_log(guess)

    def forward(self, x: Array) -> Array:
        v = self._signed_log(x) - self._centre
        return 2 * v / (SLOPE + np.sqrt(SLOPE**2 + 4 * BEND * v**2))

    def back(self, t: Array) -> Array:
        v = self._centre + SLOPE * t / (1 - BEND * t**2)
        return self._origin + self._unit * np.where(self._positive, np.exp(v), np.sinh(v))

    def ends(self) -> tuple[Array, Array]:
        """The least and the greatest values on the scale."""
        with np.errstate(over="ignore"):
            first, last = np.clip(self.back(np.array([[-1.0], [1.0]])), -FARTHEST, FARTHEST)
        return first, last

    def _signed_log(self, x: Array) -> Array:
        z = np.clip((x - self._origin) / self._unit, -FARTHEST, FARTHEST)
        logarithm = np.log(np.where(self._positive, z, 1.0))
        return np.where(self._positive, logarithm, np.arcsinh(z))


class Curve:
    """Some variables on one scale, with their bounds at 0 and 1 of their coordinates."""

    def __init__(self, scale: Scale, variables: Array, lower: Array, upper: Array) -> None:
        self.scale = scale
        self.variables = variables
        self._lower = lower
        self._upper = upper
        self._first = scale.forward(lower)
        self._length = scale.forward(upper) - self._first

    def values(self, share: Array) -> Array:
        """The variables at this ``share`` of their axes. The ends give the bounds exactly."""
        x = self.scale.back(self._first + share * self._length)
        x = np.where(share >= 1, self._upper, x)
        return np.where(share <= 0, self._lower, x)

    def shares(self, x: Array) -> Array:
        """The inverse of ``values``."""
        return np.clip((self.scale.forward(x) - self._first) / self._length, 0.0, 1.0)
