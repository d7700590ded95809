"""``BFOSampler``: the engine behind Optuna's sampler interface."""

import hashlib
import json
import secrets
import threading
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial

from bfo_optuna import _private, _reports
from bfo_optuna._distributions import value_of
from bfo_optuna._log import KEY, Log
from bfo_optuna._replay import Replay, plain
from bfo_optuna._untried import Untried
from bfo_plugins import Recipe
from bfo_plugins.toolkit import Array, checkpoint_format, whole

MAX_STUDIES = 8  # kept in memory at once; any other is replayed when it is next used
FORMAT = 3  # of a pickled sampler

# For the keywords of Optuna's TPE and NSGA-II samplers that have no counterpart.
ADVICE = {
    **dict.fromkeys(("n_startup_trials", "population_size"), "pop_size sets the random start"),
    **dict.fromkeys(("multivariate", "group"), "parameters are always searched together"),
    "constant_liar": "running trials are always taken into account",
    **dict.fromkeys(
        (
            *("consider_prior", "prior_weight", "consider_magic_clip", "consider_endpoints"),
            *("n_ei_candidates", "gamma", "weights", "warn_independent_sampling"),
            "categorical_distance_func",
        ),
        "it belongs to TPE's model; leave it out",
    ),
    **dict.fromkeys(
        (
            *("mutation", "mutation_prob", "crossover", "crossover_prob", "swapping_prob"),
            *("elite_population_selection_strategy", "child_generation_strategy"),
            "after_trial_strategy",
        ),
        "the moves adapt themselves; to add your own, give plugins",
    ),
}


def _digest(recipe: Recipe) -> str:
    """Trials of another algorithm cannot be replayed, so they are adopted."""
    algorithm = (recipe.mechanisms, recipe.pop_size, bool(recipe.noisy))
    text = json.dumps(algorithm, default=lambda value: type(value).__name__)
    return hashlib.sha256(text.encode()).hexdigest()[:8]


class StudyView:
    """All that the sampler knows of one study. It can be rebuilt from the storage at any time."""

    def __init__(self, recipe: Recipe, seed: int, study: Study, first: FrozenTrial) -> None:
        self.log = Log(_digest(recipe), seed)
        signs = [-1.0 if way == StudyDirection.MAXIMIZE else 1.0 for way in study.directions]
        self.replay = Replay(recipe, signs)
        self.untried = Untried({})
        self.shares: dict[int, dict[str, float]] = {}
        self.born = first.datetime_start  # tells a study from a deleted one of the same name

    def is_on_a_new_path(self, trial: FrozenTrial, values: dict[str, Any]) -> bool:
        """Whether these are the engine's values, for a point that no told trial has had."""
        shares = self.shares[trial.number]
        return self.replay.untried == trial.number and all(
            name in shares and plain(self.replay.value(name, shares[name])) == plain(value)
            for name, value in values.items()
            if name not in self.untried.fixed
        )


class BFOSampler(BaseSampler):
    """Bacterial Foraging Optimization, for any search space, 1 to 10 objectives and many workers.

    Args:
        preset: a preset's name, a ``Preset`` or a ``Recipe``.
        seed: makes a serial study repeatable. A study that this sampler has begun keeps its seed.
        n_trials: the study's whole budget. Only presets that follow a schedule need it.
        constraints_func: takes a finished trial, and returns values that are at most 0 if it is
            feasible, as for Optuna's ``TPESampler``.
        **options: ``noisy``, ``pop_size``, ``plugins``, slots and mechanism parameters; see
            ``Recipe``.
    """

    def __init__(
        self,
        preset: Any = "forager",
        *,
        seed: int | None = None,
        n_trials: int | None = None,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
        **options: Any,
    ) -> None:
        self._recipe = recipe = Recipe.of(preset, options, BFOSampler, ADVICE)
        if constraints_func is not None and not callable(constraints_func):
            raise TypeError(f"constraints_func must be a function, not {constraints_func!r}")
        self._constraints_func = constraints_func
        self._seed = secrets.randbits(48) if seed is None else whole("seed", seed, 0)
        self._n_trials = None if n_trials is None else whole("n_trials", n_trials)
        if n_trials is None:
            recipe.refuse_schedules("n_trials")
        self._views: dict[Any, StudyView] = {}
        self._lock = threading.RLock()

    @staticmethod
    def best_estimate(study: Study) -> _reports.BestEstimate:
        """The best design of a noisy ``study``, as a tuple of ``params``, ``mean`` and ``error``.

        With ``noisy=True`` the sampler repeats the design that it believes best. The mean is that
        of those repeats, and the error is its standard error. Where nothing has been repeated, this
        is the best trial, with an error of 0 if the objective was found smooth and else NaN.
        """
        return _reports.best_estimate(study)

    @staticmethod
    def searches(study: Study) -> Array:
        """Who chose the finished trials of ``study``, as a table like ``Engine.searches``.

        The row "other" has the trials that no search chose, such as the first or enqueued ones.
        """
        return _reports.searches(study)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        # The point is chosen as a whole when the trial starts, and handed out name by name. That
        # way each value fits the range and the branch that the objective really asks for.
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
            is_new = view.is_on_a_new_path(trial, trial.params | {param_name: value})
            unchecked = view.log.untold(trials) if is_new else None
            return view.untried.choose(
                trials, trial, param_name, param_distribution, value, rng, unchecked
            )

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        if len(study.directions) > 1:
            try:
                self._recipe.check_objectives(len(study.directions))
            except ValueError:  # it is raised at the first suggestion, which fails the trial
                return
        with self._lock:
            self._prepare(study, trial)

    def after_trial(self, study: Study, trial: FrozenTrial, state: Any, values: Any) -> None:
        with self._lock:
            if view := self._views.get(_private.identity(study)):
                view.shares.pop(trial.number, None)
        if self._constraints_func is not None:
            _private.store_constraints(self._constraints_func, study, trial, state)

    def _prepare(self, study: Study, trial: FrozenTrial) -> StudyView:
        """Catch up with the storage, and choose the trial's point."""
        self._recipe.check_objectives(len(study.directions))
        trials, key = _private.all_trials(study), _private.identity(study)
        view = self._views.pop(key, None)  # and stays out if an interrupt leaves it half updated
        if view is not None:
            view.log.read_skips(trials)
        if view is None or view.born != trials[0].datetime_start or view.log.is_contradicted():
            view = StudyView(self._recipe, self._seed, study, trials[0])
            view.log.read_skips(trials)
        fixed = _private.fixed_params(study)
        if fixed != view.untried.fixed:
            view.untried = Untried(fixed)
        held = {name: plain(value) for name, value in fixed.items()}
        entry = view.log.join(trials, trial.number, self._n_trials, held)
        if trials[trial.number].state.is_finished():
            entry = None
        if entry is not None:  # before the replay, so that others see it soon
            _private.store(study, trial, KEY, entry)
        steps, view.log.steps = view.log.steps, []
        view.replay.follow(steps, trials, view.log.seed)
        if entry is not None and "told" in entry:
            if view.replay.diverged:
                entry = entry | {"anew": True}
                view.replay.begin_anew(steps[-1], view.log.seed)
            if notes := view.replay.notes(trial.number):
                _private.store(study, trial, KEY, entry | notes)
        view.untried.read(trials)
        view.shares[trial.number] = view.replay.shares(trial.number, view.log.seed)
        self._views[key] = view
        if len(self._views) > MAX_STUDIES:
            del self._views[next(iter(self._views))]
        return view

    def __getstate__(self) -> dict[str, Any]:
        settings = {"recipe": self._recipe, "seed": self._seed, "n_trials": self._n_trials}
        return {"format": FORMAT, **settings, "constraints_func": self._constraints_func}

    def __setstate__(self, state: dict[str, Any]) -> None:
        checkpoint_format(state)
        settings = {f"_{name.lstrip('_')}": state[name] for name in state.keys() - {"format"}}
        self._constraints_func, self._views, self._lock = None, {}, threading.RLock()
        vars(self).update(settings)
