"""Every use of Optuna's private names."""

import math
from typing import Any

from optuna.samplers import PartialFixedSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState


def all_trials(study: Study) -> list[FrozenTrial]:
    """Indexed by number. ``study.get_trials`` would show one Hyperband bracket only."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def store(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    """Set one of the trial's system attributes."""
    study._storage.set_trial_system_attr(trial._trial_id, key, value)


def identity(study: Study) -> tuple[object, int, str]:
    """A key that tells the study from any other in this process."""
    return study._storage, study._study_id, study.study_name


def fixed_params(study: Study) -> dict[str, Any]:
    """What the ``PartialFixedSampler``s around this sampler hold fixed."""
    sampler: Any = study.sampler
    fixed: dict[str, Any] = {}
    while isinstance(sampler, PartialFixedSampler):
        fixed = sampler._fixed_params | fixed
        sampler = sampler._base_sampler
    return fixed


def store_constraints(function: Any, study: Study, trial: FrozenTrial, state: TrialState) -> None:
    """Store the values of a ``constraints_func`` where Optuna's own samplers do.

    It may well fail for a pruned trial, which has not measured them. They are then unknown.
    """
    if state not in (TrialState.COMPLETE, TrialState.PRUNED):
        return
    values = None
    try:
        given = tuple(map(float, function(trial)))
        if any(map(math.isnan, given)):
            raise ValueError("Constraint values cannot be NaN.")
        values = given
    except Exception:
        if state == TrialState.COMPLETE:
            raise
    finally:
        store(study, trial, "constraints", values)


def constraints(trial: FrozenTrial) -> dict[str, float]:
    """The trial's constraint values by name."""
    if hasattr(trial, "constraints"):
        return trial.constraints
    values = trial.system_attrs.get("constraints") or ()  # before Optuna 5
    return {str(i): value for i, value in enumerate(values)}


def is_enqueued(trial: FrozenTrial) -> bool:
    return "fixed_params" in trial.system_attrs
