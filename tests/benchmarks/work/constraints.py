"""g01 to g24: a run gives the evaluation that solved it, or infinity.

Solved is feasible, and within 1e-4 of the best known value. The score is only whether it
was, and the evaluation shows whether two runs were the same.
"""

import math

from work.algorithms import algorithm_for

from bfo_lab import get_problem
from bfo_lab.comparing.trial import Key, measure

PROBLEMS = [f"g{number:02d}" for number in range(1, 25)]
TOLERANCE = 1e-4


def run(contender, problem, budget, seed):
    algorithm = algorithm_for(contender)
    key = Key(problem, 0, str(contender), budget, seed, TOLERANCE)
    return measure(key, get_problem(problem), algorithm, stop_at_target=True).hit or math.inf
