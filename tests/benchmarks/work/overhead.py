"""Problems so cheap that most time goes to the algorithm: a run gives its processor time."""

import time

import pymoo.problems
from pymoo.optimize import minimize
from work.algorithms import algorithm_for

import bfo_lab

ONE_OBJECTIVE = {
    "sphere": lambda: bfo_lab.get_problem("shifted-sphere", 30),
    "rastrigin": lambda: pymoo.problems.get_problem("rastrigin", n_var=30),
}
FRONTS = {
    "zdt1": lambda: pymoo.problems.get_problem("zdt1"),
    "dtlz2": lambda: pymoo.problems.get_problem("dtlz2"),
}


def run(contender, problem, budget, seed):
    made = (ONE_OBJECTIVE | FRONTS)[problem]()
    algorithm = algorithm_for(contender)
    minimize(made, algorithm, ("n_iter", 2), seed=seed)  # pays for imports, off the clock
    began = time.process_time()
    minimize(made, algorithm, ("n_eval", budget), seed=seed)
    return time.process_time() - began
