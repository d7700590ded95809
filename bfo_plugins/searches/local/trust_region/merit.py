"""The merit, by which a descent compares points: the objective plus penalties for violations."""

from dataclasses import dataclass, field, replace

import numpy as np

from bfo_plugins import Points
from bfo_plugins.searches.local.sqp.differences import values_of
from bfo_plugins.toolkit import Array

LEAST_MARGIN = 1e-9  # of its variation over the region, so that rounding leaves a step feasible
PENALTY_OVER_MULTIPLIER = 2.0  # above 1, or the merit's minimum need not be feasible
CAUTION = 10.0  # times a price: more than an error can gain within the margin
LEAST_PRICE = 0.05  # of the objective's variation over the constraint's
PENALTY_DECAY = 0.5
MOST_GROWTH = 1e6  # of the penalties, in one step


@dataclass
class Merit:
    """The weights of the constraints, an item for each.

    Attributes:
        prices: by how much the objective would fall if the constraint were eased by 1.
        penalties: the cost of breaking it by 1.
        margins: how far inside it a point must lie to cost nothing.
    """

    prices: Array = field(default_factory=lambda: np.empty(0))
    penalties: Array = field(default_factory=lambda: np.empty(0))
    margins: Array = field(default_factory=lambda: np.empty(0))

    @staticmethod
    def neutral(n_constraints: int) -> "Merit":
        return Merit(*np.zeros((3, n_constraints)))

    def of(self, points: Points) -> Array:
        """Infinity for a failed evaluation."""
        merits = self.of_values(values_of(points))
        return np.where(np.isnan(merits), np.inf, merits)

    def of_values(self, values: Array) -> Array:
        """From the objective and the constraints side by side, for one point or for rows."""
        return values[..., 0] + self._penalty(values)

    def cautious(self) -> "Merit":
        """One by which no point within a margin beats a nearby one outside it."""
        return replace(self, penalties=CAUTION * self.prices)

    def set_margins(self, wanted: Array, variations: Array, slack: Array) -> None:
        """Each side of an equality gets at most half of its tolerance."""
        self.margins = np.minimum(wanted + LEAST_MARGIN * variations, slack / 2)

    def follow(self, multipliers: Array, is_feasible: bool, variations: Array) -> None:
        """Learn from a step's multipliers. The penalties may fall only slowly."""
        least = LEAST_PRICE * variations[0] / variations[1:]
        if is_feasible:  # a constraint that this step does not touch keeps its price
            self.prices = np.maximum(np.where(multipliers > 0, multipliers, self.prices), least)
        wanted = PENALTY_OVER_MULTIPLIER * np.maximum(multipliers, least)
        self.penalties = np.maximum(wanted, PENALTY_DECAY * self.penalties)

    def favour(self, after: Array, before: Array) -> None:
        """Raise the penalties until these values gain, if they are nearer to being feasible."""
        fall = self._penalty(before) - self._penalty(after)
        rise = after[0] - before[0]
        if 0 < fall < 2 * rise:
            self.penalties = self.penalties * min(2 * rise / fall, MOST_GROWTH)

    def _penalty(self, values: Array) -> Array:
        return np.maximum(values[..., 1:] + self.margins, 0.0) @ self.penalties
