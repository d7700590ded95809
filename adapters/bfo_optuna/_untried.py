"""Steers a trial's discrete choices, one by one, past configurations that are taken."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import FrozenTrial, TrialState

from bfo_optuna._distributions import index_of, n_values, value_at


class Path(NamedTuple):
    """The choices of a trial that has made discrete ones only."""

    choices: dict[str, Any]
    sizes: dict[str, float]
    state: TrialState


class Untried:
    """The engine avoids repeats in the space that it knows. This also covers the first trials,
    conditional spaces, and points that other workers took aside."""

    def __init__(self, fixed: dict[str, Any]) -> None:
        self.fixed = fixed  # these parameters are no choice of ours
        self._finished: dict[int, Path] = {}  # by number
        self._open: set[int] = set()
        self._n_read = 0
        self._saw_real = False
        self._own: dict[int, Path] = {}  # choices made here, which the storage may not show yet

    def applies(self, trial: FrozenTrial, distribution: BaseDistribution) -> bool:
        chosen = [one for name, one in trial.distributions.items() if name not in self.fixed]
        distributions = [distribution, *chosen]
        if self._saw_real and not self._finished:
            return False
        return all(n_values(one) < math.inf for one in distributions)

    def read(self, trials: list[FrozenTrial]) -> list[tuple[int, Path]]:
        """Catch up with the study, and return the paths of the unfinished trials."""
        self._open.update(range(self._n_read, len(trials)))
        self._n_read = max(self._n_read, len(trials))
        running = []
        for trial in (trials[number] for number in sorted(self._open)):
            path = _path(trial, self.fixed)
            self._saw_real |= path is None
            if trial.state.is_finished():
                self._open.remove(trial.number)
                self._own.pop(trial.number, None)
                alike = all(trial.params.get(n, value) == value for n, value in self.fixed.items())
                if path and path.choices and alike:
                    self._finished[trial.number] = path
            elif path:
                own = self._own.get(trial.number, path)
                running.append((trial.number, max(path, own, key=lambda p: len(p.choices))))
        return running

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
        those of which it had no result, some of which may have finished since. None is all.
        """
        running = [path for number, path in self.read(trials) if number != trial.number]
        own = _path(trial, self.fixed)
        assert own is not None
        is_clear = False
        if unchecked is not None:
            just_finished = [self._finished[n] for n in self._finished.keys() & unchecked]
            paths = _continuing(own, just_finished + running)
            is_clear = _choice(distribution, wanted) not in _grouped(paths, name)
        if not is_clear:
            paths = _continuing(own, [*self._finished.values(), *running])
        groups, used = _grouped(paths, name), {*own.choices, name}
        first = index_of(distribution, wanted)
        # Failing that, share with a running trial, which may have choices to come.
        for with_running in (True, False):
            for index in itertools.islice(_outward(distribution, first, rng), len(groups) + 1):
                group = groups.get(_choice(distribution, value_at(distribution, index)), [])
                group = [p for p in group if with_running or p.state.is_finished()]
                if _room(group, used) > 0:
                    value = value_at(distribution, index)
                    own.choices[name] = _choice(distribution, value)
                    own.sizes[name] = n_values(distribution)
                    self._own[trial.number] = own
                    return value
        return wanted


def _continuing(own: Path, paths: list[Path]) -> list[Path]:
    for name, choice in own.choices.items():
        paths = [path for path in paths if path.choices.get(name) == choice]
    return paths


def _path(trial: FrozenTrial, fixed: dict[str, Any]) -> Path | None:
    sizes = {name: n_values(one) for name, one in trial.distributions.items() if name not in fixed}
    if math.inf in sizes.values():
        return None
    choices = {name: _choice(trial.distributions[name], trial.params[name]) for name in sizes}
    return Path(choices, sizes, trial.state)


def _choice(distribution: Any, value: Any) -> Any:
    """A key that is the same for one value under any range, despite rounding."""
    if isinstance(distribution, CategoricalDistribution):
        return index_of(distribution, value)
    return value if isinstance(value, int) else round(value / (distribution.step or 1), 6)


def _grouped(paths: list[Path], name: str) -> dict[Any, list[Path]]:
    groups = defaultdict(list)
    for path in paths:
        if name in path.choices:
            groups[path.choices[name]].append(path)
    return groups


def _room(paths: list[Path], used: set[str]) -> float:
    """At least how many untried configurations follow from the choices that these paths share."""
    longer = [path for path in paths if len(path.choices) > len(used)]
    ended = [path.state for path in paths if len(path.choices) <= len(used)]
    if not longer or TrialState.COMPLETE in ended:
        return 0 if ended else 1
    name = next(name for name in longer[-1].choices if name not in used)
    groups = _grouped(longer, name)
    room = max(longer[-1].sizes[name] - len(groups), 0) - ended.count(TrialState.RUNNING)
    for group in groups.values():
        if room > len(paths):
            break
        room += max(_room(group, used | {name}), 0)
    return room


def _outward(distribution: BaseDistribution, first: int, rng: np.random.Generator) -> Iterator[int]:
    yield first
    size = int(n_values(distribution))
    if isinstance(distribution, CategoricalDistribution):
        yield from (int(index) for index in rng.permutation(size) if index != first)
        return
    side = int(rng.choice([-1, 1]))
    for distance in range(1, size):
        yield from (i for i in (first + side * distance, first - side * distance) if 0 <= i < size)
