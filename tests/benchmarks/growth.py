"""How time and memory grow with the length of a run: ten times the evaluations, as ratios."""

import time
import tracemalloc

import pymoo.problems
from pymoo.optimize import minimize
from threadpoolctl import threadpool_limits

import bfo_lab
from bfo_lab.reporting.tables import Table
from bfo_pymoo import BFO

SHORT, LONG = 20_000, 200_000


def seconds(preset, problem, budget):
    began = time.process_time()
    minimize(problem, BFO(preset), ("n_eval", budget), seed=1)
    return time.process_time() - began


def peak_memory(preset, problem, budget):
    tracemalloc.start()
    minimize(problem, BFO(preset), ("n_eval", budget), seed=1)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def main():
    sphere = bfo_lab.get_problem("shifted-sphere", 30)
    cases = [(preset, sphere) for preset in ("forager", "bfoa", "mbfoa-as-ls")]
    cases.append(("forager", pymoo.problems.get_problem("zdt1")))
    rows = []
    for preset, problem in cases:
        slower = seconds(preset, problem, LONG) / seconds(preset, problem, SHORT)
        larger = peak_memory(preset, problem, LONG) / peak_memory(preset, problem, SHORT)
        rows.append([preset, problem.n_obj, f"{slower:.1f}", f"{larger:.2f}"])
    header = ["preset", "objectives", "time", "peak memory"]
    print(Table(f"{LONG:,} evaluations, over {SHORT:,}", header, rows).text())


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
