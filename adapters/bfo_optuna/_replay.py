"""One study's engine, driven by the steps of the log. It is a pure function of those."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from bfo_optuna._distributions import value_of
from bfo_optuna._log import Step
from bfo_optuna._parameters import Parameters
from bfo_plugins import Engine, Recipe

MAX_RECALLS = 40


class Outcome(NamedTuple):
    trial: FrozenTrial
    f: float


class Replay:
    def __init__(self, recipe: Recipe, sign: float) -> None:
        self._recipe, self._sign = recipe, sign
        self._engine: Engine | None = None
        self._parameters = Parameters()
        self._constraint_names: list[str] = []
        self._outcomes: list[Outcome] = []
        self._completed: deque[float] = deque(maxlen=10)
        self._by_values: dict[tuple[str, ...], dict[tuple[Any, ...], Outcome]] = {}
        self._asked: dict[int, tuple[list[int], list[float]]] = {}

    def take(self, step: Step, trials: list[FrozenTrial], seed: int) -> None:
        outcomes = [o for number in step.told if (o := self._outcome(trials[number])) is not None]
        self._outcomes += outcomes
        if any([self._learn(outcome) for outcome in outcomes]):  # noqa: C419 (each must be learned)
            self._rebuild([seed, step.number])
            outcomes = self._outcomes
        engine = self._engine
        if engine is None:
            return
        engine.progress = step.number / step.n_trials if step.n_trials else 0.0
        strangers = [outcome for outcome in outcomes if outcome.trial.number not in self._asked]
        for outcome in outcomes:
            if outcome.trial.number in self._asked:
                tickets, row = self._asked.pop(outcome.trial.number)
                for ticket in tickets:
                    self._tell(ticket, row, outcome)
        if strangers:
            x = [self._parameters.row(outcome.trial, None) for outcome in strangers]
            engine.adopt(x, [outcome.f for outcome in strangers], [self._g(o) for o in strangers])
        self._ask(engine, step.number)

    def shares(self, number: int, seed: int) -> dict[str, float]:
        """For each known parameter, where in its range this trial should go."""
        if self._engine is None:
            return {}
        if number in self._asked:
            return self._parameters.shares(self._asked[number][1])
        return self._parameters.shares(self._engine.peek([seed, number]).tolist())

    def _outcome(self, trial: FrozenTrial) -> Outcome | None:
        if not trial.params and trial.number not in self._asked:
            return None
        f = math.nan
        if trial.state == TrialState.COMPLETE and trial.value is not None:
            f = self._sign * trial.value
            if math.isfinite(f):
                self._completed.append(f)
        elif trial.state == TrialState.PRUNED and trial.last_step is not None and self._completed:
            # An early value is no final one, so a pruned trial never beats a recent complete one.
            last = self._sign * trial.intermediate_values[trial.last_step]
            f = max(last, math.nextafter(max(self._completed), math.inf))
        return Outcome(trial, f)

    def _learn(self, outcome: Outcome) -> bool:
        """Note a trial's values, parameters and constraints; True if the problem has changed."""
        trial = outcome.trial
        names = tuple(sorted(trial.params))
        if names:
            self._by_values.setdefault(names, {})[_key([trial.params[n] for n in names])] = outcome
        new = sorted(trial.constraints.keys() - self._constraint_names)
        self._constraint_names += new
        return self._parameters.learn(trial) or bool(new)

    def _rebuild(self, seed: list[int]) -> None:
        parameters = self._parameters.values()
        self._asked = {}
        self._engine = Engine(
            [(0, parameter.levels - 1 if parameter.levels else 1) for parameter in parameters],
            self._recipe,
            seed=seed,
            integrality=[parameter.levels > 0 for parameter in parameters],
            categorical=[parameter.categorical for parameter in parameters],
            n_ineq=len(self._constraint_names),
            progress=0.0,
        )

    def _g(self, outcome: Outcome) -> list[float]:
        values = outcome.trial.constraints
        return [values.get(name, 0.0) for name in self._constraint_names]

    def _tell(self, ticket: int, asked: list[float], outcome: Outcome) -> None:
        assert self._engine is not None
        row = self._parameters.row(outcome.trial, asked)
        x = None if row == asked or not outcome.trial.params else np.array(row)
        self._engine.tell(ticket, outcome.f, [self._g(outcome)], x=x)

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
        self._asked[number] = [ticket], row

    def _recall(self, row: list[float]) -> Outcome | None:
        values = {
            name: value_of(parameter.distribution, parameter.share(number))
            for (name, parameter), number in zip(self._parameters.items(), row, strict=True)
            if not parameter.relative
        }
        for names, outcomes in self._by_values.items():
            if all(name in values for name in names):
                outcome = outcomes.get(_key([values[name] for name in names]))
                # A trial that broke off early may have had more parameters to come.
                if outcome and (
                    outcome.trial.state == TrialState.COMPLETE or len(names) == len(row)
                ):
                    return outcome
        return None


def _key(values: list[Any]) -> tuple[Any, ...]:
    return tuple(v if isinstance(v, float | int | str) else repr(v) for v in values)
