"""scipy's constraint objects, as the g and h that the engine takes."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning

from bfo_plugins._problem.checks import one_of
from bfo_plugins._problem.linear_rules import MAX_VARIABLES
from bfo_plugins._problem.space import Array, Space
from bfo_plugins._problem.values import dense, real_values

DERIVATIVES = ("finite_diff_rel_step", "finite_diff_jac_sparsity")


class Constraint:
    """``lower <= values(x) <= upper``; an equality where the two limits are equal.

    Attributes:
        kept: flags the values that must hold before the objective is called (``keep_feasible``).
        is_ruled: it is linear, and the engine keeps what is ``kept`` of it by moving its points.
        width: how many values it has; None until it has given some.
        has_given_values: at any point, whether or not the rest of that evaluation succeeded.
    """

    def __init__(self, given: Any, space: Space) -> None:
        n_var = space.n_var
        self.function: Callable[..., Any] | None = None
        self.matrix: Any = None
        self.args: Any = ()
        self.width: int | None = None
        self.has_given_values = False
        if isinstance(given, dict) and {"type", "fun"} <= given.keys():
            kind = one_of("constraint type", given["type"], "eq", "ineq")
            self.function = given["fun"]
            self.args = given.get("args", ())
            limits: Any = (0.0, 0.0 if kind == "eq" else np.inf)
        elif isinstance(given, NonlinearConstraint | LinearConstraint | Bounds):
            self.function = getattr(given, "fun", None)
            self.matrix = getattr(given, "A", None)
            limits = (given.lb, given.ub)
        else:
            raise TypeError(
                "A constraint must be a NonlinearConstraint, a LinearConstraint, a Bounds or a "
                f"dictionary with 'type' and 'fun', not {given!r}"
            )
        unused = _unused_options(given)
        if unused:
            warn_unused(f"a constraint's {', '.join(sorted(unused))}")
        if self.matrix is not None and self.matrix.shape[1] != n_var:
            raise ValueError(f"A LinearConstraint has {self.matrix.shape[1]} columns, not {n_var}")
        keep_feasible = getattr(given, "keep_feasible", False)
        self.lower, self.upper, self.kept = _checked_limits(limits, keep_feasible)
        self._rules = None if self.matrix is None else space._rules
        self.is_ruled = self._rules is not None
        if self.is_ruled:  # rules have few enough variables for that
            self.matrix = dense(self.matrix)
        if (self.kept & (self.lower == self.upper)).any() and not self.is_ruled:
            raise ValueError(
                "keep_feasible holds an equality only in a LinearConstraint, of up to "
                f"{MAX_VARIABLES} variables: give it two limits that differ, or solve it for "
                "one of the variables"
            )

    def identity(self) -> dict[str, Any]:
        """What a journal must agree with."""
        identity = {"lower": self.lower, "upper": self.upper}
        if self.matrix is not None:
            identity["matrix"] = dense(self.matrix)
        return identity

    def values(self, x: Array) -> Array | None:
        """Its values at one point, or None if its function failed there."""
        if self.is_ruled:
            return self._without_rounding(x)
        if self.function is None:
            return x if self.matrix is None else np.ravel(self.matrix @ x)
        values = self.function(x.copy(), *self.args)
        row = real_values("A constraint's values", values).flatten()
        return row if (row < np.inf).all() else None  # which is false for NaN too

    def _without_rounding(self, x: Array) -> Array:
        """Otherwise the last digits of an equality that is kept would look like noise."""
        values = np.ravel(self.matrix @ x)
        clipped = np.clip(values, self.lower, self.upper)
        assert self._rules is not None
        (rounding,) = self._rules.rounding_of(self.matrix, x[None])
        is_kept = self.kept | (self.lower == self.upper)
        return np.where(is_kept & (np.abs(values - clipped) <= rounding), clipped, values)

    def split(self, rows: Sequence[Array | None]) -> tuple[Array, Array, Array]:
        """Many points' inequality and equality values, and which of the first are kept."""
        values = self._table(rows)
        width = values.shape[1]
        lower = np.broadcast_to(self.lower, width)
        upper = np.broadcast_to(self.upper, width)
        kept = np.broadcast_to(self.kept, width)
        below, above, equal = self._sides(width)
        g = np.hstack([lower[below] - values[:, below], values[:, above] - upper[above]])
        h = values[:, equal] - lower[equal]
        return g, h, np.append(kept[below], kept[above])

    def names(self, own_name: str) -> tuple[list[str], list[str]]:
        """For the columns of g and of h that ``split`` gives."""
        width = self.width or 0
        items = np.array([own_name if width == 1 else f"{own_name}[{i}]" for i in range(width)])
        below, above, equal = self._sides(width)
        g = [f"the lower limit of {item}" for item in items[below]]
        g += [f"the upper limit of {item}" for item in items[above]]
        return g, items[equal].tolist()

    def units(self) -> tuple[list[float], list[float]]:
        """For the same columns, by what the values were divided."""
        g, h = self.names("")
        return [1.0] * len(g), [1.0] * len(h)

    def take_violations(self, g: Array, h: Array) -> tuple[Array, Array, Array]:
        """By how much each value is beyond its limits, and the columns of g and h that follow."""
        width = self.width or 0
        below, above, equal = self._sides(width)
        too_low, too_high, g = np.split(g, np.cumsum([below.sum(), above.sum()]), axis=-1)
        unequal, h = np.split(h, [equal.sum()], axis=-1)
        violations = np.zeros((*g.shape[:-1], width))
        violations[..., below] += np.maximum(too_low, 0)
        violations[..., above] += np.maximum(too_high, 0)
        violations[..., equal] = np.abs(unequal)
        return violations, g, h

    def fits(self, row: Any) -> bool:
        """Whether it has as many values as the limits, and as the earlier results."""
        return self.width in (None, len(row)) and len(self.lower) in (1, len(row))

    def _sides(self, width: int) -> tuple[Array, Array, Array]:
        """Flags the values with a lower limit, with an upper one, and with two that are equal."""
        equal = np.resize(self.lower == self.upper, width)
        below = np.resize(self.lower > -np.inf, width)
        above = np.resize(self.upper < np.inf, width)
        return below & ~equal, above & ~equal, equal

    def _table(self, rows: Sequence[Array | None]) -> Array:
        """The ``rows`` as one array, with NaN for those that failed."""
        if self.width is None:
            self.width = next(len(row) for row in rows if row is not None)
        values = np.full((len(rows), self.width), np.nan)
        for i, row in enumerate(rows):
            if row is None:
                continue
            if not self.fits(row):
                raise ValueError(
                    f"A constraint returned {len(row)} values, which does not match its "
                    "limits or its earlier results"
                )
            values[i] = row
        return values


def _unused_options(given: Any) -> list[str]:
    """The names of what the user has set and BFO ignores, such as derivatives."""
    if isinstance(given, dict):
        others = given.keys() - {"type", "fun", "args"}
        return [key for key in others if given[key] is not None]
    functions = [name for name in ("jac", "hess") if callable(getattr(given, name, None))]
    settings = [name for name in DERIVATIVES if getattr(given, name, None) is not None]
    return functions + settings


def _checked_limits(limits: tuple[Any, Any], keep_feasible: Any) -> tuple[Array, Array, Array]:
    """The lower and upper limits and the flags, as arrays of one length."""
    lower, upper, kept = np.broadcast_arrays(
        np.array(limits[0], float, ndmin=1),
        np.array(limits[1], float, ndmin=1),
        np.array(keep_feasible, bool, ndmin=1),
    )
    if not (lower <= upper).all():
        raise ValueError(f"A constraint's limits are reversed or NaN: {limits}")
    return lower, upper, kept


def screen(constraints: list[Constraint], x: Array) -> tuple[Array, Array | None, Array]:
    """Compute only what is kept feasible.

    Returns the rows that pass, all of g with NaN for the rest (if its width is known yet), and
    by how much each kept value, equalities too, is broken.
    """
    all_parts = []
    kept_parts = [np.empty((len(x), 0))]
    for constraint in constraints:
        is_kept = constraint.kept.any()
        rows = [constraint.values(row) if is_kept else None for row in x]
        if constraint.width is not None or any(row is not None for row in rows):
            g, h, kept_columns = constraint.split(rows)
            all_parts.append(g)
            kept_parts.append(g[:, kept_columns])
            if h.size and is_kept and constraint.is_ruled:
                kept_parts.append(
                    np.abs(h[:, constraint.kept[constraint.lower == constraint.upper]])
                )
        elif is_kept:  # it has failed at every point so far
            kept_parts.append(np.full((len(x), 1), np.nan))
    kept_g = np.hstack(kept_parts)
    allowed: Any = (kept_g <= 0).all(axis=1)
    if all_parts and len(all_parts) == len(constraints):
        return allowed, np.hstack(all_parts), kept_g
    return allowed, None, kept_g


def warn_unused(what: str) -> None:
    message = f"BFO works from values alone, and does not use {what}: leave that out"
    warnings.warn(message, OptimizeWarning, stacklevel=6)
