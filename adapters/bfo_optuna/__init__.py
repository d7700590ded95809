"""Bacterial Foraging Optimization as an Optuna sampler."""

from bfo_optuna._sampler import BFOSampler

__all__ = ["BFOSampler"]

# A pickle names a class by its module, and must not depend on where the class is written.
BFOSampler.__module__ = __name__
