"""A user's function and constraints, as the f, g and h that the engine takes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bfo_plugins._scipy.constraints import Constraint
from bfo_plugins._state.space import Array

Row = tuple[Any, list[Array | None]]  # one point's objectives, and each constraint's values
Values = tuple[Array, Array | None, Array | None]


class Objective:
    """Picklable, so that worker processes can call it. Every function gets its own copy of x."""

    def __init__(
        self, fun: Callable[..., Any], args: Any, constraints: Any, n_var: int, n_obj: int
    ) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be a function, not {fun!r}")
        self.fun, self.n_obj = fun, n_obj
        self.args = args if isinstance(args, tuple) else (args,)
        if not isinstance(constraints, list | tuple | set):
            constraints = () if constraints is None else (constraints,)
        self.constraints = [Constraint(given, n_var) for given in constraints]

    def __call__(self, x: Array) -> Row:
        f = np.asarray(self.fun(x.copy(), *self.args), dtype=float)
        if f.size != self.n_obj and (f.size != 1 or f.item() < np.inf):
            wanted = "one objective value" if self.n_obj == 1 else f"{self.n_obj} objective values"
            raise ValueError(f"fun must return {wanted}, not shape {f.shape}; n_obj says how many")
        values = f.item() if self.n_obj == 1 else np.resize(f, self.n_obj)
        return values, [constraint.values(x) for constraint in self.constraints]

    def of_batch(self, x: Array) -> Values:
        answer = self.fun(x.copy(), *self.args)
        shape = (len(x),) if self.n_obj == 1 else (len(x), self.n_obj)
        f = np.full(shape, np.nan) if answer is None else np.asarray(answer, dtype=float)
        if f.shape != shape and (self.n_obj > 1 or f.size != len(x)):
            raise ValueError(
                f"With vectorized=True, fun gets a point in each row and must return shape {shape} "
                f"for n_obj={self.n_obj}: it got shape {x.shape} and returned shape {f.shape}"
            )
        return self._join(f, [[c.values(row) for row in x] for c in self.constraints])

    def stack(self, rows: list[Row]) -> Values:
        f = np.array([value for value, _ in rows])
        return self._join(f, list(zip(*(values for _, values in rows), strict=True)))

    def _join(self, f: Array, columns: Sequence[Sequence[Array | None]]) -> Values:
        if not self.constraints:
            return f, np.empty((len(f), 0)), None
        if any(all(row is None for row in column) for column in columns):
            return np.full(f.shape, np.nan), None, None
        parts = [c.split(column) for c, column in zip(self.constraints, columns, strict=True)]
        return f, np.hstack([part[0] for part in parts]), np.hstack([part[1] for part in parts])
