"""Bacterial Foraging Optimization as a pymoo algorithm."""

from bfo_pymoo._algorithm import BFO
from bfo_pymoo._output import ColonyOutput
from bfo_pymoo._termination import DefaultTermination, TargetTermination

__all__ = ["BFO", "ColonyOutput", "DefaultTermination", "TargetTermination"]

# A pickle names a class by its module, and must not depend on where the class is written.
BFO.__module__ = ColonyOutput.__module__ = __name__
DefaultTermination.__module__ = TargetTermination.__module__ = __name__
