"""Yes-or-no variables beside pymoo's GA: the median best value, where higher is better."""

import itertools
import warnings

from runner import argument_parser, print_table, run_jobs  # isort: skip (sets BLAS threads)

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem
from pymoo.operators.crossover.ux import UniformCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.sampling.rnd import BinaryRandomSampling
from pymoo.optimize import minimize
from pymoo.problems.single.knapsack import create_random_knapsack_problem
from solvers import preset_and_options

from bfo_pymoo import BFO

PBO = {
    **{"OneMax": 1, "LeadingOnes": 2, "Linear": 3, "OneMaxNeutrality": 6, "OneMaxEpistasis": 7},
    **{"OneMaxRuggedness2": 9, "LABS": 18, "IsingRing": 19, "IsingTorus": 20, "MIS": 22},
    **{"NQueens": 23, "NKLandscapes": 25},
}
PROBLEMS = [*PBO, "knapsack 60", "knapsack 200"]


class PseudoBoolean(Problem):
    def __init__(self, number):
        import ioh

        super().__init__(n_var=64, xl=0, xu=1, vtype=bool)
        self.function = ioh.get_problem(number, 1, 64, ioh.ProblemClass.PBO)

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = -np.array(self.function(x.astype(int).tolist()))


def run(name, label, seed):
    warnings.simplefilter("ignore")
    if label in PBO:
        problem = PseudoBoolean(PBO[label])
    else:
        problem = create_random_knapsack_problem(int(label.split()[1]))
    if name == "ga":
        algorithm = GA(30, BinaryRandomSampling(), crossover=UniformCrossover())
        algorithm.mating.mutation = BitflipMutation()
    else:
        preset, options = preset_and_options(name)
        algorithm = BFO(preset, **options)
    result = minimize(problem, algorithm, ("n_eval", 5000), seed=seed)
    return 0.0 if result.F is None else -float(result.F[0])


def main():
    parser = argument_parser(__doc__, ["forager", "ga"])
    parser.add_argument("--seeds", type=int, default=7)
    parser.add_argument("--first-seed", type=int, default=101, help="tuning used 1 to 5")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    values = run_jobs(run, list(itertools.product(options.solvers, PROBLEMS, seeds)), options)
    print_table(
        ["median best of 5,000", *options.solvers],
        [
            [p, *(f"{np.median([values[n, p, s] for s in seeds]):.4g}" for n in options.solvers)]
            for p in PROBLEMS
        ],
    )


if __name__ == "__main__":
    main()
