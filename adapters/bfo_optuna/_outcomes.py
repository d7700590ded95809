"""What a finished trial tells the engine, which needs a value for every output.

A trial that was pruned or has failed gives only some. Each that it did not give is unknown, and is
filled in so that the trial can never pass for the best, while its other values still teach.
"""

import math
from collections import defaultdict, deque
from typing import NamedTuple

from optuna.trial import FrozenTrial, TrialState

from bfo_optuna import _private

N_RECENT = 10  # a filled value is worse than the latest so many that were measured


class Outcome(NamedTuple):
    """A finished trial, with its objectives as the engine minimises them. NaN is a failure."""

    trial: FrozenTrial
    f: list[float]
    constraints: dict[str, float]


class Outcomes:
    """Reads trials in the order in which the engine is told them.

    Args:
        signs: -1 for each objective that is maximised, and else 1.

    Attributes:
        constraint_names: all that any trial has had.
    """

    def __init__(self, signs: list[float]) -> None:
        self._signs = signs
        self.constraint_names: list[str] = []
        self._recent_f: deque[list[float]] = deque(maxlen=N_RECENT)
        self._recent_g: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=N_RECENT))
        self._has_filled_blindly = False  # a value, with no complete trial's to go by

    def learn(self, trial: FrozenTrial) -> bool:
        """Note a trial's values, and return whether earlier outcomes have to be read again."""
        constraints = _private.constraints(trial)
        new_names = sorted(constraints.keys() - self.constraint_names)
        self.constraint_names += new_names
        for name, value in constraints.items():
            if math.isfinite(value):
                self._recent_g[name].append(value)
        f = self._measured(trial)
        if not all(map(math.isfinite, f)):
            return bool(new_names)
        is_the_first = not self._recent_f
        self._recent_f.append(f)
        return bool(new_names) or (is_the_first and self._has_filled_blindly)

    def of(self, trial: FrozenTrial) -> Outcome:
        """Only a complete trial may still lack a constraint, which is then of another branch."""
        constraints = _private.constraints(trial)
        if trial.state == TrialState.COMPLETE:
            return Outcome(trial, self._measured(trial), constraints)
        is_broken = any(value > 0 for value in constraints.values())
        f = self._filled_objectives(trial, is_broken)
        unknown = [name for name in self.constraint_names if name not in constraints]
        worst = {name: _just_above(max([0.0, *self._recent_g[name]])) for name in unknown}
        return Outcome(trial, f, constraints | worst)

    def _measured(self, trial: FrozenTrial) -> list[float]:
        if trial.state != TrialState.COMPLETE or trial.values is None:
            return [math.nan] * len(self._signs)
        return [sign * value for sign, value in zip(self._signs, trial.values, strict=True)]

    def _filled_objectives(self, trial: FrozenTrial, is_broken: bool) -> list[float]:
        """An early value is no final one, so it never beats a recent complete trial's."""
        reported = math.nan
        if trial.state == TrialState.PRUNED and trial.last_step is not None:
            reported = self._signs[0] * trial.intermediate_values[trial.last_step]
        if math.isnan(reported) and not is_broken:
            return [math.nan] * len(self._signs)
        if not self._recent_f:
            self._has_filled_blindly = True
            return [0.0 if math.isnan(reported) else reported] * len(self._signs)
        worst = [_just_above(max(column)) for column in zip(*self._recent_f, strict=True)]
        return worst if math.isnan(reported) else [max(reported, *worst)]


def _just_above(value: float) -> float:
    return math.nextafter(value, math.inf)
