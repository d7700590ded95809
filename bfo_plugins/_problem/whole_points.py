"""The nearest point that keeps linear rules and is whole where it must be, by scipy's HiGHS.

A rule is *narrow* if one step of a variable can jump across it, as with any equality. With large or
nearly equal coefficients, branching on the variables then takes for ever, and the solver's
tolerances swallow the small terms. So the unknowns are the multiples of a reduced basis, in which
every step is short beside both the rules and the ranges (Krishnamoorthy and Pataki, 2009).
"""

import ctypes
import platform
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from bfo_plugins._problem.scales import Array
from bfo_plugins.models.lattice import reducing_matrix

MOST_REDUCED = 24  # variables. More would take long, and so many can make up for the others
# These are shares of the size of a rule's terms.
LEAST_WIDTH = 1e-13
DUST = 1e-15
LARGEST_TRUSTED = 10_000  # whole coefficient, for a proof without the reduced basis
N_REFINEMENTS = 3  # of the nearest plane, since large multiples magnify the rounding
FAR_OUT = 1e3  # times an open variable's scale
NEAR_ENOUGH = 0.5  # the share of a point's distance that a nearer one might save
INFEASIBLE = 2  # milp's status

_printing = threading.Lock()


class Linear(NamedTuple):
    """``lower <= matrix @ x <= upper``."""

    matrix: Array
    lower: Array
    upper: Array


class SolverLimits(NamedTuple):
    """As a rule the nodes end a search and not the seconds, so that a seeded run repeats."""

    node_limit: int
    time_limit: float


class Found(NamedTuple):
    """A point, or None. With none, ``is_proof`` says that there is none, unlike a limit."""

    x: Array | None
    is_proof: bool = False


class WholePoints:
    """The ``rules`` and the ``bounds`` as one system, whose last rows are the bounds.

    Args:
        scales: the variables' ranges, or their sizes where those are open.
    """

    def __init__(
        self, rules: Linear, bounds: tuple[Array, Array], is_whole: Array, scales: Array
    ) -> None:
        self._is_whole = is_whole
        self._scales = scales
        self._units = np.where(is_whole, 1.0, scales)
        self._matrix = np.vstack([rules.matrix, np.eye(len(scales))])
        self._lower = np.append(rules.lower, bounds[0])
        self._upper = np.append(rules.upper, bounds[1])
        sizes = np.abs(self._matrix)
        # A row's *width* is how far its whole terms may vary, with the real ones making up for it.
        widths = self._upper - self._lower + sizes[:, ~is_whole] @ scales[~is_whole]
        self._widths = np.clip(widths, LEAST_WIDTH * (sizes @ scales), sizes @ scales)
        is_exact = ((sizes == np.rint(sizes)) & (is_whole | (sizes == 0))).all(axis=1)
        # Among whole numbers a miss by 1 must show, however large the terms are.
        self._widths[is_exact] = np.minimum(self._widths, widths + 0.1)[is_exact]
        is_narrow = (sizes * is_whole).max(axis=1) > self._widths
        self._in_narrow_rules = np.flatnonzero(is_whole & sizes[is_narrow].any(axis=0))

    def nearest(self, origin: Array, limits: SolverLimits) -> Found:
        """Return a point near the ``origin``, which is whole and within the bounds."""
        if len(self._in_narrow_rules):
            found = self._in_the_reduced_basis(origin, limits)
            is_complete = len(self._in_narrow_rules) <= MOST_REDUCED and self._is_closed
            if found.x is not None or is_complete:
                return found
        n = len(origin)
        ranges = ((side[-n:] - origin) / self._units for side in (self._lower, self._upper))
        found = self._solved(origin, origin, np.diag(self._units), Bounds(*ranges), limits)
        narrow = np.abs(self._matrix[:, self._in_narrow_rules])
        is_trusted = ((narrow == np.rint(narrow)) & (narrow <= LARGEST_TRUSTED)).all()
        return found._replace(is_proof=found.is_proof and bool(is_trusted))

    @property
    def _is_closed(self) -> bool:
        return bool(np.isfinite(self._upper - self._lower)[-len(self._scales) :].all())

    @cached_property
    def _reduced_steps(self) -> Array:
        """A column for each unknown. Past ``MOST_REDUCED``, variables of narrow rules get none."""
        reduced, held = np.split(self._in_narrow_rules, [MOST_REDUCED])
        steps = np.diag(self._units)
        weighted = self._matrix[:, reduced] / self._widths[:, None]
        steps[np.ix_(reduced, reduced)] = reducing_matrix(weighted)
        steps[:, held] = 0.0
        return steps

    def _in_the_reduced_basis(self, origin: Array, limits: SolverLimits) -> Found:
        start = self._nearest_plane(origin)
        below, above = self._room(start)
        if (below <= 0).all() and (above >= 0).all():
            return Found(start)
        least, most = self._ranges_of_multiples(start)
        if (least > most).any():
            return Found(None, is_proof=True)
        is_fixed = least == most  # the solver must not see these, whose steps may be huge
        start = start + self._reduced_steps[:, is_fixed] @ least[is_fixed]
        steps = np.where(is_fixed, 0.0, self._reduced_steps)
        return self._solved(origin, start, steps, Bounds(least, most), limits)

    def _nearest_plane(self, origin: Array) -> Array:
        """Return a whole point near the rules (Babai, 1986), from which small multiples suffice."""
        steps = self._reduced_steps[:, self._in_narrow_rules[:MOST_REDUCED]]
        q, r = np.linalg.qr(self._matrix @ steps / self._widths[:, None])
        for _ in range(N_REFINEMENTS):
            wanted = q.T @ (np.clip(0.0, *self._room(origin)) / self._widths)
            multiples = np.zeros(len(wanted))
            for k in reversed(range(len(wanted))):
                multiples[k] = np.rint((wanted[k] - r[k] @ multiples) / r[k, k])
            origin = origin + steps @ multiples
        return origin

    def _ranges_of_multiples(self, start: Array) -> tuple[Array, Array]:
        """Return bounds that follow from the system's, by a left inverse of its matrix.

        An open side is closed far out, since the solver can hang on a range without end.
        """
        below, above = np.array(self._room(start)) / self._widths
        below, above = np.nan_to_num([below, above], neginf=-FAR_OUT, posinf=FAR_OUT)
        rows = self._matrix @ self._reduced_steps / self._widths[:, None]
        # A rule with one side bounds nothing that the variables' own bounds do not.
        rows[: -len(start)][np.isinf(self._upper - self._lower)[: -len(start)]] = 0.0
        lengths = np.linalg.norm(rows, axis=0)
        lengths[lengths == 0] = 1.0
        inverse = np.linalg.pinv(rows / lengths) / lengths[:, None]
        middle = inverse @ (below + above) / 2
        reach = np.abs(inverse) @ (above - below) / 2 + 0.01  # which covers the rounding
        least, most = middle - reach, middle + reach
        is_whole = self._is_whole
        return np.where(is_whole, np.ceil(least), least), np.where(is_whole, np.floor(most), most)

    def _solved(
        self, origin: Array, start: Array, steps: Array, ranges: Bounds, limits: SolverLimits
    ) -> Found:
        """Return ``start + steps @ multiples``, with a small sum of distances from the ``origin``.

        The programme's unknowns are the multiples, and then those distances.
        """
        n = len(origin)
        rows = self._matrix @ steps
        rows[np.abs(rows) <= DUST * (np.abs(self._matrix) @ np.abs(steps))] = 0.0
        sizes = np.maximum(np.abs(rows).max(axis=1), LEAST_WIDTH * self._terms(start))
        moves, offsets = steps / self._units[:, None], (start - origin) / self._units
        constraints = [
            LinearConstraint(
                np.hstack([rows / sizes[:, None], 0 * rows]), *np.array(self._room(start)) / sizes
            ),
            LinearConstraint(np.hstack([moves, -np.eye(n)]), ub=-offsets),
            LinearConstraint(np.hstack([moves, np.eye(n)]), lb=-offsets),
        ]
        with _c_printing_to_standard_error():
            solution = milp(
                np.append(np.zeros(n), self._units / self._scales),
                integrality=np.append(self._is_whole, np.zeros(n)),
                bounds=Bounds(
                    np.append(ranges.lb, np.zeros(n)), np.append(ranges.ub, [np.inf] * n)
                ),
                constraints=constraints,
                options=limits._asdict() | {"mip_rel_gap": NEAR_ENOUGH},
            )
        if solution.x is None:
            return Found(None, is_proof=solution.status == INFEASIBLE)
        multiples = solution.x[:n]
        return Found(start + steps @ np.where(self._is_whole, np.rint(multiples), multiples))

    def _room(self, x: Array) -> tuple[Array, Array]:
        """How far each row may fall, as a negative number, and rise, up to rounding."""
        values = self._matrix @ x
        rounding = DUST * self._terms(x)
        return self._lower - values - rounding, self._upper - values + rounding

    def _terms(self, x: Array) -> Array:
        return np.abs(self._matrix) @ (np.abs(x) + self._scales)


@contextmanager
def _c_printing_to_standard_error() -> Iterator[None]:
    """HiGHS prints a line for its own developers now and then, whatever it is told.

    Only C's stream is turned, so Python's output and that of other programs stay where they are.
    """
    if sys.platform != "darwin" and platform.libc_ver()[0] != "glibc":
        yield
        return
    names = ("__stdoutp", "__stderrp") if sys.platform == "darwin" else ("stdout", "stderr")
    output, error = (ctypes.c_void_p.in_dll(ctypes.CDLL(None), name) for name in names)
    with _printing:
        usual, output.value = output.value, error.value
        try:
            yield
        finally:
            output.value = usual
