"""The box around the best point within which the model is trusted. It follows the real results."""

from dataclasses import dataclass

import numpy as np

from bfo_plugins._problem.space import NEAR_THE_GUESS, Array, Space

# Half-widths, as shares of each range.
FIRST_RADIUS = 0.3
WIDEST = 0.5
NARROWEST = 2e-3
GROWTH = 1.3
# It halves after a failure for every few variables, within these limits.
VARIABLES_PER_FAILURE = 3
PATIENCE = (4, 15)


@dataclass
class Region:
    """It grows with each gain, and halves after some failures in a row, as in Regis's DYCORS.

    Attributes:
        n_failures: the results since the last gain.
    """

    radius: float = FIRST_RADIUS
    n_failures: int = 0

    def note(self, has_gained: bool, n_var: int) -> None:
        if has_gained:
            self.radius = min(GROWTH * self.radius, WIDEST)
            self.n_failures = 0
            return
        self.n_failures += 1
        if self.n_failures % np.clip(n_var // VARIABLES_PER_FAILURE, *PATIENCE) == 0:
            self.radius /= 2

    def widths(self, space: Space) -> Array:
        """How far it reaches along each coordinate. A guessed axis is absurdly long."""
        is_guessed = space.coordinates_of(space.guessed[None])[0]
        return self.radius * np.where(is_guessed, NEAR_THE_GUESS, 1.0)

    def corners(self, space: Space, centre: Array) -> tuple[Array, Array]:
        """The box always holds an integer's next values, and every value of a categorical."""
        widths = self.widths(space)
        lower, upper = centre - widths, centre + widths
        if not (space.all_real or space.is_order):
            x = space.decode(centre[None])
            below, above = space.encode(np.vstack([x - space.discrete, x + space.discrete]))
            lower, upper = np.minimum(lower, below), np.maximum(upper, above)
        for block in space.choices:
            lower[block], upper[block] = 0.0, 1.0
        return np.maximum(lower, 0.0), np.minimum(upper, 1.0)
