"""Several objectives: a run gives the front of all the feasible points that it evaluated."""

import moocore
import numpy as np
from pymoo.optimize import minimize
from work.algorithms import algorithm_for
from work.front_problems import MODELS, Bent
from work.studies import new_study


def through_pymoo(contender, problem, budget, seed):
    bent = Bent(problem)
    minimize(bent, algorithm_for(contender, bent.n_obj), ("n_eval", budget), seed=seed)
    return _front(np.concatenate(bent.objectives_seen)[:budget])


def through_optuna(contender, problem, budget, seed):
    if problem in MODELS:
        study = new_study(contender, seed, n_obj=2)
        study.optimize(MODELS[problem], n_trials=budget)
        return _front(np.array([trial.values for trial in study.trials]))
    bent = Bent(problem)

    def objective(trial):
        u = np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(bent.n_var)])
        out = bent.evaluate(u, return_as_dictionary=True)
        for i, value in enumerate(out.get("G", ())):
            trial.set_constraint(str(i), min(float(value), 1e30))  # Optuna refuses infinity
        return out["F"].tolist()

    new_study(contender, seed, bent.n_obj).optimize(objective, n_trials=budget)
    return _front(np.concatenate(bent.objectives_seen))


def _front(values):
    values = values[np.isfinite(values).all(axis=1)]
    return moocore.filter_dominated(values).tolist() if len(values) else []
