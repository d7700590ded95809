"""Slow, uneven evaluations on many workers: a run gives the share of time that they were busy.

Workers are threads that sleep for a lognormal time, so a method's own time counts against it. The
clock stops when the last evaluation begins, since after that every method leaves workers idle.
"""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from work.bbob import bbob_function
from work.studies import new_study

PROBLEMS = ["f8", "f15"]
N_WORKERS = 8
DIM = 5
MEDIAN_SECONDS = 0.2
SIGMA = 0.7


def run(contender, problem, budget, seed):
    function = bbob_function(problem, DIM, seed)
    rng = np.random.default_rng(seed)
    spans = []

    def slow(x):
        began = time.perf_counter()
        time.sleep(MEDIAN_SECONDS * rng.lognormal(0, SIGMA))
        spans.append((began, time.perf_counter()))
        return function(list(x))

    def objective(trial):
        return slow([trial.suggest_float(f"x{i}", -5, 5) for i in range(DIM)])

    if contender == "TPE":
        new_study(contender, seed).optimize(objective, n_trials=budget, n_jobs=N_WORKERS)
    else:
        with ThreadPoolExecutor(N_WORKERS) as pool:
            options = {"max_evals": budget, "seed": seed, "asynchronous": True}
            contender.minimize(slow, [(-5, 5)] * DIM, workers=pool, **options)
    began, ended = np.transpose(spans)
    busy_seconds = (np.minimum(ended, began.max()) - began).sum()
    return float(busy_seconds / (N_WORKERS * np.ptp(began)))
