"""Batches of a fixed size, as many workers need them: BBOB 5-D through ``minimize`` and pymoo."""

import itertools

from runner import argument_parser, print_table, run_jobs  # isort: skip (sets BLAS threads)

import numpy as np
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

import bfo_plugins
from bfo_pymoo import BFO

TARGETS = np.logspace(2, -8, 51)  # not from `scores`, so that this runs on release 0.1.0 too
BUDGETS = (96, 192, 960)


def run(driver, size, function, instance):
    import ioh

    problem, errors = ioh.get_problem(function, instance, 5), []
    seed = 100 * instance + function

    def objective(x):
        errors.extend(np.array(problem(x)) - problem.optimum.y)
        return np.array(errors[-len(x) :])

    class Wrapped(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = objective(x)

    if driver == "minimize":
        options = {"max_evals": BUDGETS[-1], "batch_size": size, "vectorized": True}
        bfo_plugins.minimize(objective, [(-5, 5)] * 5, seed=seed, **options)
    else:
        minimize(Wrapped(5, xl=-5, xu=5), BFO(batch_size=size), ("n_eval", BUDGETS[-1]), seed=seed)
    return [float(np.mean(min(errors[:budget]) <= TARGETS)) for budget in BUDGETS]


def main():
    parser = argument_parser(__doc__, ["minimize", "pymoo"])
    parser.add_argument("--instances", type=int, nargs="+", default=[11, 12, 13])
    options = parser.parse_args()
    setups = list(itertools.product(options.solvers, (4, 16)))
    cases = list(itertools.product(range(1, 25), options.instances))
    scores = run_jobs(run, [setup + case for setup in setups for case in cases], options)
    print_table(
        ["share of targets", "batch_size", *(f"{budget} evaluations" for budget in BUDGETS)],
        [
            [*setup, *(f"{s:.3f}" for s in np.mean([scores[setup + c] for c in cases], axis=0))]
            for setup in setups
        ],
    )


if __name__ == "__main__":
    main()
