"""The readings that each paper's text allows, by their distance from its printed means.

The distance is the mean of |log10(ours / printed)|: 0 is a match, and 1 is a factor of ten.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np

from bfo_lab import compare, get_problem
from bfo_lab.papers.experiments import EXPERIMENTS
from bfo_lab.papers.reproduce import printed_figures
from bfo_lab.reporting.tables import Table


def mixes(*choices):
    return [",".join(settings) for settings in itertools.product(*choices)]


KEEP = ["keep_worse=true", "keep_worse=false"]
ABFOA = [
    *mixes(["step_lambda=400", "step_lambda=4000"], KEEP),
    "step_lambda=400,keep_worse=false,step_size=0.1,step_units=range",
]
# For each preset: its paper, the dimension and functions that are compared, and the readings.
READINGS = {
    "bfoa": ("dasgupta", 30, [1, 3, 4, 5], KEEP),
    "abfoa1": ("dasgupta", 30, [1, 3, 4, 5], ABFOA),
    "abfoa2": ("dasgupta", 30, [1, 3, 4, 5], ABFOA),
    "bfols": (
        "yan",
        20,
        [1, 3, 4, 5, 7],
        mixes(
            ["nutrient_per=step", "nutrient_per=tumble", "nutrient_per=move"],
            ["random_weights=true", "random_weights=false"],
            KEEP,
        ),
    ),
    "nbfo": ("munoz", 30, [1, 2, 3, 4, 5], ["positive_step=false", "positive_step=true"]),
    "aibfo": (
        "zhao",
        30,
        [1, 5, 6, 7],
        mixes(
            ["n_chemotactic=100", "n_chemotactic=20"],
            ["step_units=problem", "step_units=range"],
            ["crossover_rate=0.9", "crossover_rate=1"],
        ),
    ),
}


def table_of(preset, results):
    paper, dim, functions, readings = READINGS[preset]
    problems = {f"f{number}": get_problem(f"{paper}/f{number}", dim) for number in functions}
    comparison = compare(
        {reading: f"{preset},{reading}" for reading in readings},
        problems,
        budget=EXPERIMENTS[paper].budgets(dim),
        runs=20 if preset == "nbfo" else 3,  # NBFO's readings are close, and its runs spread widely
        results=results,
    )
    figures = {
        row["problem"]: float(row["mean"])
        for row in printed_figures(paper)
        if (row["algorithm"], int(row["dim"])) == (preset.upper(), dim)
    }
    printed = np.array([figures[problem] for problem in problems])
    rows = [["printed", *(f"{value:.3g}" for value in printed), ""]]
    for reading in readings:
        ours = np.array([comparison.values(problem, reading).mean() for problem in problems])
        distance = np.abs(np.log10(ours / printed)).mean()
        rows.append([f"`{reading}`", *(f"{value:.3g}" for value in ours), f"{distance:.2f}"])
    return Table(preset, [f"{preset}, {dim}-D", *problems, "distance"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--presets", nargs="+", choices=READINGS, default=list(READINGS))
    parser.add_argument("--cache", type=Path, help="a folder for runs, which are reused")
    options = parser.parse_args()
    if options.cache:
        options.cache.mkdir(parents=True, exist_ok=True)
    for preset in options.presets:
        results = options.cache and options.cache / f"{preset}.jsonl"
        print(table_of(preset, results).text(), end="\n\n")


if __name__ == "__main__":
    main()
