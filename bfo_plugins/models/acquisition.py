"""Acquisitions, which say how much a point is worth evaluating, and the search for the best."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.special import ndtr

from bfo_plugins.models import Array

Acquisition = Callable[[Array], Array]  # a value for each row; higher is better
Proposal = Callable[[Array], Array]  # new candidates from the best so far, which are in order


def expected_improvement(mean: Array, deviation: Array, level: float) -> Array:
    """By how much a normal value is expected to fall below ``level`` (Jones, Schonlau, Welch)."""
    z = (level - mean) / deviation
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return deviation * (z * ndtr(z) + density)


def maximise(
    acquisition: Acquisition, candidates: Array, rounds: Iterable[Proposal] = (), n_kept: int = 5
) -> Array:
    """The best candidate, as one row. Each round keeps the ``n_kept`` best and proposes more."""
    values = acquisition(candidates)
    for propose in rounds:
        kept = np.argsort(-values)[:n_kept]
        proposed = propose(candidates[kept])
        candidates = np.vstack([candidates[kept], proposed])
        values = np.append(values[kept], acquisition(proposed))
    return candidates[np.argsort(-values, kind="stable")[:1]]
