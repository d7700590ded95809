"""Real problems: the median best value, and the mean rank among the peers."""

import contextlib
import itertools
import warnings

from runner import argument_parser, print_table, run_jobs  # isort: skip (sets BLAS threads)

import numpy as np
from applied_problems import GROUPS, applied_problem
from scipy.stats import rankdata
from scores import FinishedError
from solvers import solver

PEERS = ["arrde", "lshade", "dual-annealing", "cma-bipop"]


def run(name, problem, budget, seed):
    warnings.simplefilter("ignore")
    (function, dim), values = applied_problem(problem), []

    def counted(points):
        f = function(np.atleast_2d(np.asarray(points, dtype=float))[: budget - len(values)])
        values.extend(f)
        if len(values) >= budget:
            raise FinishedError
        return f

    with contextlib.suppress(FinishedError):
        for attempt in itertools.count(1000 * seed):
            solver(name)(counted, np.zeros(dim), np.ones(dim), budget - len(values), attempt)
    return float(np.nanmin(values))


def main():
    parser = argument_parser(__doc__, ["forager"])
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=list(GROUPS)[:3])
    parser.add_argument("--peers", nargs="+", default=PEERS)
    parser.add_argument("--budget", type=int, default=20_000)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=101, help="tuning used 1 to 5")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    budgets = dict.fromkeys([*options.solvers, *options.peers], options.budget)
    problems = [problem for group in options.groups for problem in GROUPS[group]]
    jobs = [(name, p, n, seed) for name, n in budgets.items() for p in problems for seed in seeds]
    results = run_jobs(run, jobs, options)

    def median(name, problem):  # to six digits, so that two runs at one optimum tie
        return float(f"{np.median([results[name, problem, budgets[name], s] for s in seeds]):.6g}")

    print_table(
        ["problem", "variables", *budgets],
        [[p, applied_problem(p)[1], *(f"{median(n, p):g}" for n in budgets)] for p in problems],
    )
    groups = {group: GROUPS[group] for group in options.groups}
    if {"tuned", "held-out"} <= groups.keys():
        groups["all of CEC 2011"] = GROUPS["tuned"] + GROUPS["held-out"]
    for name in options.solvers:
        rows = []
        for label, group in groups.items():
            ranks = rankdata(
                [[median(n, p) for n in (name, *options.peers)] for p in group], axis=1
            )
            rows.append([label, *(f"{rank:.2f}" for rank in ranks.mean(axis=0))])
        print_table(["mean rank", name, *options.peers], rows)


if __name__ == "__main__":
    main()
