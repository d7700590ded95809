"""g01 to g24: a run gives the evaluation that solved it, or infinity.

Solved is feasible, and within 1e-4 of the best known value.
"""

import math

from bfo_lab import get_problem
from bfo_lab.comparing.contenders import algorithm_of
from bfo_lab.comparing.trial import Key, measure

PROBLEMS = [f"g{number:02d}" for number in range(1, 25)]
PEERS = {"DE": "pymoo:de"}
TOLERANCE = 1e-4


def run(contender, problem, budget, seed):
    algorithm = algorithm_of(PEERS[contender]) if contender in PEERS else contender.algorithm()
    key = Key(problem, 0, str(contender), budget, seed, TOLERANCE)
    return measure(key, get_problem(problem), algorithm, stop_at_target=True).hit or math.inf
