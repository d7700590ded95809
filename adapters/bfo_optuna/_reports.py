"""What a study's entries say of its best design and of its searches."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from optuna.study import Study, StudyDirection
from optuna.trial import TrialState

from bfo_optuna import _private
from bfo_optuna._log import note_of, was_found_smooth
from bfo_plugins.toolkit import Array


class BestEstimate(NamedTuple):
    params: dict[str, Any]
    mean: float
    error: float


def best_estimate(study: Study) -> BestEstimate:
    if len(study.directions) > 1:
        raise ValueError("With several objectives there is no one best: read study.best_trials")
    trials = _private.all_trials(study)
    for trial in reversed(trials):
        match note_of(trial, "estimate"):
            case {"trial": int(number), "mean": float(mean), "error": float(error)}:
                if 0 <= number < len(trials):
                    return BestEstimate(dict(trials[number].params), mean, error)
    best = study.best_trial
    is_smooth = any(map(was_found_smooth, trials))
    assert best.value is not None
    return BestEstimate(best.params, best.value, 0.0 if is_smooth else math.nan)


def searches(study: Study) -> Array:
    signs = np.array([-1 if way == StudyDirection.MAXIMIZE else 1 for way in study.directions])
    n_evals, n_improved = Counter[str](), Counter[str]()
    front, least_violation = np.empty((0, len(signs))), math.inf
    for trial in _private.all_trials(study):
        if not trial.state.is_finished():
            continue
        name = str(note_of(trial, "by") or "other")
        n_evals[name] += 1
        violation = sum(max(value, 0) for value in _private.constraints(trial).values())
        if trial.state == TrialState.COMPLETE and violation <= least_violation:
            values = signs * trial.values
            front = front if violation == least_violation else front[:0]
            if not (front <= values).all(axis=1).any():
                front = np.vstack([front[~(values <= front).all(axis=1)], values])
                least_violation = violation
                n_improved[name] += 1
    rows = [(name, n, n_improved[name]) for name, n in n_evals.items()]
    return np.array(rows, [("name", object), ("n_evals", int), ("n_improved", int)])
