"""Finds what a user has changed in ``pop``.

``pop`` is a copy of the engine's colony, but pymoo's users expect that writing to it steers the
search. So ``BFO`` takes a snapshot as it hands ``pop`` out, and compares before its next batch.
"""

from typing import NamedTuple

import numpy as np
from pymoo.core.population import Population
from pymoo.core.problem import Problem

from bfo_plugins.toolkit import Array
from bfo_pymoo._evaluation import has_value, values_of
from bfo_pymoo._variables import Variables


class Snapshot(NamedTuple):
    """A population's individuals, with copies of the X and F that they had at one moment."""

    individuals: Population
    x: Array
    f: Array


def snapshot(
    pop: Population, problem: Problem, variables: Variables, *, strict: bool = True
) -> Snapshot:
    x = variables.from_pymoo(pop)
    f, _, _ = values_of(problem, pop, strict=strict)
    return Snapshot(pop.copy(), x, f)


def differences(before: Snapshot, after: Snapshot) -> tuple[Array, Array]:
    """The rows of ``after`` that are new, and the rows of ``before`` that are gone."""
    rows_by_point: dict[bytes, list[int]] = {}
    for row, point in enumerate(before.x):
        rows_by_point.setdefault(point.tobytes(), []).append(row)
    # For each row of `after`, the rows of `before` that have the same point.
    matches = [rows_by_point.get(point.tobytes(), []) for point in after.x]

    if len(after.x) < len(before.x) or _has_other_values(before, after, matches):
        raise ValueError(
            "pop may be given other points or more points, but not fewer, and not other values of "
            "F: use a plugin with bfo_reproduce or bfo_rank for that"
        )
    new = np.flatnonzero([not rows for rows in matches])
    kept = [row for rows in matches for row in rows]
    gone = np.setdiff1d(np.arange(len(before.x)), kept)
    return new, gone


def _has_other_values(before: Snapshot, after: Snapshot, matches: list[list[int]]) -> bool:
    """Whether a point that was there before now has an F that none of its copies had."""
    for rows, f in zip(matches, after.f, strict=True):
        if rows and np.isfinite(f).all():
            differs = (np.abs(before.f[rows] - f) > 0).any(axis=1)
            if differs.all():
                return True
    return False


def rows_to_evaluate(before: Snapshot, after: Snapshot, new: Array) -> list[int]:
    """The ``new`` rows that have no F, or whose X was changed in place, so that F is stale."""
    handed_out = {id(individual) for individual in before.individuals}
    pop = after.individuals
    return [row for row in new if id(pop[row]) in handed_out or not has_value(pop[row])]
