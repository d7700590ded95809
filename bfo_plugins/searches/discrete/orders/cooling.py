"""The temperature of an annealing that does not know its budget."""

from dataclasses import dataclass, field

import numpy as np

VIOLATION, OBJECTIVE = 0, 1  # the two parts of a result, of which the first decides if it differs

# Tuned on the scorecard's orders. Temperatures are shares of the median change that a move makes.
HOT = 0.15
COLD = 0.01
CYCLE_GROWTH = 1.6  # of the number of results
N_CHANGES = 100  # from which that median is taken


@dataclass
class Cooling:
    """The first cycle takes only better orders. Each later one is longer, and goes hot to cold.

    Attributes:
        cycle_start, cycle_end: in results.
        changes, usual_changes: for the violation and the objective, the first sizes of change, and
            their median.
    """

    n_results: int = 0
    cycle_start: int = 0
    cycle_end: int = 0
    changes: list[list[float]] = field(default_factory=lambda: [[], []])
    usual_changes: list[float] = field(default_factory=lambda: [0.0, 0.0])

    @property
    def has_ended(self) -> bool:
        return self.n_results >= self.cycle_end

    def reheat(self) -> None:
        self.cycle_start = self.n_results
        self.cycle_end = round(CYCLE_GROWTH * self.n_results)

    def note_change(self, part: int, change: float) -> None:
        changes = self.changes[part]
        if change and len(changes) < N_CHANGES:
            changes.append(abs(change))
            self.usual_changes[part] = float(np.median(changes))

    def accepts(self, part: int, rise: float, rng: np.random.Generator) -> bool:
        """Metropolis' rule: with a probability of exp(-rise / temperature)."""
        if not self.cycle_start or not self.usual_changes[part]:
            return False
        share = (self.n_results - self.cycle_start) / (self.cycle_end - self.cycle_start)
        temperature = self.usual_changes[part] * HOT * (COLD / HOT) ** min(share, 1.0)
        return rise < temperature * rng.standard_exponential()
