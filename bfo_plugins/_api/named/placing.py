"""A table's rows as points of the problem. Those that are none are left out, with a warning."""

import warnings

import numpy as np
from scipy.optimize import OptimizeWarning

from bfo_plugins._api.named.problem import Problem
from bfo_plugins._api.named.tables import Row
from bfo_plugins._problem.space import Array, Space

# By how much of its range a variable may be moved.
ROUNDING = 1e-9
A_LITTLE = 0.101


def placed(rows: list[Row], problem: Problem, space: Space, *, is_lenient: bool) -> list[Row]:
    """With their points moved into the ranges, onto the steps and onto the linear rules.

    A row that may become the answer must have its own outputs, so it moves only by rounding. One
    that only informs the next experiments may move a little, which ``is_lenient`` allows.
    """
    kept = []
    reasons = []
    for row in rows:
        x, reason = _placed(row, problem, space, is_lenient)
        if reason:
            reasons.append(f"{row.label} {reason}")
        else:
            kept.append(row._replace(x=x))
    if reasons:
        message = f"{len(reasons)} of the table's {len(rows)} rows are left out: {reasons[0]}"
        warnings.warn(message, OptimizeWarning, stacklevel=3)
    return kept


def _placed(row: Row, problem: Problem, space: Space, is_lenient: bool) -> tuple[Array, str]:
    """The point, and why it cannot be used, or nothing."""
    if not row.has_the_fixed_values:
        return row.x, "has another value for a fixed variable"
    if not (row.is_done or is_lenient):
        return row.x, "lacks a result"
    leeway = (A_LITTLE if is_lenient else ROUNDING) * _ranges(space, row.x)
    if is_lenient:  # half a step is little, however few steps there are
        leeway = np.maximum(leeway, 0.5 * space.discrete)
    legal = space.legal(row.x)
    is_too_far = np.abs(legal - row.x) > leeway
    if is_too_far.any():
        name = problem.naming.free[is_too_far.argmax()].name
        return row.x, f"has a value of {name!r} that the variable cannot take"
    x = legal[None]
    if space._rules is not None and not space._rules.are_kept(x)[0]:
        x = space._rules.moved(x, mirrors=False)
    if (np.abs(x - legal) > leeway).any() or not problem.rules.allows(x)[0]:
        return row.x, "breaks a rule"
    return x[0], ""


def _ranges(space: Space, x: Array) -> Array:
    """Near ``x``: on a logarithmic or an open axis, its own size stands for the range."""
    is_relative = space.log | space.guessed | space.open_below | space.open_above
    sizes = np.maximum(np.abs(x), np.abs(np.clip(x, space.lower, space.upper)))
    if space._centre is not None:  # a variable that is 0 here still has the scale of its guess
        sizes = np.where(space.log, sizes, np.maximum(sizes, np.abs(space._centre)))
    return np.where(is_relative, sizes, space.upper - space.lower)
