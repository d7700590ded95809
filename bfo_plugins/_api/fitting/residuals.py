"""A function that returns residuals, as an objective whose value is their cost."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from bfo_plugins._api.fitting.losses import Loss
from bfo_plugins._api.fitting.memory import refuse_if_too_large
from bfo_plugins._api.fitting.parameters import ByName
from bfo_plugins._engine.outcome import listed
from bfo_plugins._problem.space import Array, Space
from bfo_plugins._problem.values import real_values
from bfo_plugins._running.evaluation import Evaluation
from bfo_plugins._running.objective import Objective, split_extras
from bfo_plugins._state.evaluations import Values

# The data are blamed once so many calls, which are all so far, have had NaN in the same places,
# and half so many nowhere else. Gaps that the model makes move with its parameters.
CALLS_WITH_GAPS = 40
ROUNDING = 1e-7


class Residuals(Objective):
    """A worker reads what the function returns, and ``accept`` then judges it beside earlier calls.

    A *gap* is a place at which the residuals are NaN or masked, while others are not. With
    ``omits_gaps``, those of the first call are left out of all. A further one fails an evaluation,
    since a model must not lower its cost by giving NaN.

    Attributes:
        length: how many residuals the engine gets; None until that is known.
        is_complex: the second half of those are imaginary parts.
        gaps: flags those that all calls have had; None until a call has returned any number.
    """

    is_fit = True

    def __init__(
        self,
        fun: Any,
        args: Any,
        constraints: Any,
        space: Space,
        catch: Any,
        *,
        loss: Loss,
        names: list[str] | None,
        omits_gaps: bool,
        max_evals: float,
    ) -> None:
        super().__init__(fun, args, constraints, space, 1, catch, vectorized=False)
        self.loss = loss
        self.names = names
        self.omits_gaps = omits_gaps
        self._n_parameters = space.dim
        self._max_evals = max_evals
        self.length: int | None = None
        self.gaps: Array | None = None
        self.is_complex = False
        self._gap_counts: Counter[int] = Counter()  # calls, by how many gaps they had
        if names is not None:
            self.fun = ByName(fun, names, space.discrete)
            for constraint in self.constraints:
                if constraint.function is not None:
                    constraint.function = ByName(constraint.function, names, space.discrete)

    def identity(self) -> dict[str, Any]:
        identity = super().identity() | {"loss": [self.loss.name, self.loss.scale]}
        return identity | {"nan_policy": "omit"} if self.omits_gaps else identity

    def accept(self, evaluation: Evaluation) -> Evaluation:
        """With real residuals that have no gaps, and their cost; or else as failed."""
        if evaluation.residuals is None:
            return evaluation
        if self.length is None:
            refuse_if_too_large(len(evaluation.residuals), self._n_parameters, self._max_evals)
        residuals = self._without_gaps(evaluation.residuals)
        if residuals is not None:
            residuals = self._as_reals(residuals)
        cost = np.nan if residuals is None else self.loss.cost(residuals)
        if residuals is None or not (cost < np.inf and np.isfinite(residuals).all()):
            return evaluation._replace(residuals=None)
        self.length = self.length or len(residuals)
        self.is_complex |= np.iscomplexobj(evaluation.residuals)
        return evaluation._replace(f=cost, residuals=residuals)

    def stack(self, evaluations: Sequence[Evaluation]) -> Values:
        values = super().stack(evaluations)
        given = [one.residuals for one in evaluations]
        for residuals in (one for one in given if one is not None):
            self.length = self.length or len(residuals)
            if len(residuals) != self.length:
                raise ValueError(
                    f"fun returned {len(residuals)} residuals, and earlier {self.length}: their "
                    "length must not change. For a point without a value, return NaN"
                )
        if values.g is None or all(one is None for one in given):
            return Values(np.full(len(given), np.nan), None)
        blank = np.full(self.length or 0, np.nan)
        with np.errstate(all="ignore"):
            rows = [blank if one is None else self.loss.softened(one) for one in given]
        return values._replace(residuals=np.array(rows))

    def n_measurements(self, residuals: Array) -> int:
        """Imaginary parts that are only rounding, as after a Fourier transform, measure nothing."""
        if not self.is_complex:
            return len(residuals)
        real, imaginary = np.split(residuals, 2)
        is_real = np.linalg.norm(imaginary) <= ROUNDING * np.linalg.norm(real)
        return len(real) if is_real else len(residuals)

    def why_no_values(self) -> str:
        if self.omits_gaps or self.length or self.gaps is None or not self.gaps.any():
            return super().why_no_values()
        return (
            f"The residuals at {_places(self.gaps)} were NaN or masked in every call. If data are "
            'missing there, give nan_policy="omit" to leave them out.'
        )

    def _read(self, answer: Any) -> tuple[Any, dict[str, Any] | None, Array | None]:
        """The value is NaN until ``accept`` has worked out the cost."""
        answer, extras = split_extras(answer)
        residuals = _numbers(answer).flatten()
        if not len(residuals):
            raise ValueError("fun returned no residuals")
        return np.nan, extras, None if np.isnan(residuals).all() else residuals

    def _without_gaps(self, residuals: Array) -> Array | None:
        """None if it has gaps that cannot be left out."""
        gaps = np.isnan(residuals)
        if not self.omits_gaps:
            self._watch_for_missing_data(gaps)
            return None if gaps.any() else residuals
        if self.gaps is None:
            n_kept = (~gaps).sum() * (2 if np.iscomplexobj(residuals) else 1)
            if gaps.any() and n_kept < (self.length or 0):  # an earlier run has had fewer
                return None
            self.gaps = gaps
        if len(gaps) != len(self.gaps):
            return residuals[~gaps]  # `stack` refuses its length
        if (self.gaps & ~gaps).any():
            raise ValueError(
                f"The residuals at {_places(self.gaps & ~gaps)} were NaN in the first call, and "
                'are not now, so the model is to blame and not the data. With nan_policy="omit", '
                "give a guess at which the model has all its values"
            )
        return None if (gaps & ~self.gaps).any() else residuals[~gaps]

    def _watch_for_missing_data(self, gaps: Array) -> None:
        if self.length:  # some call has had none
            return
        is_comparable = self.gaps is not None and len(gaps) == len(self.gaps)
        self.gaps = gaps & self.gaps if is_comparable else gaps
        self._gap_counts[int(gaps.sum())] += 1
        n_calls = self._gap_counts.total()
        n_alike = self._gap_counts[int(self.gaps.sum())]
        if self.gaps.any() and n_calls >= CALLS_WITH_GAPS and n_alike >= CALLS_WITH_GAPS / 2:
            raise ValueError(self.why_no_values())

    def _as_reals(self, residuals: Array) -> Array | None:
        """The real parts and then the imaginary ones. None if a real model has turned complex."""
        if np.iscomplexobj(residuals) and len(residuals) == self.length and not self.is_complex:
            return None if residuals.imag.any() else residuals.real
        if np.iscomplexobj(residuals) or self.is_complex:
            return np.concatenate([residuals.real, residuals.imag])
        return residuals


def _numbers(answer: Any) -> Array:
    """As ``real_values``, but complex ones stay so."""
    if isinstance(answer, list | tuple) and any(map(np.iscomplexobj, answer)):
        return np.array([_numbers(item) for item in answer])
    if not isinstance(answer, list | tuple) and np.iscomplexobj(answer):
        return np.ma.filled(np.ma.array(answer, dtype=complex), np.nan)
    return real_values("The residuals", answer)


def _places(flags: Array) -> str:
    return listed([f"[{i}]" for i in np.flatnonzero(flags)])
