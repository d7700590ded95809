"""A contender as a pymoo algorithm."""

from bfo_lab.comparing.contenders import algorithm_of

PEERS = {
    "DE": "pymoo:de",
    "pymoo's CMA-ES": "pymoo:cmaes",
    "NSGA-II": "pymoo:nsga2",
    "NSGA-III": "pymoo:nsga3",
}


def algorithm_for(contender, n_obj=1):
    return algorithm_of(PEERS[contender], n_obj) if contender in PEERS else contender.algorithm()
