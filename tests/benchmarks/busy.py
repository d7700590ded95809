"""Slow, uneven evaluations on many workers: how busy they stay, and the best by a deadline.

Workers are threads that sleep for a lognormal time, so every method's own time counts too. Several
runs sleep side by side.
"""

import itertools
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

from runner import argument_parser, print_table, run_jobs  # isort: skip (sets BLAS threads)

import numpy as np
import optuna
import scipy.optimize
from applied_problems import applied_problem
from scipy.stats import rankdata

import bfo_plugins

SUITES = {
    "bbob": [f"f{number}" for number in (1, 3, 6, 8, 10, 13, 15, 17, 21)],
    "applied": ["cec1", "cec7", "cec10", "cec14", "peaks_fit", "depots"],
}
SIGMA = 0.7


def problem_of(label):
    if not label.startswith("f"):
        function, dim = applied_problem(label)
        return lambda u: float(function(u[None])[0]), dim
    import ioh

    function = ioh.get_problem(int(label[1:]), 11, 5)
    return lambda u: function(10 * u - 5) - function.optimum.y, 5


def run(name, label, n_workers, seconds, median, seed):
    """The best value that had arrived by the deadline, and the share of time that workers slept."""
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    (function, dim), rng, done = problem_of(label), np.random.default_rng(seed), []
    bounds, deadline = [(0, 1)] * dim, time.time() + seconds

    def slow(u):
        began, value = time.time(), function(np.asarray(u))
        length = median * rng.lognormal(0, SIGMA)
        time.sleep(max(min(length, deadline - began), 0))
        done.append((value if began + length < deadline else np.inf, min(length, deadline - began)))
        return value

    def is_over(intermediate_result):
        return time.time() > deadline

    def trial_value(trial):
        return slow([trial.suggest_float(f"x{i}", 0, 1) for i in range(dim)])

    with ThreadPoolExecutor(n_workers) as pool:
        if name == "tpe":
            optuna.create_study().optimize(trial_value, timeout=seconds, n_jobs=n_workers)
        elif name == "de":
            settings = {"workers": pool.map, "updating": "deferred", "polish": False}
            scipy.optimize.differential_evolution(slow, bounds, callback=is_over, **settings)
        else:
            size = n_workers if name == "batches" else None
            bfo_plugins.minimize(slow, bounds, workers=pool, batch_size=size, max_time=seconds)
    values, lengths = np.transpose(done)
    return float(values.min()), float(lengths.clip(0).sum() / (n_workers * seconds))


def main():
    parser = argument_parser(__doc__, ["asynchronous", "batches", "tpe", "de"])
    parser.add_argument("--workers", type=int, nargs="+", default=[8, 32])
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--median", type=float, default=1, help="of an evaluation's seconds")
    options, rows = parser.parse_args(), []
    for n_workers, suite in itertools.product(options.workers, options.suites):
        setup = [n_workers], [options.seconds], [options.median], [1]
        jobs = list(itertools.product(options.solvers, SUITES[suite], *setup))
        results = np.reshape(
            [*run_jobs(run, jobs, options).values()], (len(options.solvers), -1, 2)
        )
        ranks = rankdata(results[..., 0], axis=0).mean(axis=1)
        cells = (
            f"{r:.1f} ({b:.0%})" for r, b in zip(ranks, results[..., 1].mean(axis=1), strict=True)
        )
        rows.append([suite, n_workers, *cells])
    print_table(["mean rank (busy)", "workers", *options.solvers], rows)


if __name__ == "__main__":
    main()
