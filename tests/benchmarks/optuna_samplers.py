"""``BFOSampler`` beside Optuna's own samplers: quality, parallel trials, and time."""

import itertools
import time
import warnings

from runner import argument_parser, print_table, run_jobs  # isort: skip (sets BLAS threads)

import numpy as np
import optuna
from optuna_tasks import AWKWARD, TASKS
from scores import TARGETS
from solvers import preset_and_options

from bfo_lab.comparing.statistics import pair_tests
from bfo_optuna import BFOSampler

PEERS = {
    "tpe": "TPESampler",
    "cmaes": "CmaEsSampler",
    "random": "RandomSampler",
    "gp": "GPSampler",  # needs torch
    "optuna-nsga2": "NSGAIISampler",
}


def new_study(name, seed, n_obj=1):
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    if name in PEERS:
        sampler = getattr(optuna.samplers, PEERS[name])(seed=seed)
    else:
        preset, options = preset_and_options(name)
        sampler = BFOSampler(preset, seed=seed, **options)
    return optuna.create_study(sampler=sampler, directions=["minimize"] * n_obj)


def in_flight(study, objective, n_trials, n_workers, seed):
    """Yield each trial's value as it finishes; a random one of those in flight is next."""
    rng, running = np.random.default_rng(seed), []
    for n_told in range(n_trials):
        while len(running) < min(n_workers, n_trials - n_told):
            trial = study.ask()
            try:
                running.append((trial, objective(trial)))
            except optuna.TrialPruned:
                running.append((trial, None))
        trial, value = running.pop(rng.integers(len(running)))
        study.tell(trial, value, optuna.trial.TrialState.PRUNED if value is None else None)
        yield np.inf if value is None else value


def floats(trial, dim):
    return np.array([trial.suggest_float(f"x{i}", -5, 5) for i in range(dim)])


def bbob_scores(name, n_trials, n_workers, function, instance):
    """The score after a quarter, a half and all of the trials."""
    import ioh

    problem, seed = ioh.get_problem(function, instance, 5), 100 * instance + function
    study, errors = new_study(name, seed), []
    for value in in_flight(study, lambda t: problem(floats(t, 5)), n_trials, n_workers, seed):
        errors.append(value - problem.optimum.y)
        if errors[-1] <= TARGETS[-1]:
            break
    return [float(np.mean(min(errors[: n_trials // part]) <= TARGETS)) for part in (4, 2, 1)]


def task_value(name, task, n_trials, n_workers, seed):
    """The true value of the trial that looked best."""
    study, rng, truths = new_study(name, seed), np.random.default_rng(seed), {}

    def objective(trial):
        observed, truths[trial.number] = (TASKS | AWKWARD)[task](trial, rng)
        return observed

    list(in_flight(study, objective, n_trials, n_workers, seed))
    return truths[study.best_trial.number]


def trial_times(name, seed, n_obj):
    """Mean milliseconds a trial, over the hundred trials up to 200 and up to 2,000."""
    study, times = new_study(name, seed, n_obj), []

    def objective(trial):
        z = floats(trial, 10) - np.linspace(-3, 2, 10)
        z += 0.3 * np.roll(z, 1)
        return [(z**2 - 10 * np.cos(2 * np.pi * z)).sum(), ((z - 1) ** 2).sum()][:n_obj]

    for _ in range(20):
        start = time.process_time()
        study.optimize(objective, n_trials=100)
        times.append(10 * (time.process_time() - start))
    return times[1], times[-1]


def bbob(options):
    n_trials, cases = (
        options.trials or 200,
        list(itertools.product(range(1, 25), options.instances)),
    )
    setups = [(name, n_trials, n) for n in options.in_flight for name in options.solvers]
    scores = run_jobs(bbob_scores, [setup + case for setup in setups for case in cases], options)
    print_table(
        ["BBOB 5-D", "in flight", *(f"{n_trials // part} trials" for part in (4, 2, 1))],
        [
            [
                *setup[::2],
                *(f"{s:.3f}" for s in np.mean([scores[setup + c] for c in cases], axis=0)),
            ]
            for setup in setups
        ],
    )


def tasks(options):
    seeds, n_trials = range(options.first_seed, options.first_seed + options.seeds), options.trials
    setups = list(itertools.product(options.tasks, [n_trials or 100], options.in_flight))
    jobs = [(name, *setup, s) for name in options.solvers for setup in setups for s in seeds]
    values = run_jobs(task_value, jobs, options)

    def median(name, setup):
        return f"{np.median([values[(name, *setup, seed)] for seed in seeds]):.4g}"

    def verdict(setup):
        runs = [[values[(name, *setup, seed)] for seed in seeds] for name in options.solvers]
        outcome = pair_tests(runs[0], runs[:2][-1])[2]
        return {"better": "ahead", "worse": "behind"}.get(outcome, "level")

    print_table(
        ["median", "trials", "in flight", *options.solvers, "the first against the second"],
        [[*s, *(median(name, s) for name in options.solvers), verdict(s)] for s in setups],
    )


def timing(options):
    seeds, n_obj = range(min(options.seeds, 3)), options.objectives
    times = run_jobs(trial_times, list(itertools.product(options.solvers, seeds, [n_obj])), options)
    medians = [
        np.median([times[name, s, n_obj] for s in seeds], axis=0) for name in options.solvers
    ]
    print_table(
        [f"time for a trial, over {options.solvers[-1]}'s", "near trial 200", "near trial 2,000"],
        [
            [name, *(f"{ratio:.2f}" for ratio in median / medians[-1])]
            for name, median in zip(options.solvers, medians, strict=True)
        ],
    )


def main():
    parts = {part.__name__: part for part in (bbob, tasks, timing)}
    parser = argument_parser(__doc__, ["forager", "tpe", "cmaes", "random"])
    parser.add_argument("part", choices=parts)
    parser.add_argument("--instances", type=int, nargs="+", default=[11, 12, 13])
    parser.add_argument("--tasks", nargs="+", choices=TASKS | AWKWARD, default=list(TASKS))
    parser.add_argument("--trials", type=int, help="default: 200 on BBOB, and 100 on the tasks")
    parser.add_argument("--in-flight", type=int, nargs="+", default=[1])
    parser.add_argument("--objectives", type=int, choices=[1, 2], default=1, help="for timing")
    parser.add_argument("--seeds", type=int, default=15)
    parser.add_argument("--first-seed", type=int, default=101, help="tuning used 1 to 14")
    options = parser.parse_args()
    parts[options.part](options)


if __name__ == "__main__":
    main()
