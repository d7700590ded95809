"""Solution quality on the 24 BBOB functions, beside the peers."""

import contextlib
import itertools
import warnings

from runner import argument_parser, print_table, run_jobs  # isort: skip (sets BLAS threads)

import numpy as np
from scores import FinishedError, Recorder, anytime_score, final_score
from solvers import PEERS, solver

FUNCTIONS = range(1, 25)


def run(name, dim, budget, function, instance):
    import ioh

    warnings.simplefilter("ignore")
    problem = ioh.get_problem(function, instance, dim)
    recorder = Recorder(problem, problem.optimum.y, budget)
    lower, upper = np.array(problem.bounds.lb), np.array(problem.bounds.ub)
    with contextlib.suppress(FinishedError):
        for seed in itertools.count(1000 * (100 * instance + function)):
            solver(name)(recorder, lower, upper, budget - recorder.n_evals, seed)
    return recorder.hits


def main():
    parser = argument_parser(__doc__, ["forager", *(name for name in PEERS if name != "lshade")])
    parser.add_argument("--dim", type=int, default=10)
    parser.add_argument("--budget", type=int, help="default: 2,000 times the dimension")
    parser.add_argument("--instances", type=int, nargs="+", default=[11, 12, 13, 14, 15])
    parser.add_argument("--by-function", action="store_true")
    options = parser.parse_args()
    dim, budget = options.dim, options.budget or 2000 * options.dim
    jobs = itertools.product(options.solvers, [dim], [budget], FUNCTIONS, options.instances)
    results = run_jobs(run, list(jobs), options)

    def runs_of(name, functions=FUNCTIONS):
        return [results[name, dim, budget, f, i] for f in functions for i in options.instances]

    runs = {name: runs_of(name) for name in options.solvers}
    print_table(
        [f"{dim}-D, {budget} evaluations", "final", "anytime"],
        [
            [name, f"{final_score(hits, budget):.3f}", f"{anytime_score(hits, dim, budget):.3f}"]
            for name, hits in runs.items()
        ],
    )
    if options.by_function:
        print_table(
            ["final", *(f"f{f}" for f in FUNCTIONS)],
            [
                [name, *(f"{final_score(runs_of(name, [f]), budget):.2f}" for f in FUNCTIONS)]
                for name in runs
            ],
        )


if __name__ == "__main__":
    main()
