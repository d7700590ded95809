"""Every use of Optuna's private names."""

from typing import Any

from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial


def all_trials(study: Study) -> list[FrozenTrial]:
    """Indexed by number. ``study.get_trials`` would show one Hyperband bracket only."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def store(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    study._storage.set_trial_system_attr(trial._trial_id, key, value)


def identity(study: Study) -> tuple[object, int, str]:
    return study._storage, study._study_id, study.study_name


def refuse_several_objectives(sampler: BaseSampler, study: Study) -> None:
    sampler._raise_error_if_multi_objective(study)


def is_enqueued(trial: FrozenTrial) -> bool:
    return "fixed_params" in trial.system_attrs
