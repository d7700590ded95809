"""CMA-ES as it is used under noise: one run, whose answer is the mean of its distribution."""

import numpy as np

POPULATIONS = {"CMA-ES": 1, "CMA-ES, tripled": 3}  # times the default
FIRST_STEP = 0.25  # a share of the range


def mean_of_cma(name, draw, dim, budget, seed):
    """``draw`` takes one point in the unit cube."""
    import cma

    size = POPULATIONS[name] * (4 + int(3 * np.log(dim)))
    options = {"bounds": [0, 1], "seed": seed, "verbose": -9, "popsize": size}
    start = np.random.default_rng(seed).random(dim)
    strategy = cma.CMAEvolutionStrategy(start, FIRST_STEP, options)
    for _ in range(budget // size):
        points = strategy.ask()
        strategy.tell(points, [float(draw(u)) for u in points])
    return strategy.result.xfavorite
