"""The one test of whether two evaluations of a point differ by noise, or only by rounding."""

import numpy as np

from bfo_plugins.models import Array

LAST_DIGITS = 1e-13  # of a value, which floating point itself may blur
ROUNDING = 1e-9  # of an output's spread, or of its value if that is less
# Near 0, rounding errors are large beside the value. These are shares of the spread. A constraint
# is near 0 as the difference of two large numbers, and an objective often as a square.
OBJECTIVE_DUST = 1e-22
CONSTRAINT_DUST = 1e-13


def spread_of(outputs: Array) -> Array:
    """By how much each column usually lies above its least: a median, which no huge value spoils.

    It is infinity for a column that never varies.
    """
    spreads = np.full(outputs.shape[1], np.inf)
    for column, values in enumerate(outputs.T):
        distinct = np.unique(values)
        if len(distinct) > 1:
            spreads[column] = np.median(distinct[1:] - distinct[0])
    return spreads


def differ_by_noise(outputs: Array, repeats: Array, spread: Array, is_objective: Array) -> Array:
    """Row by row. ``is_objective`` flags columns; the others are constraints. NaN says nothing."""
    sizes = np.abs(outputs)
    dust = np.where(is_objective, OBJECTIVE_DUST, CONSTRAINT_DUST)
    tolerance = LAST_DIGITS * sizes + ROUNDING * np.minimum(sizes, spread)
    tolerance += dust * np.where(spread < np.inf, spread, 0.0)
    has_changed = np.abs(repeats - outputs) > tolerance
    return np.asarray(has_changed.any(axis=1))
