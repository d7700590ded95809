"""scipy's constraint objects, as the g and h that the engine takes."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning

from bfo_plugins._state.checks import one_of
from bfo_plugins._state.space import Array
from bfo_plugins._state.values import real_values

DERIVATIVES = ("finite_diff_rel_step", "finite_diff_jac_sparsity")


class Constraint:
    """``lower <= values(x) <= upper``; an equality where the two limits are equal.

    Attributes:
        kept: flags the values that must hold before the objective is called.
    """

    def __init__(self, given: Any, n_var: int) -> None:
        self.function: Callable[..., Any] | None = None
        self.matrix: Any = None
        self.args: Any = ()
        if isinstance(given, dict) and {"type", "fun"} <= given.keys():
            kind = one_of("constraint type", given["type"], "eq", "ineq")
            self.function, self.args = given["fun"], given.get("args", ())
            limits: Any = (0.0, 0.0 if kind == "eq" else np.inf)
            unused = [
                key for key in given.keys() - {"type", "fun", "args"} if given[key] is not None
            ]
        elif isinstance(given, NonlinearConstraint | LinearConstraint | Bounds):
            self.function, self.matrix = getattr(given, "fun", None), getattr(given, "A", None)
            limits = (given.lb, given.ub)
            unused = [name for name in ("jac", "hess") if callable(getattr(given, name, None))]
            unused += [name for name in DERIVATIVES if getattr(given, name, None) is not None]
        else:
            raise TypeError(
                "A constraint must be a NonlinearConstraint, a LinearConstraint, a Bounds or a "
                f"dictionary with 'type' and 'fun', not {given!r}"
            )
        if unused:
            warn_unused(f"a constraint's {', '.join(sorted(unused))}")
        if self.matrix is not None and self.matrix.shape[1] != n_var:
            raise ValueError(f"A LinearConstraint has {self.matrix.shape[1]} columns, not {n_var}")
        self.lower, self.upper, self.kept = np.broadcast_arrays(
            *(np.array(limit, float, ndmin=1) for limit in limits),
            np.array(getattr(given, "keep_feasible", False), bool, ndmin=1),
        )
        if not (self.lower <= self.upper).all():
            raise ValueError(f"A constraint's limits are reversed or NaN: {limits}")
        if (self.kept & (self.lower == self.upper)).any():
            raise ValueError(
                "keep_feasible cannot hold an equality: give it two limits that differ, or solve "
                "it for one of the variables"
            )
        self.width: int | None = None

    def identity(self) -> dict[str, Any]:
        """What a journal must agree with."""
        matrix = self.matrix.toarray() if hasattr(self.matrix, "toarray") else self.matrix
        linear = {} if matrix is None else {"matrix": np.asarray(matrix, float)}
        return {"lower": self.lower, "upper": self.upper, **linear}

    def values(self, x: Array) -> Array | None:
        if self.function is None:
            return x if self.matrix is None else np.ravel(self.matrix @ x)
        values = self.function(x.copy(), *self.args)
        row = real_values("A constraint's values", values).flatten()
        return row if (row < np.inf).all() else None  # None, NaN or +inf: it failed

    def split(self, rows: Sequence[Array | None]) -> tuple[Array, Array, Array]:
        """Many points' inequality and equality values, and which of the first are kept."""
        if self.width is None:
            self.width = next(len(row) for row in rows if row is not None)
        values = np.full((len(rows), self.width), np.nan)
        for i, row in enumerate(rows):
            if row is not None:
                if len(row) != self.width or len(self.lower) not in (1, self.width):
                    raise ValueError(
                        f"A constraint returned {len(row)} values, which does not match its "
                        "limits or its earlier results"
                    )
                values[i] = row
        lower, upper, kept = (
            np.broadcast_to(column, self.width) for column in (self.lower, self.upper, self.kept)
        )
        equal = lower == upper
        below, above = ~equal & (lower > -np.inf), ~equal & (upper < np.inf)
        g = np.hstack([lower[below] - values[:, below], values[:, above] - upper[above]])
        return g, values[:, equal] - lower[equal], np.append(kept[below], kept[above])


def screen(constraints: list[Constraint], x: Array) -> tuple[Array, Array | None, Array]:
    """Compute only what is kept feasible.

    Returns the rows that pass, all of g with NaN for the rest (if its width is known yet), and
    the kept columns alone.
    """
    every, kept = [], [np.empty((len(x), 0))]
    for constraint in constraints:
        rows = [constraint.values(row) if constraint.kept.any() else None for row in x]
        if constraint.width is not None or any(row is not None for row in rows):
            g, _, columns = constraint.split(rows)
            every.append(g)
            kept.append(g[:, columns])
        elif constraint.kept.any():
            kept.append(np.full((len(x), 1), np.nan))
    g = np.hstack(kept)
    allowed: Any = (g <= 0).all(axis=1)
    return allowed, np.hstack(every) if every and len(every) == len(constraints) else None, g


def warn_unused(what: str) -> None:
    message = f"BFO works from values alone, and does not use {what}: leave that out"
    warnings.warn(message, OptimizeWarning, stacklevel=6)
