import multiprocessing

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from pymoo.optimize import minimize
from pymoo.problems.functional import FunctionalProblem
from scipy.optimize import rosen
from support import PRESETS, Box

from bfo_pymoo import BFO

try:
    from pymoo.parallelization.dask import DaskParallelization
    from pymoo.parallelization.joblib import JoblibParallelization
    from pymoo.parallelization.starmap import StarmapParallelization

    JOBLIB_ARGUMENTS = (2,)
except ModuleNotFoundError:  # the oldest pymoo
    from pymoo.core.problem import (
        DaskParallelization,
        JoblibParallelization,
        StarmapParallelization,
    )

    JOBLIB_ARGUMENTS = (joblib.Parallel(2), joblib.delayed)


def outcome(preset, **runner):
    problem = FunctionalProblem(3, rosen, xl=-2, xu=2, **runner)
    result = minimize(problem, BFO(preset, pop_size=6, batch_size=4), ("n_eval", 48), seed=1)
    return result.X.tolist(), result.pop.get("F").tolist()


def check(runner):
    for preset in ("forager", "bfols"):
        assert outcome(preset, elementwise_runner=runner) == outcome(preset)


@pytest.mark.slow
def test_a_process_pool():
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        check(StarmapParallelization(pool.starmap))


@pytest.mark.slow
def test_joblib():
    check(JoblibParallelization(*JOBLIB_ARGUMENTS))


@pytest.mark.slow
def test_a_dask_cluster():
    where = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **where) as cluster,
        Client(cluster) as client,
    ):
        check(DaskParallelization(client))


@pytest.mark.parametrize("preset", PRESETS)
def test_batch_size_keeps_every_worker_busy(preset):
    options = {"n_chemotactic": 3, "search_cycles": 1} if preset == "mbfoa-as-ls" else {}
    problem = Box()
    minimize(problem, BFO(preset, batch_size=16, **options), ("n_eval", 1605), seed=1)
    assert [len(batch) for batch in problem.spy.batches] == [16] * 100 + [5]
    if preset == "forager":
        assert all(len(np.unique(batch, axis=0)) == len(batch) for batch in problem.spy.batches)
