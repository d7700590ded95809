"""``BFOSampler``: the engine behind Optuna's sampler interface."""

import hashlib
import json
import secrets
import threading
import zlib
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial

from bfo_optuna import _private
from bfo_optuna._distributions import value_of
from bfo_optuna._log import KEY, Log
from bfo_optuna._replay import Replay
from bfo_optuna._untried import Untried
from bfo_plugins import Recipe, __version__
from bfo_plugins._checkpoint import stamped, unstamped
from bfo_plugins._checks import whole
from bfo_plugins._recipe import DEFAULT_PRESET

MAX_STUDIES = 8  # kept in memory at once; any other is replayed when it is next used


def _digest(recipe: Recipe) -> str:
    """Trials of another algorithm or release cannot be replayed, so they are adopted."""
    algorithm = (__version__, recipe.mechanisms, recipe.pop_size, recipe.noisy)
    text = json.dumps(algorithm, default=lambda value: type(value).__name__)
    return hashlib.sha256(text.encode()).hexdigest()[:8]


class StudyView:
    """All that the sampler knows of one study. It can be rebuilt from the storage at any time."""

    def __init__(self, recipe: Recipe, seed: int, study: Study, first: FrozenTrial) -> None:
        self.log = Log(_digest(recipe), seed)
        self.replay = Replay(recipe, -1.0 if study.direction == StudyDirection.MAXIMIZE else 1.0)
        self.untried = Untried()
        self.shares: dict[int, dict[str, float]] = {}
        self.born = first.datetime_start  # tells a study from a deleted one of the same name


class BFOSampler(BaseSampler):
    """Bacterial Foraging Optimization, for any search space and any number of workers.

    Args:
        preset: a preset's name, a ``Preset`` or a ``Recipe``.
        seed: makes a serial study repeatable. A study that this sampler has begun keeps its seed.
        n_trials: the study's whole budget. Only presets that follow a schedule need it.
        **options: ``noisy``, ``pop_size``, ``plugins``, slots and mechanism parameters; see
            ``Recipe``.
    """

    def __init__(
        self,
        preset: Any = DEFAULT_PRESET,
        *,
        seed: int | None = None,
        n_trials: int | None = None,
        **options: Any,
    ) -> None:
        self._recipe = recipe = Recipe.of(preset, options, BFOSampler)
        self._seed = secrets.randbits(48) if seed is None else whole("seed", seed, 0)
        self._n_trials = None if n_trials is None else whole("n_trials", n_trials)
        if n_trials is None:
            recipe.refuse_schedules("n_trials")
        self._views: dict[Any, StudyView] = {}
        self._lock = threading.RLock()

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        # The point is chosen as a whole when the trial starts, and handed out name by name. That
        # way each value fits the range and the branch that the objective really asks for.
        _private.refuse_several_objectives(self, study)
        return {}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        return {
            name: self.sample_independent(study, trial, name, distribution)
            for name, distribution in search_space.items()
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        _private.refuse_several_objectives(self, study)
        with self._lock:
            view = self._views.get(_private.identity(study))
            if view is None or trial.number not in view.shares:
                view = self._prepare(study, trial)
            seed = [view.log.seed, trial.number, zlib.crc32(param_name.encode(errors="replace"))]
            share = view.shares[trial.number].get(param_name)
            if share is None:  # no finished trial has had this parameter yet
                share = np.random.default_rng(seed).random()
            value = value_of(param_distribution, share)
            if self._recipe.noisy or not view.untried.applies(trial, param_distribution):
                return value
            trials, rng = _private.all_trials(study), np.random.default_rng(seed)
            return view.untried.choose(trials, trial, param_name, param_distribution, value, rng)

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        if len(study.directions) == 1:
            with self._lock:
                self._prepare(study, trial)

    def after_trial(self, study: Study, trial: FrozenTrial, state: Any, values: Any) -> None:
        with self._lock:
            if view := self._views.get(_private.identity(study)):
                view.shares.pop(trial.number, None)

    def _prepare(self, study: Study, trial: FrozenTrial) -> StudyView:
        """Catch up with the storage, and choose the trial's point."""
        trials, key = _private.all_trials(study), _private.identity(study)
        view = self._views.pop(key, None)  # and stays out if an interrupt leaves it half updated
        if view is not None:
            view.log.read_skips(trials)
        if view is None or view.born != trials[0].datetime_start or view.log.is_contradicted():
            view = StudyView(self._recipe, self._seed, study, trials[0])
            view.log.read_skips(trials)
        entry = view.log.join(trials, trial.number, self._n_trials)
        if entry is not None and not trials[trial.number].state.is_finished():
            # Before the replay, so that others see it soon.
            _private.store(study, trial, KEY, entry)
        for step in view.log.steps:
            view.replay.take(step, trials, view.log.seed)
        view.log.steps.clear()
        view.untried.read(trials)
        view.shares[trial.number] = view.replay.shares(trial.number, view.log.seed)
        self._views[key] = view
        if len(self._views) > MAX_STUDIES:
            del self._views[next(iter(self._views))]
        return view

    def __getstate__(self) -> dict[str, Any]:
        return stamped(
            {name: value for name, value in vars(self).items() if name not in ("_views", "_lock")}
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(unstamped(state), _views={}, _lock=threading.RLock())
