"""The one description of the variables, to which each way in translates what its user gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bfo_plugins._problem.checks import MAX_DIMENSION, whole
from bfo_plugins._problem.scales import Array

NO_GUESS = "give a lower and an upper bound, or a guess as x0"
LARGEST_SIZE = 1e300
NEGLIGIBLE = 1e-12  # beside another point of the guess


@dataclass(frozen=True)
class Permutation:
    """Give this in place of bounds to search the orders of some items.

    A point is then an array of integers in which each of 0 to ``n`` - 1 occurs once.

    Attributes:
        n: how many items there are, at most 20,000.

    Example:
        >>> import numpy as np
        >>> from bfo_plugins import Permutation, minimize
        >>> def cost(order):  # heavy items belong early
        ...     weights = np.array([1, 5, 3, 9])
        ...     return weights[order] @ np.arange(4)
        >>> minimize(cost, Permutation(4), max_evals=50, seed=1).x.tolist()
        [3, 1, 2, 0]
    """

    n: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", whole("The number of items", self.n, 1, MAX_DIMENSION))


@dataclass(frozen=True)
class Domain:
    """The variables as they were stated. A ``Space`` lays its axes out from this alone.

    Attributes:
        lower, upper: the bounds, which are infinite where open.
        is_order: the variables are an order of items.
        discrete, categorical: a flag for each variable.
        log: flags the logarithmic ones; None leaves their scales to the algorithm.
        guess: the point that sets the scale of an open side.
        stretch: the lower decades of a wide positive range get half of its axis.
        follows_the_guess: the guess also sets the scale where the bounds are far wider than it.
        units: the scales that a survey has measured, with NaN where the guess is to serve.
        ends: where each open side ends, below and above, if the guess is not to decide that.
        rules: a matrix, and the lower and upper limits of its product with the variables.
        sizes: by variable, the numbers for which a categorical's values stand, if they do.
    """

    lower: Array
    upper: Array
    is_order: bool
    discrete: Array
    categorical: Array
    log: Array | None = None
    guess: Array | None = None
    stretch: bool = False
    follows_the_guess: bool = False
    units: Array | None = None
    ends: tuple[Array, Array] | None = None
    rules: tuple[Array, Array, Array] | None = None
    sizes: dict[int, Array] | None = None


def read_domain(
    bounds: Any, integrality: Any, categorical: Any, log: Any, guess: Any, stretch: bool
) -> Domain:
    """Check the arguments of a ``Space``."""
    guess = read_guess(guess)
    lower, upper = read_bounds(bounds, None if guess is None else len(guess))
    n_var = len(lower)
    is_order = isinstance(bounds, Permutation)
    is_categorical = read_flags("categorical", categorical, n_var).copy()
    is_integer = read_flags("integrality", integrality, n_var)
    is_log = read_flags("log", log, n_var).copy()
    if is_order and (is_categorical.any() or is_log.any()):
        raise ValueError("A Permutation is neither categorical nor logarithmic")
    if guess is not None:
        if len(guess) != n_var:
            raise ValueError(f"x0 must have {n_var} variables, not {len(guess)}")
        guess = np.where(is_integer & ~is_log, np.rint(guess), guess)
    discrete = is_integer | is_categorical | is_order
    flags = None if log is None else is_log
    return Domain(lower, upper, is_order, discrete, is_categorical, flags, guess, stretch)


def read_sizes(labels: Mapping[int, Sequence[Any]] | None, domain: Domain) -> dict[int, Array]:
    """Return those of the ``labels`` that are all distinct, finite numbers."""
    sizes = {}
    for i, own in (labels or {}).items():
        is_a_choice = 0 <= i < len(domain.lower) and domain.categorical[i]
        if not is_a_choice or len(own) != domain.upper[i] - domain.lower[i] + 1:
            raise ValueError(f"labels needs one for each value of a categorical, unlike at {i}")
        are_numbers = all(isinstance(one, int | float | np.integer | np.floating) for one in own)
        if are_numbers and len({float(one) for one in own if abs(one) < LARGEST_SIZE}) == len(own):
            sizes[i] = np.array(own, dtype=float)
    return sizes


def read_guess(guess: ArrayLike | None) -> Array | None:
    """The first point of a ``guess``; where that is as good as 0, the largest of the others."""
    if guess is None or not np.size(guess):
        return None
    rows = np.array(guess, dtype=float, ndmin=2)
    if rows.ndim != 2 or not np.isfinite(rows).all():
        raise ValueError("x0 must be finite numbers: a point, or a row for each of several")
    largest = np.take_along_axis(rows, np.abs(rows).argmax(axis=0)[None], axis=0)[0]
    return np.where(np.abs(rows[0]) <= NEGLIGIBLE * np.abs(largest), largest, rows[0])


def read_bounds(bounds: Any, n_guessed: int | None) -> tuple[Array, Array]:
    """The lower and upper bounds, infinite where open. ``n_guessed`` is the length of a guess."""
    if isinstance(bounds, Permutation):
        return np.zeros(bounds.n), np.full(bounds.n, bounds.n - 1.0)
    if bounds is None:
        if n_guessed is None:
            raise ValueError(f"The bounds are missing: for each variable, {NO_GUESS}")
        bounds = [(None, None)] * n_guessed
    lower, upper = _pairs(bounds, n_guessed).T
    _check_bounds(lower, upper, may_be_open=n_guessed is not None)
    return lower, upper


def _check_bounds(lower: Array, upper: Array, may_be_open: bool) -> None:
    def refuse(faulty: Array, fault: str) -> None:
        if faulty.any():
            i = faulty.argmax()
            raise ValueError(f"The bounds of variable {i} are {fault} ([{lower[i]}, {upper[i]}])")

    refuse(np.isnan(lower) | np.isnan(upper), "missing (NaN), where None or infinity would be open")
    refuse((lower > upper) | (lower == np.inf) | (upper == -np.inf), "reversed")
    if may_be_open:
        return
    refuse(np.isinf(lower) | np.isinf(upper), f"missing or infinite: {NO_GUESS}")
    with np.errstate(all="ignore"):
        overflows = np.isinf(upper - lower)
    refuse(overflows, "so far apart that their difference overflows: narrow them, or give a guess")


def _pairs(bounds: Any, n_guessed: int | None) -> Array:
    """A row of (lower, upper) for each variable, with infinity in place of None."""
    if isinstance(bounds, list | tuple) and any(isinstance(one, Permutation) for one in bounds):
        raise ValueError(
            "A Permutation stands in place of all the bounds, and not beside other variables. For "
            "a mixed problem, give each item a real variable and sort by those"
        )
    try:
        if hasattr(bounds, "lb"):  # a scipy.optimize.Bounds
            bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
            if n_guessed and len(bounds) == 1:
                bounds = np.tile(bounds, (n_guessed, 1))
        pairs = np.array(bounds, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The bounds must be (lower, upper) pairs of numbers: {error}") from None
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
        raise ValueError(
            f"The bounds must be one (lower, upper) pair for each variable, not shape {pairs.shape}"
        )
    is_none = np.array(bounds, dtype=object) == None  # noqa: E711 (item by item)
    return np.where(is_none, [-np.inf, np.inf], pairs)


def read_flags(name: str, values: ArrayLike | None, n_var: int) -> Array:
    """One flag for each variable, from None, a single flag or ``n_var`` of them."""
    flags = np.asarray(False if values is None else values)
    if flags.shape not in ((), (1,), (n_var,)) or flags.dtype.kind in "SU":
        raise ValueError(f"{name} must have one flag for each of the {n_var} variables")
    return np.broadcast_to(flags.astype(bool), n_var)
