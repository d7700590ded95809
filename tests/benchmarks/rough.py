"""Noisy, stepped, integer and partly NaN objectives: the true error of the point returned."""

import itertools
import warnings

from runner import argument_parser, print_table, run_jobs  # isort: skip (sets BLAS threads)

import numpy as np
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from scipy.stats import ortho_group
from solvers import preset_and_options, pymoo_algorithm

from bfo_lab.comparing.statistics import pair_tests
from bfo_lab.problems.functions import rastrigin, rosenbrock, sphere
from bfo_pymoo import BFO

DIM, BUDGET = 10, 5000
AXES = np.geomspace(1, 30, DIM)


def ellipsoid(z):
    return sphere(z * AXES)


# For each problem: the true error of the shifted point z (rotated by R), and what is observed.
PROBLEMS = {
    "additive noise": (lambda z, R: sphere(z), lambda f, z, rng: f + rng.normal(0, 1, len(f))),
    "relative noise": (
        lambda z, R: ellipsoid(z @ R),
        lambda f, z, rng: f * rng.lognormal(0, 0.3, len(f)),
    ),
    "noisy valley": (
        lambda z, R: rosenbrock(z / 2 + 1),
        lambda f, z, rng: f + rng.normal(0, 0.01, len(f)),
    ),
    "stepped inputs": (lambda z, R: ellipsoid(np.rint(4 * z @ R) / 4), None),
    "rounded output": (lambda z, R: ellipsoid(z @ R), lambda f, z, rng: np.round(f, 2)),
    "integer ellipsoid": (lambda z, R: ellipsoid(z @ R), None),
    "integer Rastrigin": (lambda z, R: rastrigin(z), None),
    "NaN beside the optimum": (
        lambda z, R: ellipsoid(z @ R),
        lambda f, z, rng: np.where(z[:, :3].max(axis=1) > 0.01, np.nan, f),
    ),
    "NaN at random": (
        lambda z, R: rosenbrock(z / 2 + 1),
        lambda f, z, rng: np.where(rng.random(len(f)) < 0.2, np.nan, f),
    ),
}


class Rough(Problem):
    """The peers get their best case: NaN becomes a large number, and integers are rounded here."""

    def __init__(self, name, seed, is_peer):
        self.integer, self.is_peer = name.startswith("integer"), is_peer
        vtype = int if self.integer and not is_peer else float
        super().__init__(n_var=DIM, xl=-50, xu=50, vtype=vtype)
        self.truth, self.observe = PROBLEMS[name]
        self.rng = np.random.default_rng([seed, 7])
        self.shift = np.rint(self.rng.uniform(-40, 40, DIM))
        self.rotation = ortho_group.rvs(DIM, random_state=self.rng)

    def error(self, x):
        z = ((np.rint(x) if self.integer else x) - self.shift) / 10
        return self.truth(z, self.rotation), z

    def _evaluate(self, x, out, *args, **kwargs):
        f, z = self.error(x)
        f = self.observe(f, z, self.rng) if self.observe else f
        out["F"] = np.nan_to_num(f, nan=1e12) if self.is_peer else f


def run(name, problem_name, seed):
    warnings.simplefilter("ignore")
    is_peer = name.startswith("pymoo-")
    preset, options = preset_and_options(name)
    algorithm = pymoo_algorithm(name) if is_peer else BFO(preset, **options)
    problem = Rough(problem_name, seed, is_peer)
    result = minimize(problem, algorithm, ("n_eval", BUDGET), seed=seed)
    return max(float(problem.error(result.X[None])[0][0]), 1e-8)


def main():
    parser = argument_parser(__doc__, ["forager", "pymoo-cmaes", "pymoo-de"])
    parser.add_argument("--seeds", type=int, default=11)
    parser.add_argument("--first-seed", type=int, default=101, help="tuning used 1 to 15")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    results = run_jobs(run, list(itertools.product(options.solvers, PROBLEMS, seeds)), options)
    rows = []
    for problem in PROBLEMS:
        errors = [[results[name, problem, seed] for seed in seeds] for name in options.solvers]
        rival = min(errors[1:] or errors, key=np.median)
        verdict = {"better": "ahead", "worse": "behind"}.get(
            pair_tests(errors[0], rival)[2], "level"
        )
        rows.append([problem, *(f"{np.median(runs):.2g}" for runs in errors), verdict])
    print_table(["median error", *options.solvers, "against the better peer"], rows)


if __name__ == "__main__":
    main()
