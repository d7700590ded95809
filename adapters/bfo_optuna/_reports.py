"""What a study's entries say of its best design and of its searches."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from bfo_optuna import _private
from bfo_optuna._log import note_of, was_found_smooth
from bfo_plugins.toolkit import Array


class BestEstimate(NamedTuple):
    """A design, the mean of its values, and that mean's standard error."""

    params: dict[str, Any]
    mean: float
    error: float


def best_estimate(study: Study) -> BestEstimate:
    """The latest estimate that an entry holds, or else the best trial."""
    if len(study.directions) > 1:
        raise ValueError("With several objectives there is no one best: read study.best_trials")
    trials = _private.all_trials(study)
    for trial in reversed(trials):
        match note_of(trial, "estimate"):
            case {"trial": int(number), "mean": float(mean), "error": float(error)}:
                if 0 <= number < len(trials) and trials[number].state == TrialState.COMPLETE:
                    return BestEstimate(dict(trials[number].params), mean, error)
    best = _best_or_nearest(study, trials)
    is_smooth = any(was_found_smooth(trial) for trial in trials)
    assert best.value is not None
    return BestEstimate(best.params, best.value, 0.0 if is_smooth else math.nan)


def _best_or_nearest(study: Study, trials: list[FrozenTrial]) -> FrozenTrial:
    improvements = _improvements(study, trials)
    return improvements[-1] if improvements else study.best_trial  # which says that there is none


def searches(study: Study) -> Array:
    """For each search, how many finished trials it chose, and how many of those were a new best."""
    finished = [trial for trial in _private.all_trials(study) if trial.state.is_finished()]
    n_evals = Counter(_chosen_by(trial) for trial in finished)
    n_improved = Counter(_chosen_by(trial) for trial in _improvements(study, finished))
    rows = [(name, n, n_improved[name]) for name, n in n_evals.items()]
    return np.array(rows, [("name", object), ("n_evals", int), ("n_improved", int)])


def _chosen_by(trial: FrozenTrial) -> str:
    return str(note_of(trial, "by") or "other")


def _improvements(study: Study, trials: list[FrozenTrial]) -> list[FrozenTrial]:
    """The trials that lowered the violation or, at the least violation, joined the front."""
    signs = np.array([-1 if way == StudyDirection.MAXIMIZE else 1 for way in study.directions])
    front = np.empty((0, len(signs)))  # with one objective, the best value alone
    least_violation = math.inf
    improvements = []
    for trial in trials:
        violation = sum(max(value, 0) for value in _private.constraints(trial).values())
        if trial.state != TrialState.COMPLETE or math.isnan(violation):
            continue
        if violation > least_violation:
            continue
        if violation < least_violation:
            least_violation = violation
            front = front[:0]
        values = signs * trial.values
        is_dominated = (front <= values).all(axis=1).any()
        if not is_dominated:
            beaten = (values <= front).all(axis=1)
            front = np.vstack([front[~beaten], values])
            improvements.append(trial)
    return improvements
