"""One study's engine, driven by the steps of the log. It is a pure function of those."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from bfo_optuna import _private
from bfo_optuna._distributions import value_of
from bfo_optuna._log import Step, fingerprint_of, was_sampled_here
from bfo_optuna._parameters import Parameters
from bfo_plugins import Engine, Recipe

MAX_RECALLS = 40
ROUNDING = 1e-4  # fingerprints that differ by more are of different points


class Outcome(NamedTuple):
    trial: FrozenTrial
    f: list[float]


class Replay:
    """``diverged`` says that the trials did not get the points that this engine asked for."""

    def __init__(self, recipe: Recipe, signs: list[float]) -> None:
        self._recipe, self._signs = recipe, signs
        self._engine: Engine | None = None
        self._seen = Parameters()
        self._parameters = Parameters()  # those of them that are searched
        self._fixed: dict[str, Any] = {}
        self._constraint_names: list[str] = []
        self._outcomes: list[Outcome] = []
        self._completed: deque[float] = deque(maxlen=10)
        self._by_values: dict[tuple[str, ...], dict[tuple[Any, ...], Outcome]] = {}
        self._asked: dict[int, tuple[list[int], list[float]]] = {}
        self._notes: dict[str, Any] = {}  # on the latest ask
        self._trials: dict[int, int] = {}  # under noise, by ticket
        self._first_ranges: dict[str, Any] = {}
        self._ranges_hold = True  # no parameter has had two
        self.untried: int | None = None  # the latest trial, if its point is known to be new
        self.diverged = False

    def follow(self, steps: list[Step], trials: list[FrozenTrial], seed: int) -> None:
        last_anew = max((i for i, step in enumerate(steps) if step.anew), default=0)
        for i, step in enumerate(steps):
            outcomes = [o for n in step.told if (o := self._outcome(trials[n])) is not None]
            self._outcomes += outcomes
            changed = [self._learn(outcome) for outcome in outcomes]
            self.diverged |= any(self._is_another_point(outcome.trial) for outcome in outcomes)
            if i < last_anew or (self.diverged and not step.anew):
                self.diverged = True  # nothing of this engine will last
            elif any(changed) or step.anew or step.fixed != self._fixed:
                self.begin_anew(step, seed)
            else:
                self._take(step, outcomes)

    def begin_anew(self, step: Step, seed: int) -> None:
        """Start an engine from all that has finished, and ask it for this step's point."""
        self._asked, self._fixed, self.diverged, self._engine = {}, step.fixed, False, None
        self._trials, self._notes = {}, {}
        self._parameters = Parameters({n: p for n, p in self._seen.items() if n not in step.fixed})
        parameters = self._parameters.values()
        if not parameters:
            return
        self._engine = Engine(
            [(0, parameter.levels - 1 if parameter.levels else 1) for parameter in parameters],
            self._recipe,
            seed=[seed, step.number],
            x0=self._hint(),
            integrality=[parameter.levels > 0 for parameter in parameters],
            categorical=[parameter.categorical for parameter in parameters],
            n_obj=len(self._signs),
            n_ineq=len(self._constraint_names),
            progress=0.0,
        )
        self._take(step, self._outcomes)

    def fingerprint(self, number: int) -> float | None:
        if number not in self._asked:
            return None
        shares = self._parameters.shares(self._asked[number][1]).values()
        return round(sum(math.cos(i) * share for i, share in enumerate(shares)), 5)

    def notes(self, number: int) -> dict[str, Any]:
        """What the entry of the trial that was asked for last adds to the log."""
        if self._engine is None or number not in self._asked:
            return {}
        engine, notes = self._engine, {"point": self.fingerprint(number), **self._notes}
        if engine.run.difference_width and not engine.run.noisy:
            notes["smooth"] = True
        best = engine.best if engine.run.noisy and engine.run.n_obj == 1 else None
        if best and math.isfinite(best.f + engine.best_error) and best.ticket in self._trials:
            mean, trial = self._signs[0] * best.f, self._trials[best.ticket]
            notes["estimate"] = {"trial": trial, "mean": mean, "error": engine.best_error}
        return notes

    def _is_another_point(self, trial: FrozenTrial) -> bool:
        ours, theirs = self.fingerprint(trial.number), fingerprint_of(trial)
        return ours is not None and theirs is not None and abs(ours - theirs) > ROUNDING

    def _take(self, step: Step, outcomes: list[Outcome]) -> None:
        engine = self._engine
        if engine is None:
            return
        engine.progress = step.number / step.n_trials if step.n_trials else 0.0
        others = [o for o in outcomes if o.trial.number not in self._asked]
        others = [o for o in others if o.trial.params and self._fits(o.trial)]
        for outcome in outcomes:
            if outcome.trial.number in self._asked:
                tickets, row = self._asked.pop(outcome.trial.number)
                for ticket in tickets:
                    self._tell(ticket, row, outcome)
        if others:
            x = [self._parameters.row(outcome.trial, None) for outcome in others]
            engine.adopt(x, [outcome.f for outcome in others], [self._g(o) for o in others])
        self._ask(engine, step.number)

    def _fits(self, trial: FrozenTrial) -> bool:
        """Whether it had the values that are now held fixed."""
        shared = self._fixed.keys() & trial.params.keys()
        return all(plain(trial.params[name]) == self._fixed[name] for name in shared)

    def _hint(self) -> list[float] | None:
        """The best trial with other fixed values: worth trying again with these."""
        others = [o for o in self._outcomes if not self._fits(o.trial) and o.f[0] < math.inf]
        if not others:
            return None
        row = self._parameters.row(min(others, key=lambda outcome: outcome.f).trial, None)
        tops = [
            parameter.levels - 1 if parameter.levels else 1
            for parameter in self._parameters.values()
        ]
        return np.clip(np.nan_to_num(row, nan=0.5), 0, tops).tolist()

    def shares(self, number: int, seed: int) -> dict[str, float]:
        """For each known parameter, where in its range this trial should go."""
        if self._engine is None:
            return {}
        if number in self._asked:
            return self._parameters.shares(self._asked[number][1])
        return self._parameters.shares(self._engine.peek([seed, number]).tolist())

    def _outcome(self, trial: FrozenTrial) -> Outcome | None:
        if not trial.params and not was_sampled_here(trial):
            return None
        f = [math.nan] * len(self._signs)
        if trial.state == TrialState.COMPLETE and trial.values is not None:
            f = [sign * value for sign, value in zip(self._signs, trial.values, strict=True)]
            if len(f) == 1 and math.isfinite(f[0]):
                self._completed.append(f[0])
        elif trial.state == TrialState.PRUNED and trial.last_step is not None and self._completed:
            # An early value is no final one, so a pruned trial never beats a recent complete one.
            last = self._signs[0] * trial.intermediate_values[trial.last_step]
            f = [max(last, math.nextafter(max(self._completed), math.inf))]
        return Outcome(trial, f)

    def _learn(self, outcome: Outcome) -> bool:
        """Note a trial's values, parameters and constraints; True if the problem has changed."""
        trial = outcome.trial
        names = tuple(sorted(trial.params))
        if names:
            self._by_values.setdefault(names, {})[_key([trial.params[n] for n in names])] = outcome
        for name, distribution in trial.distributions.items():
            self._ranges_hold &= self._first_ranges.setdefault(name, distribution) == distribution
        new = sorted(_private.constraints(trial).keys() - self._constraint_names)
        self._constraint_names += new
        return self._seen.learn(trial) or bool(new)

    def _g(self, outcome: Outcome) -> list[float]:
        values = _private.constraints(outcome.trial)
        return [values.get(name, 0.0) for name in self._constraint_names]

    def _tell(self, ticket: int, asked: list[float], outcome: Outcome) -> None:
        assert self._engine is not None
        row = self._parameters.row(outcome.trial, asked)
        x = None if row == asked or not outcome.trial.params else np.array(row)
        self._engine.tell(ticket, [outcome.f], [self._g(outcome)], x=x)

    def _ask(self, engine: Engine, number: int) -> None:
        """Ask until the point is one that no finished or running trial can answer."""
        for n_recalls in range(MAX_RECALLS + 1):
            tickets, x = engine.ask(1)
            ticket, row = int(tickets[0]), x[0].tolist()
            if n_recalls == MAX_RECALLS or self._recipe.noisy:
                break
            if known := self._recall(row):
                self._tell(ticket, row, known)
            elif twins := [tickets for tickets, other in self._asked.values() if other == row]:
                twins[0].append(ticket)
            else:
                break
        self._asked[number], self._notes = ([ticket], row), {"by": engine.askers(ticket)[0]}
        self.untried = number if n_recalls < MAX_RECALLS and self._ranges_hold else None
        if self._recipe.noisy:
            self._trials[ticket] = number

    def value(self, name: str, share: float) -> Any:
        """In the range that the engine knows."""
        return value_of(self._parameters[name].distribution, share)

    def _recall(self, row: list[float]) -> Outcome | None:
        values = {
            name: value_of(parameter.distribution, parameter.share(number))
            for (name, parameter), number in zip(self._parameters.items(), row, strict=True)
            if not parameter.relative
        } | self._fixed
        for names, outcomes in self._by_values.items():
            if all(name in values for name in names):
                outcome = outcomes.get(_key([values[name] for name in names]))
                # A trial that broke off early may have had more parameters to come.
                if outcome and (
                    outcome.trial.state == TrialState.COMPLETE or len(names) == len(self._seen)
                ):
                    return outcome
        return None


def plain(value: Any) -> float | str:
    """A parameter's value as JSON can hold it, and a dictionary can look it up."""
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return value.item() if isinstance(value, np.number) else repr(value)


def _key(values: list[Any]) -> tuple[Any, ...]:
    return tuple(map(plain, values))
