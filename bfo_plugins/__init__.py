"""Bacterial Foraging Optimization as a plugin framework."""

from bfo_plugins._colony import Colony, Moves, Restart
from bfo_plugins._engine import Batch, Engine
from bfo_plugins._hooks import PluginError
from bfo_plugins._minimize import minimize
from bfo_plugins._points import Points
from bfo_plugins._preset import Preset
from bfo_plugins._recipe import Recipe
from bfo_plugins._registry import available
from bfo_plugins._results import Best
from bfo_plugins._run import Run
from bfo_plugins._space import Space
from bfo_plugins.hookspecs import hookimpl

__version__ = "0.1.0"
__all__ = [
    "Batch",
    "Best",
    "Colony",
    "Engine",
    "Moves",
    "PluginError",
    "Points",
    "Preset",
    "Recipe",
    "Restart",
    "Run",
    "Space",
    "available",
    "hookimpl",
    "minimize",
]
