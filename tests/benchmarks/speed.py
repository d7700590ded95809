"""Overhead through ``pymoo.minimize`` on vectorised problems, as ratios to peers."""

import argparse
import os
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

from runner import print_table  # isort: skip (sets BLAS threads)

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.optimize import minimize
from pymoo.problems import get_problem as from_pymoo

from bfo_lab import get_problem
from bfo_plugins import available
from bfo_pymoo import BFO

BUDGET = 50_000
ROUNDS = 3
BFOA_IN_NIAPY = {"population_size": 100, "n_swim": 12, "n_reproduction": 16, "n_elimination": 4}
PROBLEMS = {
    "shifted sphere": lambda: get_problem("shifted-sphere", 30),
    "pymoo's Rastrigin": lambda: from_pymoo("rastrigin", n_var=30),
}


def seconds(run, budget, seed):
    start = time.process_time()
    run(budget, seed)
    return time.process_time() - start


def seconds_each(run, budget=BUDGET, repeats=3):
    return np.median([seconds(run, budget, seed) for seed in range(1, repeats + 1)]) / budget


def through_pymoo(algorithm, problem):
    return lambda budget, seed: minimize(problem, algorithm, ("n_eval", budget), seed=seed)


def preset_times(preset):
    return [seconds_each(through_pymoo(BFO(preset), make())) for make in PROBLEMS.values()]


def times_in(checkout, preset):
    """The same measurement in a new process, on a checkout's code."""
    path = os.pathsep.join(map(str, [checkout, checkout / "adapters", Path(__file__).parent]))
    code = f"import speed; print(*speed.preset_times({preset!r}))"
    environment = os.environ | {"PYTHONPATH": path}
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=checkout, env=environment)
    return [float(word) for word in printed.split()]


def presets(options):
    """Everybody is timed once in each round. The least counts, since disturbances only add."""
    checkouts = [Path(__file__).resolve().parents[2], *filter(None, [options.beside])]
    names = options.presets
    de, times = [], []
    for _ in range(ROUNDS):
        de.append([seconds_each(through_pymoo(DE(), make()), 10_000) for make in PROBLEMS.values()])
        times.append([[times_in(one.resolve(), name) for one in checkouts] for name in names])
    ratios = np.min(times, axis=0) / np.min(de, axis=0)  # by preset, checkout and problem
    cell = "{:.2f} ({:.2f})" if options.beside else "{:.2f}"
    rows = [[name, *map(cell.format, *own)] for name, own in zip(names, ratios, strict=True)]
    print_table(["time for an evaluation, over pymoo DE's", *PROBLEMS], rows)


def niapy(options):
    from solvers import niapy_bfo

    def run(budget, seed):
        bound = np.full(30, 100.0)
        niapy_bfo(lambda x: [x @ x], -bound, bound, budget, seed, **BFOA_IN_NIAPY)

    print(f"bfoa, over NiaPy's BFO: {preset_times('bfoa')[0] / seconds_each(run, 10_000):.3f}")


def fronts(options):
    rows = []
    for name in ("zdt1", "dtlz2"):
        problem, row = from_pymoo(name), []
        for budget in (5000, 20_000):
            # They take turns, so that a change in the machine's speed meets both.
            ours, peer = (through_pymoo(algorithm, problem) for algorithm in (BFO(), NSGA2()))
            ratios = [seconds(ours, budget, s) / seconds(peer, budget, s) for s in range(1, 12)]
            row.append(f"{np.median(ratios):.2f}")
        rows.append([f"{name}, {problem.n_obj} objectives", *row])
    print_table(["time for an evaluation, over NSGA-II's", "5,000 evaluations", "20,000"], rows)


def growth(options):
    def peak_memory(run, budget):
        tracemalloc.start()
        run(budget, 1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    sphere, rows = get_problem("shifted-sphere", 30), []
    cases = [(preset, sphere) for preset in ("forager", "bfoa", "mbfoa-as-ls")]
    for preset, problem in [*cases, ("forager", from_pymoo("zdt1"))]:
        run = through_pymoo(BFO(preset), problem)
        slower = 10 * seconds_each(run, 200_000, 1) / seconds_each(run, 20_000)
        larger = peak_memory(run, 200_000) / peak_memory(run, 20_000)
        rows.append([preset, problem.n_obj, f"{slower:.1f}", f"{larger:.2f}"])
    print_table(["200,000 evaluations, over 20,000", "objectives", "time", "peak memory"], rows)


def main():
    parts = {part.__name__: part for part in (presets, niapy, fronts, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    presets_known = [entry.name for entry in available() if entry.kind == "preset"]
    parser.add_argument("--presets", nargs="+", default=presets_known)
    parser.add_argument("--beside", type=Path, help="another checkout, whose times go in brackets")
    options = parser.parse_args()
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
