"""The table that ``verbose=True`` prints."""

from typing import Any

from pymoo.util.display.column import Column
from pymoo.util.display.single import SingleObjectiveOutput


class ColonyOutput(SingleObjectiveOutput):
    """pymoo's columns, with the mean step (a share of the range) and the colony's size."""

    def __init__(self) -> None:
        super().__init__()
        self.step = Column("step")
        self.colony = Column("colony", width=6)

    def initialize(self, algorithm: Any) -> None:
        super().initialize(algorithm)
        self.columns += [self.step, self.colony]

    def update(self, algorithm: Any) -> None:
        super().update(algorithm)
        self.step.set(algorithm.engine.step_size or None)
        self.colony.set(len(algorithm.pop))
