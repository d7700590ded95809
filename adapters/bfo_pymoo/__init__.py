"""Bacterial Foraging Optimization as a pymoo algorithm."""

from bfo_pymoo._algorithm import BFO

__all__ = ["BFO"]
