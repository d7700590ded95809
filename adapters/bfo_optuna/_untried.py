"""Steers a trial's discrete choices, one by one, past configurations that are taken.

The engine avoids repeats in the space that it knows. This also covers the first trials, conditional
spaces, and the spare points of other workers.

Think of the objective's ``suggest`` calls as a tree, with one branch for each value. A trial is a
*path* from the root. Each choice takes the branch nearest to the engine's value under which some
configuration is still untried.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import FrozenTrial, TrialState

from bfo_optuna._distributions import index_of, n_values, value_at

STEP_DECIMALS = 6  # values that agree to so many decimals of a step are the same


@dataclass
class Path:
    """The choices of a trial. It is extended as the trial goes on, so each is read only once."""

    state: TrialState
    choices: dict[str, Any] = field(default_factory=dict)  # by name, as `_choice` gives them
    sizes: dict[str, float] = field(default_factory=dict)  # how many values each could have had
    has_a_real: bool = False  # such a trial is as good as sure to be new

    def catch_up(self, trial: FrozenTrial, fixed: dict[str, Any]) -> None:
        self.state = trial.state
        if self.has_a_real:
            return
        for name in list(itertools.filterfalse(self.sizes.__contains__, trial.distributions)):
            if name not in fixed:
                self.add(name, trial.distributions[name], trial.params[name])

    def add(self, name: str, distribution: BaseDistribution, value: Any) -> None:
        self.sizes[name] = n_values(distribution)
        self.has_a_real |= self.sizes[name] == math.inf
        if not self.has_a_real:
            self.choices[name] = _choice(distribution, value)


class Untried:
    """The paths of a study's trials, from which it chooses values that lead to a new one."""

    def __init__(self, fixed: dict[str, Any]) -> None:
        self.fixed = fixed  # these parameters are no choice of ours
        self._finished: dict[int, Path] = {}  # by number
        self._unfinished: dict[int, Path] = {}  # with choices that the storage may not show yet
        self._n_read = 0
        self._saw_real = False  # some trial had a real parameter

    def applies(self, trial: FrozenTrial, distribution: BaseDistribution) -> bool:
        """Whether the trial, with this parameter next, may turn out to be a repeat."""
        if self._saw_real and not self._finished:  # so far, every path has led to a real parameter
            return False
        return n_values(distribution) < math.inf and not self._path_of(trial).has_a_real

    def read(self, trials: list[FrozenTrial]) -> None:
        """Catch up with the study."""
        numbers = sorted({*self._unfinished, *range(self._n_read, len(trials))})
        self._n_read = max(self._n_read, len(trials))
        for number in numbers:
            trial = trials[number]
            path = self._path_of(trial)
            if path.has_a_real and not self._saw_real:
                self._saw_real = True
                self._finished = {n: one for n, one in self._finished.items() if self._counts(one)}
            if trial.state.is_finished():
                self._note_finished(trial)

    def _path_of(self, trial: FrozenTrial) -> Path:
        path = self._unfinished.setdefault(trial.number, Path(trial.state))
        path.catch_up(trial, self.fixed)
        return path

    def _note_finished(self, trial: FrozenTrial) -> None:
        del self._unfinished[trial.number]
        path = Path(trial.state)  # what the storage has is final
        path.catch_up(trial, self.fixed)
        if path.has_a_real or not path.choices or not self._counts(path):
            return
        if all(trial.params.get(name, value) == value for name, value in self.fixed.items()):
            self._finished[trial.number] = path

    def _counts(self, path: Path) -> bool:
        """A trial that broke off may have had a real parameter to come, if any other had one."""
        return path.state == TrialState.COMPLETE or not self._saw_real

    def choose(
        self,
        trials: list[FrozenTrial],
        trial: FrozenTrial,
        name: str,
        distribution: BaseDistribution,
        wanted: Any,
        rng: np.random.Generator,
        unchecked: set[int] | None,
    ) -> Any:
        """The value nearest to ``wanted`` that leaves the trial an untried configuration.

        Where the engine has found ``wanted`` new, only the ``unchecked`` trials can be in the way:
        those of which it had no result, some of which may have finished since. If ``unchecked`` is
        None, the engine has checked nothing, and every trial can be.
        """
        self.read(trials)
        own = self._unfinished.get(trial.number) or self._path_of(trial)
        running = [one for one in self._unfinished.values() if not (one is own or one.has_a_real)]

        branches = None
        if unchecked is not None:  # a shortcut past most of the finished trials
            just_finished = [self._finished[n] for n in self._finished.keys() & unchecked]
            branches = _branches(_continuing(own, just_finished + running), name)
        if branches is None or _choice(distribution, wanted) in branches:
            branches = _branches(_continuing(own, [*self._finished.values(), *running]), name)

        value = wanted
        if _choice(distribution, wanted) in branches:
            index = _nearest_untried(distribution, wanted, branches, {*own.choices, name}, rng)
            value = wanted if index is None else value_at(distribution, index)
        own.add(name, distribution, value)
        return value


def _choice(distribution: Any, value: Any) -> Any:
    """A key that is the same for one value under any range, despite rounding."""
    if isinstance(distribution, CategoricalDistribution):
        return index_of(distribution, value)
    if isinstance(value, int):
        return value
    return round(value / (distribution.step or 1), STEP_DECIMALS)


def _continuing(own: Path, paths: list[Path]) -> list[Path]:
    """The paths that have made all the choices that ``own`` has made so far."""
    return [path for path in paths if own.choices.items() <= path.choices.items()]


def _branches(paths: list[Path], name: str) -> dict[Any, list[Path]]:
    """The paths that have this parameter, grouped by what they chose for it."""
    branches = defaultdict(list)
    for path in paths:
        if name in path.choices:
            branches[path.choices[name]].append(path)
    return branches


def _nearest_untried(
    distribution: BaseDistribution,
    wanted: Any,
    branches: dict[Any, list[Path]],
    used: set[str],
    rng: np.random.Generator,
) -> int | None:
    """The index of the value nearest to ``wanted`` whose branch has an untried configuration."""
    first = index_of(distribution, wanted)
    n_candidates = len(branches) + 1  # one of so many values is on no path at all
    # The second pass shares a branch with a running trial, which may have choices to come.
    for avoid_running in (True, False):
        for index in itertools.islice(_outward(distribution, first, rng), n_candidates):
            paths = branches.get(_choice(distribution, value_at(distribution, index)), [])
            if not avoid_running:
                paths = [path for path in paths if path.state.is_finished()]
            if _n_untried(paths, used) > 0:
                return index
    return None


def _n_untried(paths: list[Path], used: set[str]) -> float:
    """At least how many untried configurations follow from the choices that these paths share.

    ``used`` names the parameters of those choices.
    """
    longer = [path for path in paths if len(path.choices) > len(used)]
    states_ending_here = [path.state for path in paths if len(path.choices) <= len(used)]
    if not longer or TrialState.COMPLETE in states_ending_here:  # a leaf of the tree
        return 0 if states_ending_here else 1

    latest = longer[-1]
    next_name = next(itertools.filterfalse(used.__contains__, latest.choices))
    branches = _branches(longer, next_name)
    n_untried = max(latest.sizes[next_name] - len(branches), 0)
    n_untried -= states_ending_here.count(TrialState.RUNNING)  # each is about to take one
    for branch in branches.values():
        if n_untried > len(paths):  # enough for all of them, so a better bound changes nothing
            break
        n_untried += max(_n_untried(branch, used | {next_name}), 0)
    return n_untried


def _outward(distribution: BaseDistribution, first: int, rng: np.random.Generator) -> Iterator[int]:
    """All indices, by their distance from ``first``. Categories have none, and are shuffled."""
    yield first
    size = int(n_values(distribution))
    if isinstance(distribution, CategoricalDistribution):
        for index in rng.permutation(size):
            if index != first:
                yield int(index)
        return
    side = int(rng.choice([-1, 1]))
    for distance in range(1, size):
        for neighbour in (first + side * distance, first - side * distance):
            if 0 <= neighbour < size:
                yield neighbour
