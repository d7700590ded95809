"""Overhead through ``pymoo.minimize`` on a vectorised 30-D problem, as ratios to peers."""

import argparse
import time
import tracemalloc

from runner import print_table  # isort: skip (sets BLAS threads)

import numpy as np
from pymoo.optimize import minimize
from solvers import niapy_bfo, pymoo_algorithm

from bfo_lab import get_problem
from bfo_plugins import available
from bfo_pymoo import BFO

BUDGET = 50_000
BFOA_IN_NIAPY = {"population_size": 100, "n_swim": 12, "n_reproduction": 16, "n_elimination": 4}


def seconds_each(run, budget=BUDGET, repeats=3):
    times = []
    for seed in range(1, repeats + 1):
        start = time.process_time()
        run(budget, seed)
        times.append(time.process_time() - start)
    return np.median(times) / budget


def through_pymoo(algorithm, name="shifted-sphere"):
    problem = get_problem(name, 30)
    return lambda budget, seed: minimize(problem, algorithm, ("n_eval", budget), seed=seed)


def niapy(budget, seed):
    bound = np.full(30, 100.0)
    niapy_bfo(lambda x: [x @ x], -bound, bound, budget, seed, **BFOA_IN_NIAPY)


def peak_memory(run, budget):
    tracemalloc.start()
    run(budget, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    de = {
        name: seconds_each(through_pymoo(pymoo_algorithm("pymoo-de"), name), 10_000)
        for name in ("shifted-sphere", "shifted-rastrigin")
    }
    cases = [(entry.name, "shifted-sphere") for entry in available() if entry.kind == "preset"]
    cases.insert(1, ("forager", "shifted-rastrigin"))
    ours = {case: seconds_each(through_pymoo(BFO(case[0]), case[1])) for case in cases}
    rows = [[*case, f"{seconds / de[case[1]]:.3f}"] for case, seconds in ours.items()]
    print_table(["preset", "problem", "time an evaluation, to pymoo DE's"], rows)
    ratio = ours["bfoa", "shifted-sphere"] / seconds_each(niapy, 10_000)
    print(f"\nbfoa, to NiaPy's BFO: {ratio:.3f}\n")
    rows = []
    for preset in ("forager", "bfoa", "mbfoa-as-ls"):
        run = through_pymoo(BFO(preset))
        slower = 10 * seconds_each(run, 10 * BUDGET, 1) / ours[preset, "shifted-sphere"]
        larger = peak_memory(run, 10 * BUDGET) / peak_memory(run, BUDGET)
        rows.append([preset, f"{slower:.1f}", f"{larger:.2f}"])
    print_table([f"{10 * BUDGET} evaluations, to {BUDGET}", "time", "peak memory"], rows)


if __name__ == "__main__":
    main()
