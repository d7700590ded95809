"""The search space as finished trials reveal it: every parameter that any of them had."""

import math
from dataclasses import dataclass
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import FrozenTrial

from bfo_optuna._distributions import is_evenly_spaced, n_values, share_of, value_of
from bfo_optuna._log import was_sampled_here

SETTLED = 4  # a range that held for this many trials was changed by hand, and not by the objective
STEADY = 8  # a relative parameter whose range then holds for so long is searched by value again


@dataclass
class Parameter:
    """One variable of the engine.

    A parameter whose range keeps changing is ``relative``: it is searched as a share of whatever
    range each trial gives it. ``doubtful`` says that the range has lately changed once already,
    and ``borrowed`` that only trials from elsewhere have shown it.
    """

    distribution: BaseDistribution
    since: int
    n_uses: int = 1
    relative: bool = False
    doubtful: bool = False
    borrowed: bool = False
    patience: int = STEADY

    def __post_init__(self) -> None:
        countable = is_evenly_spaced(self.distribution) and n_values(self.distribution) < 2**50
        self.levels = int(n_values(self.distribution)) if countable and not self.relative else 0
        self.categorical = self.levels > 0 and isinstance(
            self.distribution, CategoricalDistribution
        )

    def after(self, distribution: BaseDistribution, number: int) -> "Parameter | None":
        """Note a trial's range. Return the parameter to search from now on, if it is another."""
        self.borrowed = False
        if self.distribution == distribution:
            self.n_uses += 1
            if self.relative and self.n_uses >= self.patience:
                return Parameter(distribution, number, 1, doubtful=True, patience=4 * self.patience)
        elif self.relative:
            self.distribution, self.n_uses = distribution, 1
        elif number > self.since:
            relative = self.doubtful and (self.n_uses < SETTLED or self.patience > STEADY)
            return Parameter(distribution, number, 1, relative, True, patience=self.patience)
        return None

    def share(self, number: float) -> float:
        return (number + 0.5) / self.levels if self.levels else number

    def number(self, distribution: BaseDistribution, value: Any) -> float:
        """The engine's number for a value that a trial really had."""
        same_kind = type(distribution) is type(self.distribution)
        by_value = same_kind and not (
            self.relative or isinstance(distribution, CategoricalDistribution)
        )
        share = share_of(self.distribution if by_value else distribution, value)
        share = min(max(share, -1.0), 2.0)
        return math.floor(share * self.levels) if self.levels else share


class Parameters(dict[str, Parameter]):
    def learn(self, trial: FrozenTrial) -> bool:
        """Take in a trial's distributions; True if the space has changed."""
        changed, ours = False, was_sampled_here(trial)
        for name, distribution in sorted(trial.distributions.items()):
            known = self.get(name)
            if known is None or (known.borrowed and known.distribution != distribution):
                self[name], changed = Parameter(distribution, trial.number, borrowed=not ours), True
            elif ours and (successor := known.after(distribution, trial.number)):
                self[name], changed = successor, True
        return changed

    def row(self, trial: FrozenTrial, asked: list[float] | None) -> list[float]:
        """The trial's point, with NaN for the parameters that it did not use."""
        row = []
        for i, (name, parameter) in enumerate(self.items()):
            distribution = trial.distributions.get(name)
            if distribution is None:
                row.append(math.nan)
            elif asked and value_of(distribution, parameter.share(asked[i])) == trial.params[name]:
                row.append(asked[i])
            else:
                row.append(parameter.number(distribution, trial.params[name]))
        return row

    def shares(self, row: list[float]) -> dict[str, float]:
        return {name: p.share(number) for (name, p), number in zip(self.items(), row, strict=True)}
