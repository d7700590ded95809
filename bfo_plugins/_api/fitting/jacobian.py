"""The Jacobian at a fit's answer, with an estimate of its error.

No slope is believed until two steps of different lengths agree on it.

1. Unless the model is known to be rough, two tiny steps are tried. They often agree to many digits.
   If they do not because even they are too long, as for a narrow peak far from 0, the size shrinks.
2. Each parameter climbs a ``Ladder``. It ends at a rung that confirms the tiny steps, since those
   may also agree on the slope of a ripple; or else at its best rung.
3. Where correlated parameters nearly cancel, the errors of their slopes do not. So each such *weak*
   direction climbs a ladder of its own.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bfo_plugins._api.fitting.ladder import (
    MEANINGLESS,
    MOST_RUNGS,
    TINY_STEPS_AGREE,
    Column,
    Ladder,
    gap_between,
)
from bfo_plugins._problem.space import Array
from bfo_plugins.models.finite_differences import FiniteDifferences

# These steps are shares of each parameter's size.
SHORT_STEP = 1e-7  # one-sided
CHECKING_STEP = 1e-5  # central
SHORTER_STEP = 3e-9  # one-sided, to measure a curvature
NARROW = 1e-2  # a feature that is narrower sets the size
MOST_NARROWINGS = 3
WORSE_WHEN_SHORTER = 3.0

# The model's error is a part of the residuals, so a change of so many times their length is real.
ABOVE_THE_ERROR = 2.0

# With columns of length 1, a direction is weak if its error is over this share of its slope.
WEAK = 0.1
PRECISE = 1e-3  # a smooth model's smaller error is rounding, which no longer step would mend
WEAK_SIZE = 3.0  # of the parameter that it moves most; it takes longer steps than one alone


class Jacobian(NamedTuple):
    """A column for each parameter.

    Attributes:
        slopes: NaN where nothing could be measured, and 0 where a parameter has no effect.
        errors: as in ``Column``; NaN where a slope has not been checked.
        sizes: those of the parameters, or the widths of their narrow features.
        n_measured: how many sets of differences it took.
    """

    slopes: Array
    errors: Array
    sizes: Array
    n_measured: int


class Evaluator:
    """Gives residuals at points, within an allowance of evaluations.

    Args:
        evaluate: gives a row of residuals for each point, with NaN if it failed or was not made.
        residuals: those at the answer.
    """

    def __init__(
        self, evaluate: Callable[[Array], Array], residuals: Array, allowance: float
    ) -> None:
        self.residuals = residuals
        self.n_left = allowance
        self.n_sets = 0
        self._evaluate = evaluate

    def __call__(self, points: Array) -> Array:
        n_allowed = int(min(len(points), self.n_left))
        self.n_left -= n_allowed
        values = np.full((len(points), len(self.residuals)), np.nan)
        values[:n_allowed] = self._evaluate(points[:n_allowed])
        return values


class Lines:
    """Some directions through the point ``x``, along which to take differences.

    Args:
        directions: a row for each.
        sizes: for each, the length of which its steps are shares.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        x: Array,
        bounds: tuple[Array, Array],
        directions: Array,
        sizes: Array,
    ) -> None:
        self._evaluator = evaluator
        self._x = x
        self._bounds = bounds
        self._directions = directions
        self._sizes = sizes
        self._room = -_room_along(-directions, x, bounds), _room_along(directions, x, bounds)
        self._longest = np.maximum(-self._room[0], self._room[1]) / 2  # two may go to one side
        self._short = np.empty(0)  # the slopes by the short step
        self._error_bound = ABOVE_THE_ERROR * float(np.linalg.norm(evaluator.residuals))
        self.ladders = [
            Ladder(size, longest, self._error_bound)
            for size, longest in zip(sizes, self._longest, strict=True)
        ]

    def by_tiny_steps(self) -> list[Column]:
        every = np.arange(len(self._sizes))
        self._short = short = self._slopes(every, SHORT_STEP * self._sizes, central=False)
        central = self._evaluator.n_left >= 2 * len(every)
        checking = self._slopes(every, CHECKING_STEP * self._sizes, central=central)
        is_better = central & ~np.isnan(checking).any(axis=1, keepdims=True)
        slopes = np.where(is_better, checking, short)
        columns = [Column(*pair) for pair in zip(slopes, short - checking, strict=True)]
        return [column if column.slopes.any() else column.unchecked() for column in columns]

    def widths_of_features(self, tiny: list[Column]) -> Array:
        """Return the sizes, each cut down to the width of a narrow feature if it has one.

        A one-sided slope is off by about its step over that width. A ripple looks the same, but
        changes the residuals by less than their length. Rounding does more harm in shorter steps.
        """
        sizes = self._sizes.copy()
        chosen = np.flatnonzero([TINY_STEPS_AGREE < column.doubt < np.inf for column in tiny])
        if not len(chosen):
            return sizes
        shorter = self._slopes(chosen, SHORTER_STEP * sizes[chosen], central=False)
        for i, slopes in zip(chosen, shorter, strict=True):
            gap = gap_between(self._short[i], slopes)
            width = SHORT_STEP * sizes[i] / max(gap, SHORT_STEP)
            is_no_ripple = width * np.linalg.norm(slopes) > self._error_bound
            is_rounding = gap > WORSE_WHEN_SHORTER * tiny[i].doubt
            if is_no_ripple and not is_rounding and width < NARROW * sizes[i]:
                sizes[i] = width
        return sizes

    def climb(self, wants_a_rung: Callable[[int], bool]) -> None:
        """Add rungs to the ladders with those indices, in rounds that workers can share."""
        evaluator = self._evaluator
        while evaluator.n_left > 0:
            chosen = [i for i in np.flatnonzero(self._longest > 0).tolist() if wants_a_rung(i)]
            if evaluator.n_left < 2 * len(chosen):  # the two sides of a rung go together
                chosen = chosen[: max(math.floor(evaluator.n_left / 2), 1)]
            if not chosen:
                return
            steps = np.array([self.ladders[i].next_step() for i in chosen])
            is_central = evaluator.n_left > 1
            rungs = self._slopes(np.array(chosen), steps, central=is_central)
            for i, step, slopes in zip(chosen, steps, rungs, strict=True):
                if is_central or not self.ladders[i].steps:  # a one-sided one is a last resort
                    self.ladders[i].add(step, slopes)

    def _slopes(self, chosen: Array, steps: Array, *, central: bool) -> Array:
        """A row for each of the ``chosen`` directions."""
        evaluator = self._evaluator
        evaluator.n_sets += evaluator.n_left > 0
        origin = np.zeros(len(self._sizes))
        steps = np.minimum(steps, self._longest[chosen])
        differences = FiniteDifferences(
            origin, evaluator.residuals, chosen, steps, self._room, central=central, n_retries=1
        )
        while not differences.is_done:
            distances = differences.next_points()
            points = np.clip(self._x + distances @ self._directions, *self._bounds)
            with np.errstate(all="ignore"):
                differences.take(self._as_rounded(distances, points), evaluator(points))
        return differences.jacobian.T

    def _as_rounded(self, distances: Array, points: Array) -> Array:
        """Beside a large offset, floating point moves a parameter by less or more than is asked."""
        rows, lines = np.nonzero(distances)
        directions = self._directions[lines]
        leading = np.abs(directions).argmax(axis=1)
        moves = points[rows, leading] - self._x[leading]
        rounded = np.zeros_like(distances)
        rounded[rows, lines] = moves / directions[np.arange(len(rows)), leading]
        return rounded


def measure_jacobian(
    evaluator: Evaluator,
    x: Array,
    bounds: tuple[Array, Array],
    variables: Array,
    sizes: Array,
    *,
    is_rough: bool,
    spends_all: bool,
) -> Jacobian:
    """With a column for each of the ``variables``, which have these ``sizes``.

    With ``spends_all``, what is left of the allowance goes to further rungs, as a further check.
    """
    m = len(evaluator.residuals)
    if not len(variables):
        return Jacobian(np.empty((m, 0)), np.empty((m, 0)), sizes, 0)
    axes = np.zeros((len(variables), len(x)))
    axes[np.arange(len(variables)), variables] = 1.0
    lines = Lines(evaluator, x, bounds, axes, sizes)
    unknown = Column(np.full(m, np.nan), np.full(m, np.nan))
    tiny = [unknown] * len(variables) if is_rough else lines.by_tiny_steps()
    for _ in range(MOST_NARROWINGS):
        widths = lines.widths_of_features(tiny)
        if (widths == sizes).all():
            break
        sizes = widths
        lines = Lines(evaluator, x, bounds, axes, sizes)
        tiny = lines.by_tiny_steps()
    ladders = lines.ladders
    lines.climb(lambda i: not (ladders[i].confirms(tiny[i]) or ladders[i].is_done))

    slopes, errors = _best_columns(tiny, ladders)
    directions = _weak_directions(slopes, errors, sizes, is_rough)
    weak = Lines(evaluator, x, bounds, directions @ axes, np.full(len(directions), WEAK_SIZE))
    weak.climb(lambda i: not weak.ladders[i].is_done)
    if spends_all:
        lines.climb(lambda i: len(ladders[i].steps) < MOST_RUNGS)
        slopes, errors = _best_columns(tiny, ladders)
    slopes, errors = _corrected(slopes, errors, directions, weak.ladders)
    return Jacobian(slopes, errors, sizes, evaluator.n_sets)


def _room_along(directions: Array, x: Array, bounds: tuple[Array, Array]) -> Array:
    """How far each can go before it meets a bound."""
    gaps = np.where(directions > 0, bounds[1] - x, x - bounds[0])
    with np.errstate(all="ignore"):
        return np.where(directions != 0, gaps / np.abs(directions), np.inf).min(axis=1)


def _best_columns(tiny: list[Column], ladders: list[Ladder]) -> tuple[Array, Array]:
    """The slopes and their errors, as matrices."""
    pairs = list(zip(tiny, ladders, strict=True))
    has_a_ripple = any(ladder.contradicts(column) for column, ladder in pairs)
    slopes, errors = zip(*(_better_of(*pair, has_a_ripple) for pair in pairs), strict=True)
    return np.column_stack(slopes), np.column_stack(errors)


def _better_of(by_tiny_steps: Column, ladder: Ladder, has_a_ripple: bool) -> Column:
    if not ladder.steps:
        return by_tiny_steps
    if ladder.confirms(by_tiny_steps):  # where rounding spoils the shortest step, a rung is nearer
        checks = [
            Column(by_tiny_steps.slopes, rung - by_tiny_steps.slopes) for rung in ladder.rungs
        ]
        return min([by_tiny_steps, *checks], key=lambda column: column.doubt)
    by_ladder = ladder.best()
    if np.isnan(by_ladder.slopes).any():
        return by_tiny_steps
    is_worse = by_tiny_steps.doubt < by_ladder.doubt and not has_a_ripple
    return by_tiny_steps if is_worse else by_ladder


def _weak_directions(slopes: Array, errors: Array, sizes: Array, is_rough: bool) -> Array:
    """As rows, each of which moves one parameter by its size and the others by less."""
    lengths = np.linalg.norm(slopes, axis=0)
    if not (np.linalg.norm(errors, axis=0) < MEANINGLESS * lengths).all():
        return np.empty((0, len(sizes)))
    _, strengths, rows = np.linalg.svd(slopes / lengths, full_matrices=False)
    doubts = np.linalg.norm((errors / lengths) @ rows.T, axis=0)
    moves = rows[doubts > np.maximum(WEAK * strengths, 0.0 if is_rough else PRECISE)] / lengths
    return moves / np.abs(moves / sizes).max(axis=1, keepdims=True, initial=0.0)


def _corrected(
    slopes: Array, errors: Array, directions: Array, ladders: list[Ladder]
) -> tuple[Array, Array]:
    """So that along each direction whose ladder is the more exact, they are what that has found.

    It is the least change that does so, with each column's counted in units of its own error.
    """
    found = {i: ladder.best() for i, ladder in enumerate(ladders) if ladder.steps}
    better = [
        i
        for i, column in found.items()
        if column.slopes.any()
        and np.linalg.norm(column.errors) < np.linalg.norm(errors @ directions[i])
    ]
    if not better:
        return slopes, errors
    along = directions[better].T
    new_slopes, new_errors = np.transpose([found[i] for i in better], (1, 2, 0))
    units = np.linalg.norm(errors, axis=0)
    shares = np.linalg.pinv(units[:, None] * along, rcond=PRECISE) * units
    return (
        slopes + (new_slopes - slopes @ along) @ shares,
        errors + (new_errors - errors @ along) @ shares,
    )
