"""Turning the values that a caller tells into points, and keeping the best of them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bfo_plugins._checks import whole
from bfo_plugins._points import Points
from bfo_plugins._run import Run
from bfo_plugins._space import Array


class Best(NamedTuple):
    """The best result: the lowest feasible ``f``, or failing that the lowest ``violation``."""

    x: Array
    f: float
    violation: float
    g: Array
    h: Array
    ticket: int


class Results:
    def __init__(self, n_ineq: int | None, n_eq: int | None, equality_tolerance: float) -> None:
        self.best: Best | None = None
        self._widths = {
            name: whole(keyword, width, 0)
            for name, keyword, width in (("g", "n_ineq", n_ineq), ("h", "n_eq", n_eq))
            if width is not None
        }
        self._tolerance = equality_tolerance

    def read(
        self,
        run: Run,
        position: Array,
        x: Array,
        tickets: Array,
        f: ArrayLike,
        g: ArrayLike | None,
        h: ArrayLike | None,
        void: Array | None = None,
    ) -> Points | None:
        """Check the values, count them and note a new best. ``void`` rows count as failed.

        Bare failures give None for as long as nothing has shown how many constraints there are.
        """
        f = _floats("f", f)
        if f.size != len(x):
            raise ValueError(
                f"f must be one value for each of {len(x)} points, not shape {f.shape}"
            )
        f = f.reshape(len(x))
        if not self._widths and g is None and h is None and not (f < np.inf).any():
            return None
        g, h = self._constraints("g", g, f), self._constraints("h", h, f)
        self._widths = {"g": g.shape[1], "h": h.shape[1]}
        sides = np.hstack([g, h - self._tolerance, -h - self._tolerance]) if h.size else g
        points = Points._of(
            position, f if void is None else np.where(void, np.inf, f), sides, tickets
        )
        if not run.n_evals:
            run.slack = np.repeat([np.inf, self._tolerance], [g.shape[1], 2 * h.shape[1]])
        run.n_evals += len(x)
        i = int(np.lexsort((points.f, points.violation))[0] if sides.size else points.f.argmin())
        violation, best = float(points.violation[i]), self.best
        if violation < np.inf and (best is None or (violation, f[i]) < (best.violation, best.f)):
            self.best = Best(
                x[i].copy(), float(f[i]), violation, g[i].copy(), h[i].copy(), int(tickets[i])
            )
            run.best = points[i]
        return points

    def split(self, sides: Array) -> tuple[Array, Array]:
        """The g and h behind one row of ``Points.constraints``."""
        n_ineq, n_eq = self._widths["g"], self._widths["h"]
        return sides[:n_ineq], sides[n_ineq : n_ineq + n_eq] + self._tolerance

    def _constraints(self, name: str, values: ArrayLike | None, f: Array) -> Array:
        n, width = len(f), self._widths.get(name)
        if values is None and (not width or not (f < np.inf).any()):
            return np.full((n, width), np.nan) if width else np.empty((n, 0))
        rows = _floats(name, () if values is None else values)
        if rows.ndim < 2 and rows.size % n == 0:
            rows = rows.reshape(n, rows.size // n)
        if rows.ndim != 2 or len(rows) != n or width not in (None, rows.shape[1]):
            raise ValueError(
                f"{name} must have shape ({n}, {'any' if width is None else width}), not "
                f"{rows.shape}; n_ineq and n_eq, or else the first result, fix the number of "
                "constraints"
            )
        return rows


def _floats(name: str, values: ArrayLike) -> Array:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers: {error}") from None
