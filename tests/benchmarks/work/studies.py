"""Optuna studies, with one trial at a time or with many in flight."""

import numpy as np
import optuna
from work.bbob import bbob_function
from work.optuna_tasks import TASKS

from bfo_lab.comparing.statistics import TARGETS

PEERS = {"TPE": optuna.samplers.TPESampler}


def new_study(contender, seed, n_obj=1):
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    make_sampler = PEERS.get(contender) or contender.sampler
    return optuna.create_study(sampler=make_sampler(seed=seed), directions=["minimize"] * n_obj)


def in_flight(study, objective, n_trials, n_workers, seed):
    """Yield each trial's value as it finishes; a random one of those in flight is next."""
    rng = np.random.default_rng(seed)
    running = []
    for n_told in range(n_trials):
        while len(running) < min(n_workers, n_trials - n_told):
            trial = study.ask()
            running.append((trial, objective(trial)))
        trial, value = running.pop(rng.integers(len(running)))
        study.tell(trial, value)
        yield value


def on_a_task(contender, problem, budget, seed):
    """The true value of the trial that looked best."""
    study = new_study(contender, seed)
    rng = np.random.default_rng(seed)
    true_values = {}

    def objective(trial):
        observed, true_values[trial.number] = TASKS[problem](trial, rng)
        return observed

    study.optimize(objective, n_trials=budget)
    return true_values[study.best_trial.number]


def on_bbob_with_16_workers(contender, problem, budget, seed):
    """The least gap to the optimum, in 5 variables."""
    function = bbob_function(problem, 5, seed)

    def gap(trial):
        return (
            function([trial.suggest_float(f"x{i}", -5, 5) for i in range(5)]) - function.optimum.y
        )

    least = np.inf
    for value in in_flight(new_study(contender, seed), gap, budget, 16, seed):
        least = min(least, value)
        if least <= TARGETS[-1]:
            break
    return float(least)
