"""``BFOSampler`` beside Optuna's own samplers: quality, parallel trials, and time."""

import itertools
import time
import warnings

from runner import argument_parser, print_table, run_jobs  # isort: skip (sets BLAS threads)

import numpy as np
import optuna
from optuna_tasks import TASKS
from scores import TARGETS
from solvers import preset_and_options

from bfo_optuna import BFOSampler

PEERS = {"tpe": "TPESampler", "cmaes": "CmaEsSampler", "random": "RandomSampler", "gp": "GPSampler"}


def new_study(name, seed):
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    if name in PEERS:
        return optuna.create_study(sampler=getattr(optuna.samplers, PEERS[name])(seed=seed))
    preset, options = preset_and_options(name)
    return optuna.create_study(sampler=BFOSampler(preset, seed=seed, **options))


def floats(trial, dim):
    return np.array([trial.suggest_float(f"x{i}", -5, 5) for i in range(dim)])


def bbob_score(name, n_trials, in_flight, function, instance):
    """With several trials in flight, a random one of them finishes next."""
    import ioh

    problem, seed = ioh.get_problem(function, instance, 5), 100 * instance + function
    study, rng, running, error = new_study(name, seed), np.random.default_rng(seed), [], np.inf
    for n_told in range(n_trials):
        while len(running) < min(in_flight, n_trials - n_told):
            trial = study.ask()
            running.append((trial, problem(floats(trial, 5))))
        trial, value = running.pop(rng.integers(len(running)))
        study.tell(trial, value)
        error = min(error, value - problem.optimum.y)
        if error <= TARGETS[-1]:
            break
    return float(np.mean(error <= TARGETS))


def task_value(name, task, seed):
    """The true value of the trial that looked best."""
    study, rng, truths = new_study(name, seed), np.random.default_rng(seed), []

    def objective(trial):
        observed, true = TASKS[task](trial, rng)
        truths.append(true)
        return observed

    study.optimize(objective, n_trials=100)
    return truths[study.best_trial.number]


def trial_times(name, seed):
    """Mean milliseconds a trial, over the hundred trials up to 200 and up to 2,000."""
    study, times = new_study(name, seed), []

    def objective(trial):
        z = floats(trial, 10) - np.linspace(-3, 2, 10)
        z += 0.3 * np.roll(z, 1)
        return float((z**2 - 10 * np.cos(2 * np.pi * z)).sum())

    for _ in range(20):
        start = time.process_time()
        study.optimize(objective, n_trials=100)
        times.append(10 * (time.process_time() - start))
    return times[1], times[-1]


def bbob(options, n_trials=200, in_flight=(1,)):
    cases = list(itertools.product(range(1, 25), options.instances))
    setups = list(itertools.product(options.solvers, [n_trials], in_flight))
    scores = run_jobs(bbob_score, [setup + case for setup in setups for case in cases], options)
    print_table(
        [f"BBOB 5-D, {n_trials} trials", *(f"final, {n} in flight" for n in in_flight)],
        [
            [name]
            + [
                f"{np.mean([scores[(name, n_trials, n, *c)] for c in cases]):.3f}"
                for n in in_flight
            ]
            for name in options.solvers
        ],
    )


def parallel(options):
    bbob(options, 1000, (1, 8))


def tasks(options):
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    values = run_jobs(
        task_value, list(itertools.product(options.solvers, options.tasks, seeds)), options
    )
    print_table(
        ["median after 100 trials", *options.solvers],
        [
            [
                task,
                *(f"{np.median([values[n, task, s] for s in seeds]):.4g}" for n in options.solvers),
            ]
            for task in options.tasks
        ],
    )


def timing(options):
    times = run_jobs(trial_times, list(itertools.product(options.solvers, range(3))), options)
    early, late = (
        {name: np.median([times[name, seed][i] for seed in range(3)]) for name in options.solvers}
        for i in range(2)
    )
    print_table(
        ["time a trial, 10 floats", "at 2,000, to the last row's", "at 2,000, to its own at 200"],
        [
            [
                name,
                f"{late[name] / late[options.solvers[-1]]:.2f}",
                f"{late[name] / early[name]:.2f}",
            ]
            for name in options.solvers
        ],
    )


def main():
    parts = {part.__name__: part for part in (bbob, tasks, parallel, timing)}
    parser = argument_parser(__doc__, ["forager", "tpe", "cmaes", "random"])
    parser.add_argument("part", choices=parts)
    parser.add_argument("--instances", type=int, nargs="+", default=[11, 12, 13])
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--seeds", type=int, default=15)
    parser.add_argument("--first-seed", type=int, default=101, help="tuning used 1 to 14")
    options = parser.parse_args()
    parts[options.part](options)


if __name__ == "__main__":
    main()
