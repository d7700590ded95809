"""Linear rules on the variables, which every point that goes out must keep.

Equalities are solved for dependent variables, so that the searches have room to move in all the
others. A point that breaks an inequality is *moved*: to the nearest that keeps them, and then
inward by as much again. That is a mirror, as at the bounds. Without it, points would pile up on the
edge, and could not measure a slope across it. A point from far off lands anywhere between the edge
and the centre. A move depends on the point alone, so that a model can foresee it.
"""

from functools import cached_property
from typing import Any

import numpy as np

from bfo_plugins._problem.elimination import eliminate
from bfo_plugins._problem.scales import MANY_DECADES, Array, size_of
from bfo_plugins._problem.whole_points import Found, Linear, SolverLimits, WholePoints
from bfo_plugins.models.least_distance import least_distance

MAX_VARIABLES = 1000
# These are shares of the size of a rule's terms.
ROUNDING = 1e-12  # by which a point may miss, if it can come no nearer
WHOLE_ROUNDING = 1e-14  # the same among whole numbers, where only the coefficients are inexact
UNDER_ONE = 0.25  # the most, however large the terms, where those are whole numbers
LEEWAY = 1e-13  # which keeps the solver from taking a region with no volume for an empty one

LEAST_PULL = 1e-11  # of the way to the centre, so that rounding cannot take a point out again
SCRAMBLE = 1e4  # the digits of a distance from here on serve as a random number
LEAST_REACH = 1e-3  # of what a rule may need of an open variable, which its scale must be
MOST_REMEMBERED = 20_000  # solutions in whole numbers
N_DIRECTIONS = 30  # random ones, in which the region's extremes are found for its centre
FOR_A_MOVE = SolverLimits(2000, 2.0)
FOR_THE_FIRST = SolverLimits(100_000, 10.0)


class LinearRules:
    """The ``rules`` within the ``bounds``, which are infinite where open.

    Attributes:
        dependent: flags the variables that follow from the others.
    """

    def __init__(
        self, rules: Linear, bounds: tuple[Array, Array], discrete: Array, guess: Array | None
    ) -> None:
        self._rules = rules
        self._discrete = discrete
        self._guess = guess
        self._lower = np.where(discrete, np.ceil(bounds[0]), bounds[0])
        self._upper = np.where(discrete, np.floor(bounds[1]), bounds[1])
        self._middle, self._scales = _middle_and_scales(self._lower, self._upper, guess)
        self._reduce()
        self._widen_the_scales()
        self._whole_solutions: dict[tuple[bytes, SolverLimits], Found] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Another thread pickles it for the workers, while this one may add a solution."""
        return vars(self) | {"_whole_solutions": {}}

    def _reduce(self) -> None:
        """Leave ``rows @ x <= limits``, in which no variable is fixed or dependent."""
        matrix, lower, upper = self._rules
        is_fixed = self._lower == self._upper
        of_the_fixed = matrix[:, is_fixed] @ self._lower[is_fixed]
        matrix = np.where(is_fixed, 0.0, matrix)
        is_equal = lower == upper
        totals = (lower - of_the_fixed)[is_equal]
        self._elimination = eliminate(matrix[is_equal], totals, self._scales, self._discrete)
        dependent = self._elimination.dependent
        self.dependent = np.isin(np.arange(len(is_fixed)), dependent)

        # A dependent variable's bounds are rules on the others.
        matrix = np.vstack([matrix, np.eye(len(is_fixed))[dependent]])
        lower = np.append(lower - of_the_fixed, self._lower[dependent])
        upper = np.append(upper - of_the_fixed, self._upper[dependent])
        matrix, constants = self._elimination.substituted(matrix)
        rows = np.vstack([matrix, -matrix])
        limits = np.append(upper - constants, constants - lower)
        is_needed = np.isfinite(limits) & rows.any(axis=1)
        self._involved = np.flatnonzero(rows[is_needed].any(axis=0))
        self._rows = rows[is_needed]
        self._limits = limits[is_needed]
        is_used = is_needed.reshape(2, -1).any(axis=0)
        sides = (lower - constants)[is_used], (upper - constants)[is_used]
        self._on_the_involved = Linear(matrix[is_used][:, self._involved], *sides)

    def _widen_the_scales(self) -> None:
        """The solver would take a variable that has to go a million of its scales for fixed."""
        sizes = np.abs(self._rows)
        needs = np.maximum(self._rows @ self._middle - self._limits, 0.0)[:, None]
        reaches = np.divide(needs, sizes, out=np.zeros(sizes.shape), where=sizes > 0)
        least = np.minimum(LEAST_REACH * reaches.max(axis=0, initial=0), self._upper - self._lower)
        self._scales = np.maximum(self._scales, least)

    def rounding_of(self, matrix: Array, x: Array) -> Array:
        """For each row of ``x``, by how much each value of ``matrix @ x`` may be off."""
        dependent, slopes, offsets = self._elimination
        sizes = np.abs(x).astype(float)
        sizes[:, dependent] += sizes @ np.abs(slopes.T) + np.abs(offsets)
        has_reals = matrix[:, ~self._discrete].any(axis=1)
        rounding = np.where(has_reals, ROUNDING, WHOLE_ROUNDING) * (sizes @ np.abs(matrix.T))
        is_exact = ~has_reals & (matrix == np.rint(matrix)).all(axis=1)
        return np.where(is_exact, np.minimum(rounding, UNDER_ONE), rounding)

    def completed(self, x: Array) -> Array:
        """The rows of ``x``, with the dependent variables computed from the others."""
        dependent, slopes, offsets = self._elimination
        if not len(dependent):
            return x
        values = x @ slopes.T + offsets
        values = np.where(self._discrete[dependent], np.rint(values), values)
        clipped = np.clip(values, self._lower[dependent], self._upper[dependent])
        rounding = LEEWAY * (np.abs(x) @ np.abs(slopes.T) + np.abs(offsets))
        x = x.copy()
        x[:, dependent] = np.where(np.abs(clipped - values) <= rounding, clipped, values)
        return x

    def are_kept(self, x: Array, *, strictly: bool = False) -> Array:
        """Flags the rows that keep all, up to rounding.

        ``strictly`` allows none in an inequality with a real variable, which can always give way.
        """
        matrix, lower, upper = self._rules
        values = x @ matrix.T
        rounding = self.rounding_of(matrix, x)
        if strictly:
            rounding[:, (lower < upper) & matrix[:, ~self._discrete].any(axis=1)] = 0.0
        is_kept = ((lower - rounding <= values) & (values <= upper + rounding)).all(axis=1)
        is_inside = (self._lower <= x) & (x <= self._upper)
        return np.asarray(is_kept & is_inside[:, self.dependent].all(axis=1))

    def moved(self, x: Array, *, mirrors: bool = True, is_rough: bool = False) -> Array:
        """The rows of ``x``, with those that break a rule replaced.

        Args:
            mirrors: otherwise they stay on the edge.
            is_rough: whole numbers are only rounded, which is quick and may still break a rule.
        """
        is_kept = self.are_kept(x, strictly=True)
        if is_kept.all() or self.example is None:
            return x
        x = x.copy()
        x[~is_kept] = self.completed(x[~is_kept])
        for row in np.flatnonzero(~self.are_kept(x, strictly=True)):
            inside = self._inside(x[row], mirrors)
            found = self._rounded(inside)
            if found is None and is_rough:
                found = self._legal(inside)
            if found is None:
                found = self._nearest_whole(inside, FOR_A_MOVE).x
            if found is None:  # the solver has given up
                inside[self._involved] = self.example[self._involved]
                found = self._legal(inside)
            x[row] = found
        return x

    @property
    def example(self) -> Array | None:
        """A point that keeps them all, or None if none was found."""
        return self.first_found.x

    @cached_property
    def first_found(self) -> Found:
        if self._centre is None:
            return Found(None, is_proof=True)
        rounded = self._rounded(self._centre)
        found = (
            self._nearest_whole(self._centre, FOR_THE_FIRST) if rounded is None else Found(rounded)
        )
        if found.x is None and self._guess is not None:
            return found._replace(x=self._rounded(self._guess))
        return found

    @cached_property
    def _centre(self) -> Array | None:
        """The mean of the region's extremes, with whole numbers taken as real."""
        scales = np.zeros(len(self._scales))
        scales[self._involved] = self._scales[self._involved]
        anywhere = np.random.default_rng(0).standard_normal((N_DIRECTIONS, len(scales)))
        away = -self._rows * scales
        away *= np.sqrt(len(scales)) / np.linalg.norm(away, axis=1, keepdims=True)
        directions = np.vstack([anywhere, -anywhere, away])
        extremes = [
            self._nearest(self._middle + scales * one, self._involved) for one in directions
        ]
        found = [extreme for extreme in extremes if extreme is not None]
        return np.mean(found, axis=0) if found else None

    def _inside(self, x: Array, mirrors: bool) -> Array:
        """With whole numbers taken as real, and the dependent variables out of date."""
        centre = self._centre
        assert centre is not None
        involved = self._involved
        nearest = self._nearest(x, involved)
        inside = x.copy()
        if nearest is None:
            inside[involved] = centre[involved]
            return inside
        inward = (centre - nearest)[involved]
        distance = float(np.linalg.norm((x - nearest)[involved] / self._scales[involved]))
        room = float(np.linalg.norm(inward / self._scales[involved]))
        pull = 0.0
        if mirrors and room > 0:
            pull = distance / room
        if pull > 1 / 2:
            pull = min(pull, (SCRAMBLE * distance) % 1)
        inside[involved] = nearest[involved] + max(pull, LEAST_PULL) * inward
        return inside

    def _nearest(self, x: Array, movable: Array) -> Array | None:
        """The nearest point that differs only in the ``movable`` variables, taken as real."""
        scales = self._scales[movable]
        rows = self._rows[:, movable] * scales
        room = self._limits - self._rows @ x
        leeway = LEEWAY * (np.abs(self._rows) @ np.abs(x))
        sides = np.vstack([np.eye(len(movable)), -np.eye(len(movable))])
        side_room = np.append((self._upper - x)[movable], (x - self._lower)[movable])
        side_room /= np.tile(scales, 2)
        is_met = side_room < 0  # a bound joins the problem only once a step has crossed it
        while True:
            limits = np.append(room, side_room[is_met])
            leeways = np.append(leeway, np.zeros(is_met.sum()))
            solution = least_distance(np.vstack([rows, sides[is_met]]), limits, leeways)
            if solution is None:
                return None
            is_crossed = (sides @ solution.step > side_room) & ~is_met
            if not is_crossed.any():
                break
            is_met |= is_crossed
        nearest = x.copy()
        nearest[movable] += scales * solution.step
        return np.clip(nearest, self._lower, self._upper)

    def _legal(self, x: Array) -> Array:
        """Whole where it must be, and within the bounds. It may break a rule."""
        x = np.clip(np.where(self._discrete, np.rint(x) + 0.0, x), self._lower, self._upper)
        return self.completed(x[None])[0]

    def _rounded(self, x: Array) -> Array | None:
        """A point that keeps the rules, if the real variables can make up for the rounding."""
        legal = self._legal(x)
        reals = self._involved[~self._discrete[self._involved]]
        if len(reals) and not self.are_kept(legal[None], strictly=True)[0]:
            nearest = self._nearest(legal, reals)
            if nearest is not None:  # twice as far is past any rounding, if there is room
                beyond = self._legal(2 * nearest - legal)
                is_clear = self.are_kept(beyond[None], strictly=True)[0]
                legal = beyond if is_clear else self._legal(nearest)
        return legal if self.are_kept(legal[None])[0] else None

    def _nearest_whole(self, x: Array, limits: SolverLimits) -> Found:
        """A solution takes milliseconds, so it is kept."""
        involved = self._involved
        if not self._discrete[involved].any():
            return Found(None, is_proof=True)
        x = self._legal(x)
        key = x[involved].tobytes(), limits
        if key not in self._whole_solutions:
            if len(self._whole_solutions) > MOST_REMEMBERED:
                self._whole_solutions.clear()
            self._whole_solutions[key] = self._whole_points.nearest(x[involved], limits)
        found = self._whole_solutions[key]
        if found.x is None:
            return found
        x[involved] = found.x
        return Found(self._rounded(x))

    @cached_property
    def _whole_points(self) -> WholePoints:
        involved = self._involved
        bounds = self._lower[involved], self._upper[involved]
        is_whole = self._discrete[involved]
        return WholePoints(self._on_the_involved, bounds, is_whole, self._scales[involved])


def _middle_and_scales(lower: Array, upper: Array, guess: Array | None) -> tuple[Array, Array]:
    """Those of the range, or of the guess where the range is far wider."""
    widths = upper - lower
    if guess is None:
        return lower + widths / 2, widths
    is_snug = widths <= MANY_DECADES * size_of(guess)
    with np.errstate(invalid="ignore"):
        middle = np.where(is_snug, lower + widths / 2, np.clip(guess, lower, upper))
    return middle, np.where(is_snug, widths, size_of(guess))
