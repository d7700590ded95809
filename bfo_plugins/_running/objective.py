"""A user's function and constraints, as the f, g and h that the engine takes."""

from collections.abc import Callable, Mapping, Sequence
from time import time
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

from bfo_plugins._problem.checks import signature_of
from bfo_plugins._problem.scales import size_of
from bfo_plugins._problem.space import Array, Space
from bfo_plugins._problem.values import as_list, real_values
from bfo_plugins._running.constraints import Constraint
from bfo_plugins._running.evaluation import Evaluation, failure_text, plain
from bfo_plugins._running.naming import Naming
from bfo_plugins._state.evaluations import Values
from bfo_plugins.toolkit._raised import Raised

DEFAULT_FIELDS = ("", None, None, None)  # failure, extras, residuals and raised of an Evaluation
NEAR_THE_GUESS = 0.1  # of its size


class Objective:
    """Called in a worker. It raises no Exception, and every function gets its own copy of x.

    Attributes:
        constraints: the user's, which are ``n_given``, and then the bounds of dependent variables.
    """

    is_fit = False
    n_functions = 0  # among the rules of `optimize`
    names: list[str] | None = None  # the user's, for the variables
    naming: Naming | None = None  # in a run of `optimize`, whose constraints are outputs
    version: str | None = None  # the user's label for the function, as it now is

    def __init__(
        self,
        fun: Callable[..., Any],
        args: Any,
        constraints: Any,
        space: Space,
        n_obj: int,
        catch: Any,
        vectorized: bool | None,
    ) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be a function, not {fun!r}")
        self.fun = fun
        self.n_obj = n_obj
        self.args = _arguments(fun, args)
        self.constraints = [
            given if isinstance(given, Constraint) else Constraint(given, space)
            for given in as_list(constraints)
        ]
        self.n_given = len(self.constraints)
        if space._dependent.any():
            self.constraints.append(_bounds_of_the_dependent(space))
        self.keeps_feasible = any(constraint.kept.any() for constraint in self.constraints)
        self.has_equalities = any((one.lower == one.upper).any() for one in self.constraints)
        # Where the user has set no bound, it is we who may have gone too far.
        self.may_overflow = self.is_fit or bool(space.guessed.any())
        self._guess = space._guess if space._centre is not None else None
        self.set_up(catch, vectorized)

    def set_up(self, catch: Any, vectorized: bool | None) -> None:
        self.was_given_catch = catch is not None
        self.catch = _exceptions(as_list(catch))
        self.vectorized = vectorized
        self._handled: tuple[type[BaseException], ...] = (Exception, *self.catch)
        has_more = self.constraints or self.may_overflow or vectorized or self.naming
        self._is_plain = self.n_obj == 1 and not has_more

    def identity(self) -> dict[str, Any]:
        """What a journal or a result to resume must agree with."""
        limits = [constraint.identity() for constraint in self.constraints[: self.n_given]]
        identity = {"n_obj": self.n_obj, "constraints": limits}
        optional = {"names": self.names, "objective_version": self.version}
        if self.naming is not None:
            identity |= self.naming.described()
        return identity | {key: value for key, value in optional.items() if value is not None}

    def as_stored(self, evaluation: Evaluation) -> Evaluation:
        """For a journal, which has only the user's constraints."""
        return evaluation._replace(constraints=evaluation.constraints[: self.n_given])

    def from_stored(self, x: Array, evaluation: Evaluation) -> Evaluation:
        ours = [constraint.values(x) for constraint in self.constraints[self.n_given :]]
        return evaluation._replace(constraints=[*evaluation.constraints, *ours])

    def accept(self, evaluation: Evaluation) -> Evaluation:
        """An evaluation as the run keeps it. This is not called in a worker, and may learn."""
        return evaluation

    def allows(self, x: Array) -> Array:
        """Flags the rows at which it may be called, apart from what its constraints say."""
        return np.ones(len(x), dtype=bool)

    def standing(self, f: float) -> str:
        """The best value, for the progress bar."""
        return f"best {f:.6g}"

    def why_no_values(self) -> str:
        """Where every evaluation has failed without an error: a sentence on why, or nothing."""
        for i, constraint in enumerate(self.constraints):
            if not constraint.has_given_values:
                return f"constraints[{i}] never gave a finite value."
        return ""

    def constraint_names(self) -> list[str]:
        """For the columns of g and then of h. None are known before each has given values."""
        if any(one.width is None for one in self.constraints):
            return []
        names = [one.names(f"constraints[{i}]") for i, one in enumerate(self.constraints)]
        return [name for g, _ in names for name in g] + [name for _, h in names for name in h]

    def constraint_units(self) -> list[float]:
        """For the same columns: what a value of 1 there is to the user."""
        units = [constraint.units() for constraint in self.constraints]
        return [unit for g, _ in units for unit in g] + [unit for _, h in units for unit in h]

    def violations(self, g: Array, h: Array) -> list[Array]:
        """For each constraint, by how much each of its values is beyond its limits.

        ``g`` and ``h`` are of one point, or have a row for each of several.
        """
        parts = []
        for constraint in self.constraints[: self.n_given]:
            own, g, h = constraint.take_violations(g, h)
            parts.append(own)
        return parts

    def __call__(self, x: Array) -> Evaluation:
        started = time()
        try:
            if self._is_plain:  # the common case, which is worth a short way
                answer = self.fun(x.copy(), *self.args)
                if isinstance(answer, float):
                    fields = (answer, (), started, time() - started, *DEFAULT_FIELDS)
                    return tuple.__new__(Evaluation, fields)  # quicker than Evaluation(...)
                f, extras, residuals = self._read(answer)
            elif self.may_overflow:
                with np.errstate(all="ignore"):
                    f, extras, residuals = self._read(self._call(x))
            else:
                f, extras, residuals = self._read(self._call(x))
            constraints = [one.values(x) for one in self.constraints] if self.constraints else ()
        except self._handled as error:
            return self._from_error(error, x, started)
        return Evaluation(f, constraints, started, time() - started, "", extras, residuals)

    def _call(self, x: Array) -> Any:
        if self.vectorized:
            x = x[None]
        return self.fun(x.copy(), *self.args)

    def _read(self, answer: Any) -> tuple[Any, dict[str, Any] | None, Array | None]:
        """The objectives, the extras and the residuals in what ``fun`` returned."""
        answer, extras = split_extras(answer)
        f = real_values("What fun returns", answer)
        # One mark of failure may stand for all the objectives.
        if f.size != self.n_obj and (f.size != 1 or f.item() < np.inf):
            wanted = "one objective value" if self.n_obj == 1 else f"{self.n_obj} objective values"
            raise ValueError(
                f"fun must return {wanted}, not shape {f.shape}. Give n_obj for several "
                "objectives, or use bfo_plugins.least_squares for a vector of residuals"
            )
        if self.n_obj == 1:
            return f.item(), extras, None
        return np.resize(f, self.n_obj), extras, None

    def _from_error(self, error: BaseException, x: Array, started: float) -> Evaluation:
        """Return a failed evaluation. Unless the error is caught or excused, it ends the run.

        An overflow is excused where we may have gone too far, and is then shown only if it is near
        the guess.
        """
        failed = self.failed(failure_text(error), started)
        if isinstance(error, self.catch):
            return failed._replace(raised=Raised(error))
        distance = np.inf
        if self._guess is not None:
            distance = (np.abs(x - self._guess) / size_of(self._guess)).max(axis=-1).min()
        is_an_overflow = isinstance(error, OverflowError | FloatingPointError)
        is_the_guess = distance == 0 and x.size == x.shape[-1]
        if is_an_overflow and self.may_overflow and not is_the_guess:
            return failed._replace(raised=Raised(error) if distance <= NEAR_THE_GUESS else None)
        return failed._replace(failure="", raised=Raised(error))

    def failed(self, failure: str, started: float) -> Evaluation:
        constraints = [None] * len(self.constraints)
        return Evaluation(self._no_value(), constraints, started, time() - started, failure)

    def _no_value(self) -> Any:
        return np.nan if self.n_obj == 1 else np.full(self.n_obj, np.nan)

    def of_batch(self, x: Array) -> tuple[Array, list[Evaluation] | None]:
        """One call for all of ``x``: the objectives, and whole evaluations if there is more."""
        started = time()
        shape = (len(x),) if self.n_obj == 1 else (len(x), self.n_obj)
        try:
            answer, extras = split_extras(self.fun(x.copy(), *self.args))
            f = self._read_batch(answer, x, shape)
            if not (extras or self.constraints):
                return f, None
            constraints = [[one.values(row) for one in self.constraints] for row in x]
        except self._handled as error:
            return np.full(shape, np.nan), [self._from_error(error, x, started)] * len(x)
        seconds = (time() - started) / len(x)
        return f, [
            Evaluation(f[i], constraints[i], started, seconds, "", _row_of(extras, i, len(x)))
            for i in range(len(x))
        ]

    def _read_batch(self, answer: Any, x: Array, shape: tuple[int, ...]) -> Array:
        if answer is None:
            return np.full(shape, np.nan)
        f = real_values("fun's values", answer)
        if f.shape != shape and (self.n_obj > 1 or f.size != len(x)):
            raise ValueError(
                f"With vectorized=True, fun gets a point in each row and must return shape "
                f"{shape} for n_obj={self.n_obj}: it got shape {x.shape} and returned {f.shape}"
            )
        return f.reshape(shape)

    def stack(self, evaluations: Sequence[Evaluation]) -> Values:
        """Many ``evaluations`` as arrays, a row each."""
        f = np.array([one.f for one in evaluations])
        if not self.constraints:
            return Values(f, np.empty((len(f), 0)))
        columns = list(zip(*(one.constraints for one in evaluations), strict=True))
        has_values = [any(row is not None for row in column) for column in columns]
        for constraint, has_any in zip(self.constraints, has_values, strict=True):
            constraint.has_given_values |= has_any
        if not all(has_values):
            return Values(np.full(f.shape, np.nan), None)
        g_parts = []
        h_parts = []
        for constraint, column in zip(self.constraints, columns, strict=True):
            g, h, _ = constraint.split(column)
            g_parts.append(g)
            h_parts.append(h)
        return Values(f, np.hstack(g_parts), np.hstack(h_parts))


def _bounds_of_the_dependent(space: Space) -> Constraint:
    """They have no axis whose ends would show a search where to stop."""
    dependent = space._dependent
    lower = space.floor[dependent]
    upper = space.ceiling[dependent]
    rows = np.eye(space.n_var)[dependent]
    return Constraint(LinearConstraint(rows, lower, upper, keep_feasible=True), space)


def split_extras(answer: Any) -> tuple[Any, dict[str, Any] | None]:
    """The value and the extras of ``(value, {name: value})``; any other answer has no extras."""
    if type(answer) in (tuple, list) and len(answer) == 2 and isinstance(answer[1], Mapping):
        return answer[0], plain(answer[1], keeps_arrays=True)
    return answer, None


def takes(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> bool:
    """Whether ``function`` can be called with these arguments."""
    try:
        signature_of(function).bind(*arguments, **keywords)
    except TypeError:
        return False
    except ValueError:  # some built-in functions have no signature
        return len(arguments) == 1 and not keywords
    return True


def _arguments(fun: Callable[..., Any], args: Any) -> tuple[Any, ...]:
    """A list or an array is one argument, unless ``fun`` can take it only item by item.

    None is no argument, unless ``fun`` needs one.
    """
    if isinstance(args, tuple):
        return args
    if args is None and takes(fun, None):
        return ()
    is_sequence = isinstance(args, list) or (isinstance(args, np.ndarray) and args.ndim > 0)
    if is_sequence and not takes(fun, None, args) and takes(fun, None, *args):
        return tuple(args)
    return (args,)


def _exceptions(catch: Any) -> tuple[type[BaseException], ...]:
    kinds = tuple(catch)
    if not all(isinstance(kind, type) and issubclass(kind, BaseException) for kind in kinds):
        raise TypeError(f"catch must be a class of exception, or several, not {catch!r}")
    return kinds


def _row_of(extras: dict[str, Any] | None, row: int, n_rows: int) -> dict[str, Any] | None:
    """One point's share of the extras of a batch. What is not a value for each is repeated."""

    def share_of(values: Any) -> Any:
        if isinstance(values, list | np.ndarray) and len(values) == n_rows:
            return plain(values[row], keeps_arrays=True)
        return values

    return extras and {name: share_of(values) for name, values in extras.items()}
