"""What holds in most runs, but not in all. A unit test of it would pass or fail by luck.

A claim is a function of a side and a seed that says whether it held. It comes with the share of
seeds in which it must. A run gives 0 if it held, and else infinity.
"""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[3]))  # the claims use the functions of the unit tests

from work.claims import noise, searches, whole_runs
from work.claims.kit import Claims, outcome_of

CLAIMS = Claims.of(searches.CLAIMS, noise.CLAIMS, whole_runs.CLAIMS)


def run(contender, problem, budget, seed):
    return outcome_of(CLAIMS[problem], contender, seed)
