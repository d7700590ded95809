"""Twenty categorical variables with six values each: the mean error after 1,000 evaluations."""

import itertools

from runner import argument_parser, print_table, run_jobs  # isort: skip (sets BLAS threads)

import numpy as np
from solvers import preset_and_options

from bfo_plugins import Engine

SEEDS = range(101, 112)


def run(name, seed):
    """Each choice has a cost, and neighbouring choices that both miss cost extra."""
    costs = np.random.default_rng(seed).random((20, 6))
    costs -= costs.min(axis=1, keepdims=True)
    preset, options = preset_and_options(name)
    engine = Engine([(0, 5)] * 20, preset, seed=seed, max_evals=1000, categorical=True, **options)
    while len((batch := engine.ask()).x):
        paid = costs[range(20), batch.x.astype(int)]
        engine.tell(batch.tickets, paid.sum(axis=1) + (paid[:, 1:] * paid[:, :-1]).sum(axis=1))
    return engine.best.f


def main():
    options = argument_parser(__doc__, ["forager", 'forager{"without":"neighbours"}']).parse_args()
    errors = run_jobs(run, list(itertools.product(options.solvers, SEEDS)), options)
    rows = [[name, f"{np.mean([errors[name, s] for s in SEEDS]):.2g}"] for name in options.solvers]
    print_table(["20 categoricals", "mean error"], rows)


if __name__ == "__main__":
    main()
