"""Several objectives through Optuna."""

import numpy as np
import optuna
import pytest
from optuna.visualization.matplotlib import plot_pareto_front
from optuna_adapter.test_sampler import floats, points, tuned
from support import two_bowls

from bfo_optuna import BFOSampler


def trade(trial):
    first, second = two_bowls(floats(trial, 4))
    return 1e6 * first, -1e-6 * second


WAYS = {"directions": ["minimize", "maximize"]}


def behind(study):
    values = np.array([trial.values for trial in study.best_trials]) * [1e-6, -1e6]
    return np.median(np.sqrt(values).sum(axis=1)) - 4


def test_few_trials_give_a_front_with_mixed_directions_and_units():
    study = tuned(trade, 60, **WAYS)
    assert len(study.best_trials) > 15
    assert behind(study) < 0.1
    assert plot_pareto_front(study).collections


def test_many_workers():
    study, running = optuna.create_study(sampler=BFOSampler(seed=1), **WAYS), []
    for number in range(90):
        trial = study.ask()
        running.append((trial, trade(trial)))
        if len(running) == 8:
            study.tell(*running.pop(number % 3))
    assert len(set(points(study))) == 90
    assert behind(study) < 0.15


def test_constraints_branches_and_failures():
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        if trial.suggest_categorical("kind", ["plain", "tunable", "broken"]) == "plain":
            return x + 0.3, 1.3 - x
        if trial.params["kind"] == "broken":
            raise ArithmeticError
        return x, 1 - x + (trial.suggest_float("y", -1, 1) - 0.5) ** 2

    sampler = BFOSampler(seed=1, constraints_func=lambda trial: [trial.params["x"] - 0.7])
    study = tuned(objective, 70, sampler, ArithmeticError, directions=["minimize"] * 2)
    front = np.array([trial.values for trial in study.best_trials])
    assert np.median(front.sum(axis=1)) == pytest.approx(1, abs=0.01)
    assert 0.6 < front[:, 0].max() <= 0.7
    assert sum(trial.params["kind"] == "broken" for trial in study.trials[20:]) < 10


def test_a_new_sampler_goes_on_exactly():
    study = tuned(trade, 17, **WAYS)
    study.sampler = BFOSampler()
    study.optimize(trade, n_trials=13)
    assert points(study) == points(tuned(trade, 30, **WAYS))
