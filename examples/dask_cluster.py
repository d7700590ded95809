"""Evaluate on a Dask cluster: ``python dask_cluster.py [SCHEDULER]``. Needs dask[distributed].

With no address it starts two local workers.
"""

import sys

from distributed import Client
from pymoo.optimize import minimize
from pymoo.parallelization.dask import DaskParallelization
from pymoo.problems.functional import FunctionalProblem

from bfo_pymoo import BFO


def simulation(x):
    return (x[0] - 1) ** 2 + 10 * (x[1] + 2) ** 2


if __name__ == "__main__":
    local = {
        "n_workers": 2,
        "threads_per_worker": 2,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with Client(sys.argv[1]) if sys.argv[1:] else Client(**local) as client:
        runner = DaskParallelization(client)
        problem = FunctionalProblem(2, simulation, xl=-5, xu=5, elementwise_runner=runner)
        algorithm = BFO(batch_size=sum(client.nthreads().values()))
        result = minimize(problem, algorithm, ("n_eval", 80), seed=1)
    print(f"f: {result.F[0]:.3g} at {result.X.round(4)}")
