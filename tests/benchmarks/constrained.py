"""g01 to g24: the runs that end feasible and within 1e-4 of the best known value."""

import itertools

from runner import argument_parser, print_table, run_jobs  # isort: skip (sets BLAS threads)

import numpy as np
from solvers import preset_and_options, pymoo_algorithm

from bfo_lab import get_problem
from bfo_lab.comparing.trial import Key, measure
from bfo_pymoo import BFO


def run(name, number, budget, seed, target):
    if name.startswith("pymoo-"):
        algorithm = pymoo_algorithm(name)
    else:
        preset, options = preset_and_options(name)
        algorithm = BFO(preset, **options)
    key = Key(f"g{number}", 0, name, budget, seed, target)
    trial = measure(key, get_problem(key.problem), algorithm, stop_at_target=True)
    return trial.hit, trial.best


def cell(outcomes):
    hits = [hit for hit, _ in outcomes if hit]
    return f"{len(hits)} ({np.median(hits):.0f})" if hits else "0"


def main():
    parser = argument_parser(__doc__, ["forager", "pymoo-de", "pymoo-isres"])
    parser.add_argument("--problems", type=int, nargs="+", default=range(1, 25))
    parser.add_argument("--budget", type=int, default=20_000)
    parser.add_argument("--target", type=float, default=1e-4, help="a run stops at this gap")
    parser.add_argument("--seeds", type=int, default=25)
    parser.add_argument("--first-seed", type=int, default=101, help="tuning used 1 to 25")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    jobs = itertools.product(
        options.solvers, options.problems, [options.budget], seeds, [options.target]
    )
    results = run_jobs(run, list(jobs), options)

    def outcomes(name, numbers):
        return [
            results[name, n, options.budget, seed, options.target]
            for n in numbers
            for seed in seeds
        ]

    rows = []
    for number in options.problems:
        values = [best for _, best in outcomes(options.solvers[0], [number]) if best is not None]
        mean = f"{np.mean(values):.8g}" if values else "-"
        rows.append(
            [f"g{number:02d}", *(cell(outcomes(s, [number])) for s in options.solvers), mean]
        )
    for label, numbers in (("g01-g13", range(1, 14)), ("g14-g24", range(14, 25))):
        if set(numbers) <= set(options.problems):
            solved = [[hit is not None for hit, _ in outcomes(s, numbers)] for s in options.solvers]
            rows.append([label, *(f"{np.mean(flags):.1%}" for flags in solved), ""])
    corner = f"solved of {options.seeds} (median evaluations)"
    print_table([corner, *options.solvers, f"mean of {options.solvers[0]}"], rows)


if __name__ == "__main__":
    main()
