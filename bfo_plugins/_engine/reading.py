"""Checking what a caller tells: the shapes of the values, and that the points are in the space."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeWarning

from bfo_plugins._problem.space import Array, Space
from bfo_plugins._problem.values import real_values
from bfo_plugins._state.evaluations import Values
from bfo_plugins._state.run import Run

WHOLE_WITHIN = 1e-9  # an integer that was computed as a float


def read_values(
    run: Run,
    n: int,
    f: ArrayLike,
    g: ArrayLike | None,
    h: ArrayLike | None,
    residuals: ArrayLike | None,
) -> Values:
    """Return the values of ``n`` points. The first result fixes how many of each kind there are."""
    record = run.evaluations
    f = _objectives(f, n, run.n_obj)
    if g is None and h is None:
        if not record._widths and not (f < np.inf).any():
            return Values(f, None)
        if run.n_evals and not len(run.slack):  # the common case
            return Values(f, np.empty((n, 0)), None, _residuals(run, f, residuals))
    terms = _residuals(run, f, residuals)
    g = _columns("g", g, record._widths.get("g"), f)
    h = _columns("h", h, record._widths.get("h"), f)
    if not run.n_evals:
        record._widths = {"g": g.shape[1], "h": h.shape[1]}
        if np.size(record._tolerance) not in (1, h.shape[1]):
            raise ValueError(f"equality_tolerance must be one number, or {h.shape[1]}")
        run.slack = record._slack
    return Values(f, g, h if h.size else None, terms)


def outside_the_space(space: Space, x: Array, what: str) -> Array:
    """Flag the rows that are no points of the ``space``, and warn that ``what`` are of no use."""
    is_fraction = space.discrete & (np.abs(x - np.rint(x)) > WHOLE_WITHIN)
    is_faulty = (x < space.lower) | (x > space.upper) | is_fraction
    is_outside = np.asarray(is_faulty.any(axis=1))
    if is_outside.any():
        row, i = np.argwhere(is_faulty)[0]
        kind = "a whole number" if space.discrete[i] else "a number"
        warnings.warn(
            f"{is_outside.sum()} of {len(x)} {what} cannot be used. In the first, variable {i} "
            f"is {x[row, i]:.15g}, and not {kind} in [{space.lower[i]:g}, {space.upper[i]:g}]",
            OptimizeWarning,
            stacklevel=4,
        )
    return is_outside


def _residuals(run: Run, f: Array, values: ArrayLike | None) -> Array | None:
    """Return a row for each point, or None if the run is no fit. Failures need give none."""
    width = run.best._n_residuals
    if values is None and not width:
        return None
    if values is None and not (f < np.inf).any():
        return np.full((len(f), width), np.nan)
    rows = real_values("residuals", () if values is None else values).reshape(len(f), -1)
    if run.n_evals and rows.shape[1] != width:
        raise ValueError(f"The first result had {width} residuals, and this has {rows.shape[1]}")
    return rows


def _columns(name: str, values: ArrayLike | None, width: int | None, f: Array) -> Array:
    """Return the ``values`` of "g" or "h", a row for each point. Failures need give none."""
    n = len(f)
    if values is None:
        if not width:
            return np.empty((n, 0))
        if not (f < np.inf).any():
            return np.full((n, width), np.nan)
    rows = real_values(name, () if values is None else values)
    if rows.ndim < 2 and rows.size % n == 0:
        rows = rows.reshape(n, rows.size // n)
    if rows.ndim != 2 or len(rows) != n or width not in (None, rows.shape[1]):
        raise ValueError(
            f"{name} must have shape ({n}, {'any' if width is None else width}), not "
            f"{rows.shape}; n_ineq and n_eq, or else the first result, fix the number of "
            "constraints"
        )
    return rows


def _objectives(values: ArrayLike, n: int, n_obj: int) -> Array:
    f = real_values("f", values)
    if n_obj == 1:
        if f.size != n:
            raise ValueError(
                f"f must be one value for each of {n} points, not shape {f.shape}; for several "
                "objectives, give n_obj"
            )
        return f.reshape(n)
    if f.size == n and not (f < np.inf).any():  # one mark of failure for each point
        return np.full((n, n_obj), np.nan)
    is_one_row = n == 1 and f.shape == (n_obj,)
    if f.shape != (n, n_obj) and not is_one_row:
        raise ValueError(f"f must have shape ({n}, {n_obj}), a row for each point, not {f.shape}")
    return f.reshape(n, n_obj)
