"""Bacterial Foraging Optimization as an Optuna sampler."""

from bfo_optuna._sampler import BFOSampler

__all__ = ["BFOSampler"]
