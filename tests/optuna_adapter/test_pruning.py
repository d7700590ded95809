"""A trial that is pruned teaches what it has measured, and nothing else."""

import importlib
import math

import optuna
import pytest
from optuna.trial import TrialState, create_trial

from bfo_optuna import BFOSampler, _private
from bfo_optuna._outcomes import Outcomes

needs_names = pytest.mark.skipif(
    not hasattr(optuna.Trial, "set_constraint"), reason="it needs Optuna 5"
)


def finished(state, value=None, reported=None, constraints=None):
    reports = {} if reported is None else {0: reported}
    attributes = {"constraints": constraints}
    return create_trial(
        state=state, value=value, intermediate_values=reports, system_attrs=attributes
    )


def outcome_after(earlier, trial):
    outcomes = Outcomes([1.0])
    for one in (*earlier, trial):
        outcomes.learn(one)
    return outcomes.of(trial)


FEASIBLE = finished(TrialState.COMPLETE, 2.0, constraints=[-1.0, -3.0])


@pytest.mark.parametrize("state", [TrialState.PRUNED, TrialState.FAIL])
@pytest.mark.parametrize("earlier", [[], [FEASIBLE]])
def test_a_broken_constraint_counts_although_the_trial_has_no_value(state, earlier):
    outcome = outcome_after(earlier, finished(state, constraints=[0.5]))
    assert math.isfinite(outcome.f[0])
    assert outcome.constraints["0"] == 0.5


def test_a_constraint_that_was_not_reached_is_neither_met_nor_better_than_a_measured_one():
    pruned = finished(TrialState.PRUNED, reported=1.0, constraints=[-1.0])
    outcome = outcome_after([FEASIBLE], pruned)
    assert outcome.f[0] > 2
    assert outcome.constraints["1"] > 0
    broken = finished(TrialState.COMPLETE, 2.0, constraints=[-1.0, 4.0])
    assert outcome_after([broken], pruned).constraints["1"] > 4


def test_the_first_complete_trial_outdates_the_values_that_were_filled_in():
    outcomes, pruned = Outcomes([1.0]), finished(TrialState.PRUNED, reported=-9.0)
    outcomes.learn(pruned)
    assert outcomes.of(pruned).f == [-9]
    assert outcomes.learn(finished(TrialState.COMPLETE, 2.0))
    assert outcomes.of(pruned).f[0] > 2
    assert not outcomes.learn(finished(TrialState.COMPLETE, 1.0))


def prunes_where_too_large(trial):
    x = [trial.suggest_float(name, 0, 1) for name in "abc"]
    excess = sum((one - 0.7) ** 2 for one in x) - 0.005
    trial.set_constraint("size", excess)
    if excess > 0:
        raise optuna.TrialPruned
    return sum(x)


@needs_names
def test_a_study_finds_a_small_feasible_region_and_a_new_sampler_replays_it():
    whole = optuna.create_study(sampler=BFOSampler(seed=1))
    whole.optimize(prunes_where_too_large, 50)
    assert any(trial.state == TrialState.COMPLETE for trial in whole.trials[:45])
    halves = optuna.create_study(sampler=BFOSampler(seed=1))
    halves.optimize(prunes_where_too_large, 45)
    halves.sampler = BFOSampler(seed=1)
    halves.optimize(prunes_where_too_large, 5)
    assert [one.params for one in halves.trials] == [one.params for one in whole.trials]


def test_a_constraints_func_may_fail_only_for_a_pruned_trial():
    def pruned(trial):
        trial.suggest_float("x", 0, 1)
        raise optuna.TrialPruned

    sampler = BFOSampler(seed=1, constraints_func=lambda trial: trial.user_attrs["limits"])
    study = optuna.create_study(sampler=sampler)
    study.optimize(pruned, 3)
    with pytest.raises(KeyError):
        study.optimize(lambda trial: trial.suggest_float("x", 0, 1), 1)


@pytest.mark.parametrize("noisy", [True, False])
def test_the_best_estimate_with_nothing_feasible_is_the_nearest_trial(noisy):
    sampler = BFOSampler(seed=1, noisy=noisy, constraints_func=lambda t: [1 + t.params["x"]])
    study = optuna.create_study(sampler=sampler)
    study.optimize(lambda trial: -trial.suggest_float("x", 0, 1), 4)
    nearest = min(trial.params["x"] for trial in study.trials)
    assert BFOSampler.best_estimate(study).params == {"x": nearest}


def test_the_sampler_needs_no_helper_of_optunas_for_constraints(monkeypatch):
    monkeypatch.delattr(optuna.samplers._base, "_process_constraints_after_trial", raising=False)
    importlib.reload(_private)
    study = optuna.create_study(sampler=BFOSampler(constraints_func=lambda trial: [0.5]))
    study.optimize(lambda trial: trial.suggest_float("x", 0, 1), 1)
    assert list(_private.constraints(study.trials[0]).values()) == [0.5]


def test_no_estimate_is_made_of_pruned_trials():
    def pruned(trial):
        trial.suggest_float("x", 0, 1)
        raise optuna.TrialPruned

    sampler = BFOSampler(seed=1, noisy=True, constraints_func=lambda t: [1 + t.params["x"]])
    study = optuna.create_study(sampler=sampler)
    study.optimize(pruned, 80)
    with pytest.raises(ValueError, match="No trials are completed"):
        BFOSampler.best_estimate(study)
