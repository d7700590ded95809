"""The losses of scipy's ``least_squares``: ρ(z) of a squared residual, and its two derivatives."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bfo_plugins._problem.checks import number, one_of
from bfo_plugins._problem.space import Array

Derivatives = tuple[Array, Array, Array]  # the loss, its first derivative and its second


def _linear(z: Array) -> Derivatives:
    return z, np.ones_like(z), np.zeros_like(z)


def _soft_l1(z: Array) -> Derivatives:
    rho = 2 * z / (np.sqrt(1 + z) + 1)  # 2 (√(1 + z) - 1), in a form that is accurate for small z
    return rho, (1 + z) ** -0.5, -0.5 * (1 + z) ** -1.5


def _huber(z: Array) -> Derivatives:
    root = np.sqrt(np.maximum(z, 1))
    rho = np.where(z <= 1, z, 2 * root - 1)
    second = np.where(z <= 1, 0, -0.5 / root**3)
    return rho, 1 / root, second


def _cauchy(z: Array) -> Derivatives:
    return np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2


def _arctan(z: Array) -> Derivatives:
    return np.arctan(z), 1 / (1 + z**2), -2 * z / (1 + z**2) ** 2


LOSSES: dict[str, Callable[[Array], Derivatives]] = {
    "linear": _linear,
    "soft_l1": _soft_l1,
    "huber": _huber,
    "cauchy": _cauchy,
    "arctan": _arctan,
}


class Loss:
    """A loss, by its name or as the user's function, for residuals in units of ``f_scale``."""

    def __init__(self, loss: Any, f_scale: float) -> None:
        if callable(loss):
            self.name = "custom"
            self._rho = loss
        else:
            self.name = one_of("loss", loss, *LOSSES)
            self._rho = LOSSES[loss]
        self.scale = number("f_scale", f_scale, above=True)

    def cost(self, residuals: Array) -> float:
        with np.errstate(all="ignore"):
            terms = self.softened(residuals)
            return float(terms @ terms) / 2

    def softened(self, residuals: Array) -> Array:
        """Terms whose squares add up to twice the cost."""
        if self.name == "linear":
            return residuals
        rho = self._rho((residuals / self.scale) ** 2)[0]
        return np.copysign(self.scale * np.sqrt(np.maximum(rho, 0)), residuals)

    def weights(self, residuals: Array) -> tuple[Array, Array]:
        """Of each row of the Jacobian, for the cost's slope and for its curvature (Triggs)."""
        z = (residuals / self.scale) ** 2
        _, first, second = self._rho(z)
        return first, np.sqrt(np.maximum(first + 2 * second * z, np.finfo(float).eps))
