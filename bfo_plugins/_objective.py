"""A user's function and scipy's constraint objects, as the f, g and h that the engine takes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from bfo_plugins._checks import one_of
from bfo_plugins._space import Array

Row = tuple[float, list[Array | None]]  # one point's objective, and each constraint's values
Values = tuple[Array, Array | None, Array | None]


class Constraint:
    """``lower <= values(x) <= upper``; an equality where the two limits are equal."""

    def __init__(self, given: Any, n_var: int) -> None:
        self.function: Callable[..., Any] | None = None
        self.matrix: Any = None
        self.args: Any = ()
        if isinstance(given, dict) and {"type", "fun"} <= given.keys():
            kind = one_of("constraint type", given["type"], "eq", "ineq")
            self.function, self.args = given["fun"], given.get("args", ())
            limits: Any = (0.0, 0.0 if kind == "eq" else np.inf)
        elif isinstance(given, NonlinearConstraint | LinearConstraint | Bounds):
            self.function, self.matrix = getattr(given, "fun", None), getattr(given, "A", None)
            limits = (given.lb, given.ub)
        else:
            raise TypeError(
                "A constraint must be a NonlinearConstraint, a LinearConstraint, a Bounds or a "
                f"dictionary with 'type' and 'fun', not {given!r}"
            )
        if self.matrix is not None and self.matrix.shape[1] != n_var:
            raise ValueError(f"A LinearConstraint has {self.matrix.shape[1]} columns, not {n_var}")
        self.lower, self.upper = np.broadcast_arrays(*(np.array(v, float, ndmin=1) for v in limits))
        if not (self.lower <= self.upper).all():
            raise ValueError(f"A constraint's limits are reversed or NaN: {limits}")
        self.width: int | None = None

    def values(self, x: Array) -> Array | None:
        if self.function is None:
            return x if self.matrix is None else np.ravel(self.matrix @ x)
        values = self.function(x.copy(), *self.args)
        row = np.array(values, dtype=float).ravel()
        return row if (row < np.inf).all() else None  # None, NaN or +inf: it failed

    def split(self, rows: Sequence[Array | None]) -> tuple[Array, Array]:
        """The inequality and the equality values of many points."""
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
        lower, upper = (np.broadcast_to(limit, self.width) for limit in (self.lower, self.upper))
        equal = lower == upper
        below, above = ~equal & (lower > -np.inf), ~equal & (upper < np.inf)
        g = np.hstack([lower[below] - values[:, below], values[:, above] - upper[above]])
        return g, values[:, equal] - lower[equal]


class Objective:
    """Picklable, so that worker processes can call it. Every function gets its own copy of x."""

    def __init__(self, fun: Callable[..., Any], args: Any, constraints: Any, n_var: int) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be a function, not {fun!r}")
        self.fun = fun
        self.args = args if isinstance(args, tuple) else (args,)
        if not isinstance(constraints, list | tuple | set):
            constraints = () if constraints is None else (constraints,)
        self.constraints = [Constraint(given, n_var) for given in constraints]

    def __call__(self, x: Array) -> Row:
        f = np.asarray(self.fun(x.copy(), *self.args), dtype=float)
        if f.size != 1:
            raise ValueError(f"fun must return one objective value, not shape {f.shape}")
        return f.item(), [constraint.values(x) for constraint in self.constraints]

    def of_batch(self, x: Array) -> Values:
        answer = self.fun(x.copy(), *self.args)
        f = np.full(len(x), np.nan) if answer is None else np.asarray(answer, dtype=float)
        if f.size != len(x):
            raise ValueError(
                f"With vectorized=True, fun gets a point in each row and must return one value "
                f"for each: it got shape {x.shape} and returned shape {f.shape}"
            )
        return self._join(f, [[c.values(row) for row in x] for c in self.constraints])

    def stack(self, rows: list[Row]) -> Values:
        f = np.array([value for value, _ in rows])
        return self._join(f, list(zip(*(values for _, values in rows), strict=True)))

    def _join(self, f: Array, columns: Sequence[Sequence[Array | None]]) -> Values:
        if not self.constraints:
            return f, np.empty((len(f), 0)), None
        if any(all(row is None for row in column) for column in columns):
            return np.full(len(f), np.nan), None, None
        parts = [c.split(column) for c, column in zip(self.constraints, columns, strict=True)]
        return f, np.hstack([g for g, _ in parts]), np.hstack([h for _, h in parts])
