"""Which of the user's constraints the engine keeps by itself, by moving its points."""

from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

from bfo_plugins._problem.linear_rules import MAX_VARIABLES
from bfo_plugins._problem.space import Array, Space
from bfo_plugins._problem.values import as_list, dense


def with_rules(space: Space, constraints: Any) -> Space:
    """The ``space``, keeping the rows of a ``LinearConstraint`` with ``keep_feasible``.

    It keeps *whole totals* too. Those are equalities among integers, which a search would hardly
    ever meet by chance.
    """
    if space.is_order or space.n_var > MAX_VARIABLES:
        return space
    usable = [
        one
        for one in as_list(constraints)
        if isinstance(one, LinearConstraint) and one.A.shape[1] == space.n_var
    ]
    if not usable:
        return space
    matrix = np.vstack([dense(one.A) for one in usable])
    lower, upper, is_kept = (
        np.concatenate([getattr(one, name) for one in usable])
        for name in ("lb", "ub", "keep_feasible")
    )
    is_a_total = (lower == upper) & ~matrix[:, ~space.discrete].any(axis=1)

    def keeping(rows: Array) -> Space:
        if not rows.any():
            return space
        if not np.isfinite(matrix[rows]).all():
            raise ValueError("The coefficients of a LinearConstraint must be finite")
        return space._with(rules=(matrix[rows], lower[rows], upper[rows]))

    ruled = keeping(is_kept | is_a_total)
    # Totals that nothing meets stay constraints like any other, which a run breaks least.
    return ruled if can_be_kept(ruled) or is_kept.all() else keeping(is_kept)


def can_be_kept(space: Space) -> bool:
    return space._rules is None or space._rules.example is not None


def refuse_undecided_rules(space: Space) -> None:
    """A solver that has reached its limit has not shown that nothing keeps them."""
    if space._rules is not None and not (can_be_kept(space) or space._rules.first_found.is_proof):
        raise ValueError(
            "No whole numbers were found that keep the linear rules, although there may be "
            "some. Give such a design as the guess, or leave more room between the limits"
        )
