"""A plugin package: one mechanism, and a preset that uses it."""

import numpy as np

from bfo_plugins import Preset, hookimpl


class Spiral:
    """Toward the best, turned aside at random by an amount that ``swirl`` sets."""

    def __init__(self, *, swirl: float = 1.0):
        self.swirl = swirl

    @hookimpl
    def bfo_direction(self, run):
        inward = run.leader.position - run.colony.position
        aside = run.rng.standard_normal(inward.shape)
        return unit(unit(inward) + self.swirl * unit(aside))


def unit(vectors):
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)


@hookimpl
def bfo_mechanisms():
    return {"direction": {"spiral": Spiral}}


@hookimpl
def bfo_presets():
    slots = {"direction": ("spiral", {"swirl": 2.0}), "step": "success-rate", "swim": "unlimited"}
    return {"whirlpool": Preset(description="Spirals in on the best", slots=slots, pop_size=10)}
