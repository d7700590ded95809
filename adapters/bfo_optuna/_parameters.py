"""The search space as finished trials reveal it: every parameter that any of them had.

Each parameter is one variable of the engine. One with evenly spaced values, or a categorical one,
is an integer from 0 to ``levels - 1``. A logarithmic integer is itself. Any other is a real from 0
to 1: a fraction of its range.
"""

import math
from collections.abc import Container
from dataclasses import dataclass
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial

from bfo_optuna._distributions import fraction_of, is_evenly_spaced, n_values, value_of
from bfo_optuna._log import was_sampled_here

SETTLED = 4  # a range that held for this many trials was changed by hand, and not by the objective
FIRST_PATIENCE = 8  # a relative parameter whose range holds for so long is searched by value again
PATIENCE_GROWTH = 4  # each such switch restarts the engine, so the next one waits longer
MAX_LEVELS = 2**50  # a float cannot safely number more values
# A value from a wider range counts as at most one range's width outside the present one.
MIN_FRACTION = -1.0
MAX_FRACTION = 2.0


@dataclass
class Parameter:
    """One variable of the engine.

    A parameter whose range keeps changing, as when it depends on another one, is ``relative``: it
    is searched as a fraction of whatever range each trial gives it.
    """

    distribution: Any
    since: int  # the trial that made it what it is
    n_uses: int = 1  # trials that have had this distribution
    relative: bool = False
    has_changed: bool = False  # it has had another distribution before
    from_elsewhere: bool = False  # only trials that this sampler did not choose have shown it
    patience: int = FIRST_PATIENCE

    def __post_init__(self) -> None:
        self.levels = 0  # the number of values of an integer variable; 0 for a real one
        if is_evenly_spaced(self.distribution) and not self.relative:
            count = n_values(self.distribution)
            if count < MAX_LEVELS:
                self.levels = int(count)
        is_choice = isinstance(self.distribution, CategoricalDistribution)
        self.categorical = is_choice and self.levels > 0
        self.labels = self.distribution.choices if self.categorical else ()
        is_log = isinstance(self.distribution, IntDistribution) and self.distribution.log
        self.is_log_integer = is_log and not self.relative and self.distribution.high < MAX_LEVELS

    @property
    def bounds(self) -> tuple[int, int]:
        """Those of the engine's variable."""
        if self.is_log_integer:
            return self.distribution.low, self.distribution.high
        return 0, self.levels - 1 if self.levels else 1

    def observe(self, distribution: BaseDistribution, trial_number: int) -> "Parameter | None":
        """Note a trial's range. Return the parameter to search from now on, if it is another."""
        self.from_elsewhere = False
        if self.distribution == distribution:
            self.n_uses += 1
            if self.relative and self.n_uses >= self.patience:
                patience = PATIENCE_GROWTH * self.patience
                return Parameter(distribution, trial_number, has_changed=True, patience=patience)
        elif self.relative:
            self.distribution = distribution
            self.n_uses = 1
        elif trial_number > self.since:  # an older trial that ends late still has the old range
            return Parameter(
                distribution,
                trial_number,
                relative=self._keeps_changing(),
                has_changed=True,
                patience=self.patience,
            )
        return None

    def _keeps_changing(self) -> bool:
        """Whether one more change of range shows that the objective is what changes it."""
        was_relative = self.patience > FIRST_PATIENCE
        return self.has_changed and (self.n_uses < SETTLED or was_relative)

    def fraction(self, coordinate: float) -> float:
        """Where the engine's coordinate lies in the range. A level is the middle of its cell."""
        if self.is_log_integer:
            return fraction_of(self.distribution, round(coordinate))
        return (coordinate + 0.5) / self.levels if self.levels else coordinate

    def coordinate(self, distribution: BaseDistribution, value: Any) -> float:
        """The engine's coordinate for a value that a trial really had, in this distribution."""
        same_kind = type(distribution) is type(self.distribution)
        is_choice = isinstance(distribution, CategoricalDistribution)
        if same_kind and self.is_log_integer:
            return value
        if same_kind and not is_choice and not self.relative:
            fraction = fraction_of(self.distribution, value)
        else:  # only its place in the trial's own range carries over
            fraction = fraction_of(distribution, value)
        fraction = min(max(fraction, MIN_FRACTION), MAX_FRACTION)
        if self.is_log_integer:
            return value_of(self.distribution, fraction)
        return math.floor(fraction * self.levels) if self.levels else fraction


class Parameters(dict[str, Parameter]):
    """The parameters by name, in the order of the engine's variables. A *row* is one point."""

    def learn(self, trial: FrozenTrial) -> bool:
        """Take in a trial's distributions; True if the space has changed."""
        changed = False
        is_ours = was_sampled_here(trial)
        for name, distribution in sorted(trial.distributions.items()):
            known = self.get(name)
            if known is None or (known.from_elsewhere and known.distribution != distribution):
                self[name] = Parameter(distribution, trial.number, from_elsewhere=not is_ours)
                changed = True
            elif is_ours:
                successor = known.observe(distribution, trial.number)
                if successor is not None:
                    self[name] = successor
                    changed = True
        return changed

    def without(self, names: Container[str]) -> "Parameters":
        return Parameters({name: self[name] for name in self if name not in names})

    def row(self, trial: FrozenTrial, asked: list[float] | None) -> list[float]:
        """The trial's point, with NaN for the parameters that it did not use.

        Where the trial had the value that was ``asked`` for, the coordinate is kept to the bit.
        """
        row = []
        for i, (name, parameter) in enumerate(self.items()):
            distribution = trial.distributions.get(name)
            if distribution is None:
                row.append(math.nan)
                continue
            value = trial.params[name]
            if asked and value_of(distribution, parameter.fraction(asked[i])) == value:
                row.append(asked[i])
            else:
                row.append(parameter.coordinate(distribution, value))
        return row

    def fractions(self, row: list[float]) -> dict[str, float]:
        """By name, where the row lies in each parameter's range."""
        return {
            name: parameter.fraction(coordinate)
            for (name, parameter), coordinate in zip(self.items(), row, strict=True)
        }

    def params(self, row: list[float]) -> dict[str, Any]:
        """By name, the row's values. A relative parameter has none without a trial's range."""
        return {
            name: value_of(parameter.distribution, parameter.fraction(coordinate))
            for (name, parameter), coordinate in zip(self.items(), row, strict=True)
            if not parameter.relative
        }
