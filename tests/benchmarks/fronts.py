"""Several objectives: the hypervolume that a run's points miss, beside the peers.

The gap is 1 minus the hypervolume of all the feasible points that a run evaluated, over that of
all runs pooled. The pooled front is scaled to the unit box, and the reference point is at 1.1.
"""

import itertools
import warnings

from runner import argument_parser, print_table, run_jobs  # isort: skip (sets BLAS threads)

import moocore
import numpy as np
from front_problems import MODELS, SUITES, Bent
from optuna_samplers import in_flight, new_study
from pymoo.optimize import minimize
from solvers import preset_and_options


def through_pymoo(name, label, budget, seed):
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.algorithms.moo.sms import SMSEMOA
    from pymoo.util.ref_dirs import get_reference_directions

    from bfo_pymoo import BFO

    problem = Bent(label)
    if name == "nsga3":
        algorithm = NSGA3(get_reference_directions("das-dennis", problem.n_obj, n_partitions=5))
    elif name in ("nsga2", "sms"):
        algorithm = NSGA2() if name == "nsga2" else SMSEMOA()
    else:
        preset, options = preset_and_options(name)
        algorithm = BFO(preset, **options)
    minimize(problem, algorithm, ("n_eval", budget), seed=seed)
    return np.concatenate(problem.feasible)[:budget]


def through_optuna(name, label, budget, seed, n_workers):
    if label in MODELS:
        study = new_study(name, seed, 2)
        return np.array(list(in_flight(study, MODELS[label], budget, n_workers, seed)), float)
    problem = Bent(label)

    def objective(trial):
        u = np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(problem.n_var)])
        out = problem.evaluate(u, return_as_dictionary=True)
        for i, value in enumerate(out.get("G", ())):
            trial.set_constraint(str(i), min(float(value), 1e30))
        return out["F"].tolist()

    list(in_flight(new_study(name, seed, problem.n_obj), objective, budget, n_workers, seed))
    return np.concatenate(problem.feasible)


def run(name, label, budget, seed, n_workers):
    warnings.simplefilter("ignore")
    arguments = name, label, budget, seed
    values = through_optuna(*arguments, n_workers) if n_workers else through_pymoo(*arguments)
    values = values[np.isfinite(values).all(axis=1)]
    return (moocore.filter_dominated(values) if len(values) else values).tolist()


def gaps(fronts):
    pooled = moocore.filter_dominated(np.array([row for front in fronts for row in front]))
    low, span = pooled.min(axis=0), np.maximum(np.ptp(pooled, axis=0), 1e-300)

    def volume(front):
        scaled = (np.reshape(front, (-1, len(low))) - low) / span
        scaled, corner = scaled[(scaled < 1.1).all(axis=1)], np.full(len(low), 1.1)
        if not len(scaled):
            return 0.0
        if len(low) > 4:
            return moocore.hv_approx(scaled, corner, nsamples=20_000)
        return moocore.hypervolume(scaled, ref=corner)

    whole = volume(pooled)
    return np.array([max(1 - volume(front) / whole, 1e-6) for front in fronts])


def main():
    parser = argument_parser(__doc__, ["forager"])
    parser.add_argument("suites", nargs="+", choices=SUITES)
    parser.add_argument("--budget", type=int, default=5000)
    parser.add_argument("--in-flight", type=int, default=0, help="use Optuna, with so many trials")
    parser.add_argument("--peers", nargs="+", help="such as gp, with --in-flight")
    parser.add_argument("--by-problem", action="store_true")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=101, help="tuning used 1 to 3")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    n_ours = len(options.solvers)
    for suite in options.suites:
        peers = ["nsga3"] if suite.endswith("five") else ["nsga2", "sms"]
        peers = ["tpe", "optuna-nsga2"] if options.in_flight else peers
        names = [*options.solvers, *(options.peers or peers)]
        problems, setup = SUITES[suite].split(), ([options.budget], seeds, [options.in_flight])
        fronts = run_jobs(run, list(itertools.product(names, problems, *setup)), options)
        medians = {}
        for problem in problems:
            runs = [fronts[job] for job in itertools.product(names, [problem], *setup)]
            medians[problem] = np.median(gaps(runs).reshape(len(names), -1), axis=1)
        overall = np.exp(np.log(list(medians.values())).mean(axis=0))
        rows = {**(medians if options.by_problem else {}), "geometric mean": overall}
        print_table(
            [f"{suite}, {options.budget}", *names, "to the better peer"],
            [
                [label, *(f"{gap:.2g}" for gap in row), f"{row[0] / row[n_ours:].min():.2f}"]
                for label, row in rows.items()
            ],
        )


if __name__ == "__main__":
    main()
