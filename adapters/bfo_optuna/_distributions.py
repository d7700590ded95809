"""The values of Optuna's distributions as fractions of their range, and by their index."""

import math
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)


def n_values(distribution: BaseDistribution) -> float:
    """How many values it has; infinity for a range of reals."""
    if isinstance(distribution, CategoricalDistribution):
        return len(distribution.choices)
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    if distribution.step is None:
        return 1 if distribution.single() else math.inf
    return round((distribution.high - distribution.low) / distribution.step) + 1


def index_of(distribution: Any, value: Any) -> int:
    """The index of a value, in a distribution with finitely many."""
    if isinstance(distribution, CategoricalDistribution):
        return int(distribution.to_internal_repr(value))
    return round((value - distribution.low) / (distribution.step or 1))


def value_at(distribution: Any, index: int) -> Any:
    """The inverse of ``index_of``."""
    if isinstance(distribution, CategoricalDistribution):
        return distribution.choices[index]
    return min(distribution.low + index * (distribution.step or 0), distribution.high)


def is_evenly_spaced(distribution: Any) -> bool:
    """Whether it has finitely many values, each of which gets an equal part of the range."""
    return n_values(distribution) < math.inf and not getattr(distribution, "log", False)


def fraction_of(distribution: Any, value: Any) -> float:
    """Where the value lies, from 0 to 1; beyond those if it is out of range."""
    if is_evenly_spaced(distribution) or distribution.single():
        return (index_of(distribution, value) + 0.5) / n_values(distribution)
    low, high = _ends(distribution)
    if distribution.log:
        value = math.log(value) if value > 0 else -math.inf
    return (value - low) / (high - low)


def value_of(distribution: Any, fraction: float) -> Any:
    """The inverse of ``fraction_of``."""
    if type(distribution) is FloatDistribution and not (distribution.step or distribution.log):
        width = distribution.high - distribution.low  # the common case, kept quick
        return min(distribution.low + fraction * width, distribution.high)
    if is_evenly_spaced(distribution) or distribution.single():
        count = int(n_values(distribution))
        return value_at(distribution, min(int(fraction * count), count - 1))
    low, high = _ends(distribution)
    value = low + fraction * (high - low)
    if distribution.log:
        value = math.exp(value)
    if isinstance(distribution, IntDistribution):
        value = round(value)
    return min(max(value, distribution.low), distribution.high)


def _ends(distribution: Any) -> tuple[float, float]:
    """The ends of the range, on the scale on which it is searched."""
    if not distribution.log:
        return distribution.low, distribution.high
    # The first and last integers get all that rounds to them, as the others do.
    half_cell = 0.5 if isinstance(distribution, IntDistribution) else 0.0
    return math.log(distribution.low - half_cell), math.log(distribution.high + half_cell)
