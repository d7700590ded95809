"""The table that ``verbose=True`` prints."""

from typing import Any

from pymoo.util.display.column import Column
from pymoo.util.display.single import SingleObjectiveOutput


class ColonyOutput(SingleObjectiveOutput):
    """pymoo's columns, with the mean step (a share of the range) and the colony's size.

    ``BFO`` prints it by default for one objective. Subclass it to add columns of your own.

    Example:
        >>> from pymoo.optimize import minimize
        >>> from pymoo.problems import get_problem
        >>> from bfo_pymoo import BFO, ColonyOutput
        >>> algorithm = BFO(output=ColonyOutput())
        >>> result = minimize(get_problem("sphere"), algorithm, ("n_gen", 2), seed=1, verbose=True)
        =====...
        n_gen | n_eval | f_avg | f_min | f_gap | step | colony
        =====...
            1 | ...
            2 | ...
    """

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
