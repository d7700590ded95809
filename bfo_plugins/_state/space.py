"""The map between a problem's variables and the unit cube in which the colony lives."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bfo_plugins._state.checks import MAX_DIMENSION

Array = NDArray[Any]


class Space:
    """Bounded real, integer and categorical variables, seen as a unit cube.

    A real or integer variable is one coordinate. A variable with equal bounds has none. A
    categorical with over two values has a coordinate for each and takes the value of the largest,
    so its values have no order.

    Args:
        bounds: a (lower, upper) pair for each variable, or a ``scipy.optimize.Bounds``.
        integrality: flags the integer variables.
        categorical: flags the integer variables whose values have no order.

    Attributes:
        lower, upper: the bounds of each variable.
        discrete: for each variable, whether it is an integer or a categorical.
        categorical: for each variable, whether its values have no order.
        dim: the number of coordinates.
        span: for each coordinate, its length in the problem's units.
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
    ) -> None:
        lower, upper = _read_bounds(bounds)
        unordered = _mask("categorical", categorical, len(lower))
        discrete = _mask("integrality", integrality, len(lower)) | unordered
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
        self._all_real = bool(self.real.all()) and n_ordered == len(lower)

    @property
    def n_var(self) -> int:
        """The number of variables."""
        return len(self.lower)

    def decode(self, position: Array) -> Array:
        """Each row of ``position``, in the unit cube, as the problem's variables."""
        if self._all_real:
            x = position * self.span
            x += self.lower
        else:
            n_ordered = len(self._ordered)
            offset = position[:, :n_ordered] * self.span[:n_ordered]
            x = np.tile(self.lower, (len(position), 1))
            x[:, self._ordered] += np.where(self._integer, np.floor(offset), offset)
            for variable, block in zip(self._unordered, self.choices, strict=True):
                x[:, variable] += position[:, block].argmax(axis=1)
        return np.minimum(x, self.upper, out=x)

    def encode(self, x: Array) -> Array:
        """Each row of ``x``, the problem's variables, as a position in the unit cube."""
        n_ordered = len(self._ordered)
        offset = np.clip(x, self.lower, self.upper) - self.lower
        ordered = offset[:, self._ordered]
        position = np.full((len(x), self.dim), 0.25)
        position[:, :n_ordered] = (
            np.where(self._integer, np.rint(ordered) + 0.5, ordered) / self.span[:n_ordered]
        )
        for variable, block in zip(self._unordered, self.choices, strict=True):
            position[np.arange(len(x)), block.start + np.rint(offset[:, variable]).astype(int)] = (
                0.75
            )
        return position

    def snap(self, position: Array) -> Array:
        """One ``position`` for all those that decode to the same variables."""
        if self._all_real:
            return position
        return np.where(self.real, position, self.encode(self.decode(position)))

    def amend(self, position: Array, x: Array) -> Array:
        """Change only those coordinates of ``position`` whose variable differs in ``x``."""
        return np.where(self.coordinates_of(self.decode(position) != x), self.encode(x), position)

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
        return rows

    def legal(self, x: Array) -> Array:
        """The rows nearest to ``x`` that respect the bounds and the integers."""
        x = np.clip(x, self.lower, self.upper)
        return np.where(self.discrete, np.rint(x), x)

    def __getstate__(self) -> dict[str, Any]:
        bounds = np.column_stack([self.lower, self.upper])
        return {"bounds": bounds, "integrality": self.discrete, "categorical": self.categorical}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Space.__init__(self, **state)


def reflect(position: Array) -> Array:
    """Fold ``position`` back into the unit cube, as between mirrors."""
    if position.min() >= 0.0 and position.max() <= 1.0:
        return position
    return np.abs(position - 2.0 * np.rint(0.5 * position))


def _read_bounds(bounds: Any) -> tuple[Array, Array]:
    if bounds is None:
        raise ValueError("The bounds are missing: every variable needs a lower and an upper bound")
    try:
        if hasattr(bounds, "lb"):
            bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
        pairs = np.array(bounds, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The bounds must be (lower, upper) pairs of numbers: {error}") from None
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
        raise ValueError(
            f"The bounds must be one (lower, upper) pair for each variable, not shape {pairs.shape}"
        )
    lower, upper = pairs.T
    with np.errstate(all="ignore"):
        faults = {
            "missing (None or NaN)": np.isnan(pairs).any(axis=1),
            "infinite": ~np.isfinite(upper - lower),
            "reversed": lower > upper,
        }
    for fault, where in faults.items():
        for i in np.flatnonzero(where):
            raise ValueError(f"The bounds of variable {i} are {fault}: [{lower[i]}, {upper[i]}]")
    return lower, upper


def _mask(name: str, values: ArrayLike | None, n_var: int) -> Array:
    mask = np.asarray(False if values is None else values, dtype=bool)
    if mask.shape not in ((), (1,), (n_var,)):
        raise ValueError(f"{name} must have one flag for each of the {n_var} variables")
    return np.broadcast_to(mask, n_var)
