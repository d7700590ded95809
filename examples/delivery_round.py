"""
A delivery round with deadlines
===============================

A van visits 35 stops, and five of them are urgent: each unit of distance before them costs extra.
The variable is the order of the stops, and there are no operators to choose.
"""

import numpy as np
from matplotlib.figure import Figure

import bfo_plugins

DEPOT, STOPS = [0.5, 0.5], np.random.default_rng(3).random((35, 2))
N_URGENT = 5


def route(order):
    return np.vstack([DEPOT, STOPS[order], DEPOT])


def cost(order):
    driven = np.linalg.norm(np.diff(route(order), axis=0), axis=1).cumsum()
    return driven[-1] + 0.2 * driven[:-1][order < N_URGENT].sum()


if __name__ == "__main__":
    result = bfo_plugins.minimize(cost, bfo_plugins.Permutation(35), max_evals=8000, seed=1)
    print(f"cost: {result.fun:.2f}, against {cost(np.arange(35)):.2f} as listed")
    print("order:", *result.x)

    figure = Figure(figsize=(4.6, 4.4), layout="constrained")
    axes = figure.subplots()
    axes.plot(*route(result.x).T, "o-", ms=4)
    axes.plot(*STOPS[:N_URGENT].T, "o", ms=9, label="urgent")
    axes.plot(*DEPOT, "ks", ms=9, label="depot")
    axes.set(aspect="equal", xticks=[], yticks=[])
    axes.legend()
    figure.savefig("delivery_round.png", dpi=100)
