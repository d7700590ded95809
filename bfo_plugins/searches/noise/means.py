"""What the repeats of one design say. A failed one is left out."""

import numpy as np
from scipy.special import ndtr, stdtrit

from bfo_plugins import Points
from bfo_plugins.toolkit import Array

LIKELY = 2  # standard errors


def successes(repeats: Points) -> Points:
    return repeats[repeats.f < np.inf]


def mean_of(repeats: Points) -> Points:
    """One point, with the means as its values."""
    good = successes(repeats)
    if not len(good):
        return repeats[:1]
    f = good.f.mean(keepdims=True)
    constraints = good.constraints.mean(axis=0, keepdims=True)
    return Points.of(good.position[-1:], f, constraints, good.tickets[-1:])


def deviations_of(repeats: Points) -> tuple[float, Array]:
    """Those of one value of the objective, and of each constraint."""
    good = successes(repeats)
    f = good.f - good.f[0]  # so that equal values give exactly 0
    return float(f.std(ddof=1)), good.constraints.std(axis=0, ddof=1)


def error_of(repeats: Points) -> float:
    """The standard error of the objective's mean."""
    deviation, _ = deviations_of(repeats)
    return deviation * error_per_deviation(repeats)


def error_per_deviation(repeats: Points) -> float:
    """It is widened for few repeats, so that two errors still cover 95% (Student)."""
    n = len(successes(repeats))
    return float(stdtrit(n - 1, ndtr(LIKELY)) / LIKELY / np.sqrt(n))
