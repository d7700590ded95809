"""The losses of scipy's ``least_squares``: ρ(z) of a squared residual, and its two derivatives."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bfo_plugins._state.checks import number, one_of
from bfo_plugins._state.space import Array


def _huber(z: Array) -> Any:
    root = np.sqrt(np.maximum(z, 1))
    return np.where(z <= 1, z, 2 * root - 1), 1 / root, np.where(z <= 1, 0, -0.5 / root**3)


LOSSES: dict[str, Callable[[Array], Any]] = {
    "linear": lambda z: (z, np.ones_like(z), np.zeros_like(z)),
    "soft_l1": lambda z: (2 * z / (np.sqrt(1 + z) + 1), (1 + z) ** -0.5, -0.5 * (1 + z) ** -1.5),
    "huber": _huber,
    "cauchy": lambda z: (np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2),
    "arctan": lambda z: (np.arctan(z), 1 / (1 + z**2), -2 * z / (1 + z**2) ** 2),
}


class Loss:
    def __init__(self, loss: Any, f_scale: float) -> None:
        self.name = "custom" if callable(loss) else one_of("loss", loss, *LOSSES)
        self._rho = loss if callable(loss) else LOSSES[loss]
        self.scale = number("f_scale", f_scale, above=True)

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
