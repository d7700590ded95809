"""Yes-or-no variables: a run gives minus the highest value that it found."""

import math

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem
from pymoo.operators.crossover.ux import UniformCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.sampling.rnd import BinaryRandomSampling
from pymoo.optimize import minimize
from pymoo.problems.single.knapsack import create_random_knapsack_problem

# ioh's numbers for its pseudo-Boolean problems.
PBO = {
    "OneMax": 1,
    "LeadingOnes": 2,
    "Linear": 3,
    "OneMaxNeutrality": 6,
    "OneMaxEpistasis": 7,
    "OneMaxRuggedness2": 9,
    "LABS": 18,
    "IsingRing": 19,
    "IsingTorus": 20,
    "MIS": 22,
    "NQueens": 23,
    "NKLandscapes": 25,
}
KNAPSACKS = {"knapsack60": 60, "knapsack200": 200}
PROBLEMS = [*PBO, *KNAPSACKS]


class PseudoBoolean(Problem):
    def __init__(self, number):
        import ioh

        super().__init__(n_var=64, xl=0, xu=1, vtype=bool)
        self.function = ioh.get_problem(number, 1, 64, ioh.ProblemClass.PBO)

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = -np.array(self.function(x.astype(int).tolist()))


def run(contender, problem, budget, seed):
    if problem in PBO:
        made = PseudoBoolean(PBO[problem])
    else:
        made = create_random_knapsack_problem(KNAPSACKS[problem])
    if contender == "GA":
        operators = {"crossover": UniformCrossover(), "mutation": BitflipMutation()}
        algorithm = GA(30, BinaryRandomSampling(), **operators)
    else:
        algorithm = contender.algorithm()
    result = minimize(made, algorithm, ("n_eval", budget), seed=seed)
    return math.inf if result.F is None else float(result.F[0])
