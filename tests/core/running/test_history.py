"""The history's columns, its memory, and its passage through ``resume``."""

import time

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint
from support import bowl

from bfo_plugins import minimize

BOUNDS = [(-5, 5)] * 3


def test_an_equality_counts_as_broken_only_beyond_its_tolerance():
    level = NonlinearConstraint(np.sum, 1, 1)
    result = minimize(bowl, BOUNDS, constraints=level, equality_tolerance=0.5, max_evals=60, seed=1)
    table = result.history
    misses = np.abs(table["x0"] + table["x1"] + table["x2"] - 1)
    assert table["violation"] == pytest.approx(np.maximum(misses - 0.5, 0))
    assert (table["violation"] == 0).any()


@pytest.mark.parametrize(
    "options",
    [{}, {"vectorized": True}, {"constraints": NonlinearConstraint(np.sum, -np.inf, 1)}],
    ids=["plain", "vectorised", "constrained"],
)
def test_the_times_lie_within_the_run_and_cover_the_calls(options):
    def slow(x):
        time.sleep(0.01 * len(np.atleast_2d(x)))
        return bowl(x)

    began = time.time()
    table = minimize(slow, BOUNDS, max_evals=10, seed=1, **options).history
    assert (table["seconds"] > 0.009).all()
    assert began <= table["started"].min()
    assert table["started"].min() + table["seconds"].sum() <= time.time()


def test_a_resumed_run_keeps_the_extras_and_the_count_of_failures():
    def model(x):
        return (np.nan if x[0] > 0 else bowl(x)), {"double": 2 * x[1]}

    first = minimize(model, BOUNDS, max_evals=20, seed=1, preset="mbfoa")
    assert first.nfail > 0
    result = minimize(model, max_evals=40, resume=first)
    assert result.history["double"].tolist() == (2 * result.history["x1"]).tolist()
    assert result.nfail == (result.history["x0"] > 0).sum()
