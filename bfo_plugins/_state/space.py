"""The map between a problem's variables and the unit cube in which the colony lives."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bfo_plugins._state import scales
from bfo_plugins._state.bounds import Permutation, read_bounds, read_flags
from bfo_plugins._state.checks import MAX_DIMENSION

Array = NDArray[Any]


class Space:
    """Real, integer and categorical variables, or an order of items, seen as a unit cube.

    A real or integer variable is one coordinate. A variable with equal bounds has none. A
    categorical with over two values has a coordinate for each and takes the value of the largest,
    so its values have no order. An order has a coordinate for each item, and sorts by them.

    Args:
        bounds: a (lower, upper) pair for each variable, a ``scipy.optimize.Bounds`` or a
            ``Permutation``. With a ``guess``, None or infinity leaves a side open.
        integrality: flags the integer variables.
        categorical: flags the integer variables whose values have no order.
        log: flags the variables on a logarithmic scale.
        guess: a point, or rows of points, which sets the scale of variables with an open side.
        stretch: without ``log``, give the lower decades of a wide positive range half of the axis.

    Attributes:
        lower, upper: the bounds of each variable. An open side ends at 1e13 times the guess.
        open_below, open_above: for each variable, whether that side is open.
        discrete: for each variable, whether it is an integer, a categorical or part of an order.
        categorical: for each variable, whether its values have no order.
        is_order: the variables are an order of items.
        dim: the number of coordinates.
        span: for each coordinate, its length in the problem's units; near the guess, if open.
        real: for each coordinate, whether it belongs to a real variable.
        levels: for each coordinate, how many values its integer variable has; 0 for the others.
        resolution: for each coordinate, the smallest change that floating point surely shows.
        choices: the coordinates of each categorical variable, as slices.
    """

    def __init__(
        self,
        bounds: Any,
        integrality: ArrayLike | None = None,
        categorical: ArrayLike | None = None,
        *,
        log: ArrayLike | None = None,
        guess: ArrayLike | None = None,
        stretch: bool = False,
    ) -> None:
        centre = _centre(guess)
        lower, upper = read_bounds(bounds, None if centre is None else len(centre))
        self.is_order = isinstance(bounds, Permutation)
        unordered = read_flags("categorical", categorical, len(lower))
        discrete = read_flags("integrality", integrality, len(lower)) | unordered | self.is_order
        logarithmic = read_flags("log", log, len(lower))
        if self.is_order and (unordered.any() or logarithmic.any()):
            raise ValueError("A Permutation is neither categorical nor logarithmic")
        self._given = {
            "bounds": bounds if self.is_order else np.column_stack([lower, upper]),
            "integrality": discrete,
            "categorical": unordered.copy(),
            "log": None if log is None else logarithmic.copy(),
            "guess": centre,
            "stretch": stretch,
        }
        lower, upper = self._close(lower, upper, logarithmic, centre)
        self.discrete, self.categorical = discrete, unordered.copy()
        self.lower = np.where(discrete, np.ceil(lower), lower)
        self.upper = np.where(discrete, np.floor(upper), upper)
        for i in np.flatnonzero(self.lower > self.upper):
            raise ValueError(f"Variable {i} has no integer in its bounds [{lower[i]}, {upper[i]}]")
        width = self.upper - self.lower
        one_hot = unordered & (width > 1)
        self._ordered = np.flatnonzero((width > 0) & ~one_hot)
        self._unordered = np.flatnonzero(one_hot)
        n_ordered = len(self._ordered)
        edges = n_ordered + np.cumsum([0, *(width[one_hot] + 1)])
        if edges[-1] > MAX_DIMENSION:
            raise ValueError(
                f"The limit is {MAX_DIMENSION} variables, counting one for each value of a "
                f"categorical; this problem has {edges[-1]:.0f}"
            )
        self.choices = [slice(int(edges[i]), int(edges[i + 1])) for i in range(len(edges) - 1)]
        self.dim = max(int(edges[-1]), 1)  # a problem with nothing free keeps one idle coordinate
        self._integer = discrete[self._ordered]
        self.span = np.ones(self.dim)
        self.span[:n_ordered] = width[self._ordered] + self._integer
        self.real = np.zeros(self.dim, dtype=bool)
        self.real[:n_ordered] = ~self._integer
        self.levels = np.zeros(self.dim)
        self.levels[:n_ordered] = self.span[:n_ordered] * self._integer
        self.resolution = np.zeros(self.dim)
        magnitude = np.maximum(np.abs(self.lower), np.abs(self.upper))[self._ordered]
        self.resolution[:n_ordered] = np.spacing(magnitude) / self.span[:n_ordered]
        if self.is_order:
            self.levels[:] = 0
        self._curves = self._bend(logarithmic, centre, stretch and log is None)
        self._plain = bool(self.real.all()) and n_ordered == len(lower) and not self._curves

    def _close(
        self, lower: Array, upper: Array, logarithmic: Array, guess: Array | None
    ) -> tuple[Array, Array]:
        """Finite bounds, with the open sides ending far from the guess."""
        with np.errstate(over="ignore"):
            is_open = np.isinf(upper - lower)
        for i in np.flatnonzero(logarithmic & ~is_open & (lower <= 0)):
            raise ValueError(f"Variable {i} is logarithmic, so its lower bound must be above 0")
        self.open_below, self.open_above = is_open, is_open
        if guess is None or not is_open.any():
            return lower, upper
        if len(guess) != len(lower):
            raise ValueError(f"x0 must have {len(lower)} variables, not {len(guess)}")
        for i in np.flatnonzero(logarithmic & is_open & (guess <= 0)):
            raise ValueError(f"Variable {i} is logarithmic, so its guess must be above 0")
        for i in np.flatnonzero(is_open & self._given["categorical"]):
            raise ValueError(f"Variable {i} is categorical, so it needs both bounds")
        scale = scales.AroundAGuess(np.clip(guess, lower, upper), logarithmic & is_open)
        with np.errstate(over="ignore"):
            first, last = np.clip(scale.back(np.array([[-1.0], [1.0]])), -1e300, 1e300)
        self.open_below, self.open_above = is_open & (first > lower), is_open & (last < upper)
        return np.where(self.open_below, first, lower), np.where(self.open_above, last, upper)

    def _bend(
        self, logarithmic: Array, guess: Array | None, stretch: bool
    ) -> list[tuple[Array, scales.Curve]]:
        """The coordinates that are not linear, with their curves."""
        free = (self.upper > self.lower) & ~self.categorical
        is_open = self.open_below | self.open_above
        wide = stretch & (self.lower > 0) & (self.upper / scales.MANY_DECADES >= self.lower)
        lower, upper = self.lower - 0.5 * self.discrete, self.upper + 0.5 * self.discrete
        kinds: list[tuple[Array, scales.Scale]] = []
        if (these := free & logarithmic & ~is_open).any():
            kinds.append((these, scales.Logarithmic()))
        if (these := free & wide & ~is_open & ~self.discrete).any():
            kinds.append((these, scales.Stretched(lower[these], upper[these])))
        if guess is not None and (these := free & is_open).any():
            guess = np.clip(guess, self.lower, self.upper)
            kinds.append((these, scales.AroundAGuess(guess[these], logarithmic[these])))
        curves = []
        for these, scale in kinds:
            curve = scales.Curve(scale, np.flatnonzero(these), lower[these], upper[these])
            columns = np.searchsorted(self._ordered, curve.variables)
            self.resolution[columns] = np.spacing(0.5)
            if isinstance(scale, scales.AroundAGuess):
                slope = (scale.back(np.array(0.01)) - scale.back(np.array(-0.01))) / 0.01
                self.span[columns] = slope
                self.levels[columns] = np.ceil(np.maximum(slope, 3)) * self.discrete[these]
            curves.append((columns, curve))
        return curves

    @property
    def n_var(self) -> int:
        """The number of variables."""
        return len(self.lower)

    def decode(self, position: Array) -> Array:
        """Each row of ``position``, in the unit cube, as the problem's variables."""
        if self.is_order:
            return position.argsort(axis=1, kind="stable")
        if self._plain:
            x = position * self.span
            x += self.lower
        else:
            n_ordered = len(self._ordered)
            offset = position[:, :n_ordered] * self.span[:n_ordered]
            x = np.tile(self.lower, (len(position), 1))
            x[:, self._ordered] += np.where(self._integer, np.floor(offset), offset)
            for variable, block in zip(self._unordered, self.choices, strict=True):
                x[:, variable] += position[:, block].argmax(axis=1)
            for columns, curve in self._curves:
                values, which = curve.values(position[:, columns]), curve.variables
                values = np.where(self.discrete[which], np.rint(values), values)
                x[:, which] = np.maximum(values, self.lower[which])
        return np.minimum(x, self.upper, out=x)

    def encode(self, x: Array) -> Array:
        """Each row of ``x``, the problem's variables, as a position in the unit cube."""
        if self.is_order:
            position = np.full((len(x), self.dim), 0.5)
            keys = (np.arange(self.dim) + 0.5) / self.dim
            position[np.arange(len(x))[:, None], x.astype(int)] = keys
            return position
        n_ordered, x = len(self._ordered), np.clip(x, self.lower, self.upper)
        offset = x - self.lower
        ordered = offset[:, self._ordered]
        position = np.full((len(x), self.dim), 0.25)
        position[:, :n_ordered] = (
            np.where(self._integer, np.rint(ordered) + 0.5, ordered) / self.span[:n_ordered]
        )
        for variable, block in zip(self._unordered, self.choices, strict=True):
            position[np.arange(len(x)), block.start + np.rint(offset[:, variable]).astype(int)] = (
                0.75
            )
        for columns, curve in self._curves:
            values = x[:, curve.variables]
            values = np.where(self.discrete[curve.variables], np.rint(values), values)
            position[:, columns] = curve.shares(values)
        return position

    def snap(self, position: Array) -> Array:
        """One ``position`` for all those that decode to the same variables."""
        if self._plain:
            return position
        return np.where(self.real, position, self.encode(self.decode(position)))

    def amend(self, position: Array, x: Array) -> Array:
        """Change only those coordinates of ``position`` whose variable differs in ``x``."""
        changed = self.coordinates_of(self.decode(position) != x)
        if self.is_order:  # a key means something only beside the others
            changed = np.asarray(changed.any(axis=1, keepdims=True))
        return np.where(changed, self.encode(x), position)

    def coordinates_of(self, variables: Array) -> Array:
        """Rows of flags over the ``variables``, as flags over their coordinates."""
        flags = np.zeros((len(variables), self.dim), dtype=bool)
        flags[:, : len(self._ordered)] = variables[:, self._ordered]
        for variable, block in zip(self._unordered, self.choices, strict=True):
            flags[:, block] = variables[:, [variable]]
        return flags

    def rows(self, name: str, x: ArrayLike, *, allow_nan: bool = False) -> Array:
        """Check ``x``, a point or rows, for errors that say ``name``; NaN needs ``allow_nan``."""
        rows = np.array(x, dtype=float, ndmin=2)
        if rows.ndim != 2 or rows.shape[1] != self.n_var:
            raise ValueError(f"{name} must have {self.n_var} variables, not shape {np.shape(x)}")
        if not (np.isfinite(rows) | (allow_nan & np.isnan(rows))).all():
            raise ValueError(f"{name} must be finite")
        if not self.is_order:
            return rows
        for row in rows[(np.sort(rows, axis=1) != np.arange(self.n_var)).any(axis=1)]:
            raise ValueError(f"{name} must hold each of 0 to {self.n_var - 1} once, unlike {row}")
        return rows.astype(int)

    def starts(self, name: str, x: ArrayLike) -> Array:
        """As ``rows``, for points ``x`` called ``name`` that must also lie within the bounds."""
        rows = self.rows(name, x)
        for row, i in np.argwhere((rows < self.lower) | (rows > self.upper)):
            raise ValueError(
                f"{name} is outside the bounds: variable {i} is {rows[row, i]}, not in "
                f"[{self.lower[i]}, {self.upper[i]}]"
            )
        return self.legal(rows)

    def legal(self, x: Array) -> Array:
        """The rows nearest to ``x`` that respect the bounds and the integers."""
        if self.is_order:
            return self.rows("An order", x)
        x = np.clip(x, self.lower, self.upper)
        return np.where(self.discrete, np.rint(x), x)

    def __getstate__(self) -> dict[str, Any]:
        return dict(self._given)

    def __setstate__(self, state: dict[str, Any]) -> None:
        Space.__init__(self, **state)


def reflect(position: Array) -> Array:
    """Fold ``position`` back into the unit cube, as between mirrors."""
    if position.min() >= 0.0 and position.max() <= 1.0:
        return position
    return np.abs(position - 2.0 * np.rint(0.5 * position))


def _centre(guess: ArrayLike | None) -> Array | None:
    """The first point of a guess; where that is 0, the largest of the others."""
    if guess is None or not np.size(guess):
        return None
    rows = np.array(guess, dtype=float, ndmin=2)
    if rows.ndim != 2 or not np.isfinite(rows).all():
        raise ValueError("x0 must be finite numbers: a point, or a row for each of several")
    largest = np.take_along_axis(rows, np.abs(rows).argmax(axis=0)[None], axis=0)[0]
    return np.where(rows[0] == 0, largest, rows[0])
