"""Tours, schedules and other orders: a run gives the least value that it found."""

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.operators.crossover.ox import OrderCrossover
from pymoo.operators.mutation.inversion import InversionMutation
from pymoo.operators.sampling.rnd import PermutationRandomSampling
from pymoo.optimize import minimize
from pymoo.problems.functional import FunctionalProblem
from pymoo.problems.single.flowshop_scheduling import FlowshopScheduling
from pymoo.problems.single.traveling_salesman import TravelingSalesman
from scipy.spatial.distance import cdist

N_SAMPLED_MOVES = 50  # from which the annealing learns the size of a change


def tour(n, rng):
    return TravelingSalesman(rng.random((n, 2))).get_route_length


def flow_shop(n, rng):
    return FlowshopScheduling(rng.uniform(1, 100, (5, n))).makespan


def lateness(n, rng):
    """Weighted tardiness on one machine."""
    length, weight = rng.uniform(1, 100, n), rng.uniform(1, 10, n)
    due = length.sum() * rng.uniform(0.1, 0.7, n)
    return lambda p: weight[p] @ np.maximum(length[p].cumsum() - due[p], 0)


def floor_plan(n, rng):
    """Departments in rooms, with traffic between them: a quadratic assignment."""
    rooms = np.column_stack(np.divmod(np.arange(n), round(n**0.5)))
    distance, traffic = cdist(rooms, rooms, "cityblock"), rng.exponential(size=(n, n)) ** 3
    return lambda p: (traffic[np.ix_(p, p)] * distance).sum()


def ranking(n, rng):
    """The matches that a ranking contradicts: a linear ordering."""
    strength = rng.normal(size=n)
    wins = rng.poisson(np.exp(0.3 * (strength[:, None] - strength)))
    return lambda p: float(np.tril(wins[np.ix_(p, p)], -1).sum())


def deliveries(n, rng):
    """One van, which returns to its depot whenever the next load would not fit."""
    places, loads = rng.random((n + 1, 2)), rng.uniform(0.05, 0.25, n).tolist()
    distance = cdist(places, places).tolist()

    def length(p):
        total, at, room = 0.0, n, 1.0
        for stop in p.tolist():
            if loads[stop] > room:
                total, at, room = total + distance[at][n], n, 1.0
            total, at, room = total + distance[at][stop], stop, room - loads[stop]
        return total + distance[at][n]

    return length


# Each problem, with its number of items.
PROBLEMS = {
    "tour": (tour, 50),
    "flow_shop": (flow_shop, 30),
    "lateness": (lateness, 40),
    "floor_plan": (floor_plan, 25),
    "ranking": (ranking, 35),
    "deliveries": (deliveries, 40),
}


def annealing(function, n, budget, rng):
    """Swaps, inserts and reversals alike, cooling from 0.15 to 0.003 of the median change."""

    def neighbour(p):
        p = p.copy()
        i, j = rng.choice(n, 2, replace=False)
        kind = rng.integers(3)
        if kind == 0:
            p[[i, j]] = p[[j, i]]
        elif kind == 1:
            p = np.insert(np.delete(p, i), j, p[i])
        else:
            i, j = sorted((i, j))
            p[i : j + 1] = p[i : j + 1][::-1]
        return p

    order = rng.permutation(n)
    best = value = function(order)
    unit = np.median([abs(function(neighbour(order)) - value) for _ in range(N_SAMPLED_MOVES)])
    for temperature in unit * np.geomspace(0.15, 0.003, budget - 1 - N_SAMPLED_MOVES):
        other = neighbour(order)
        other_value = function(other)
        if other_value - value <= temperature * rng.exponential():
            order, value = other, other_value
            best = min(best, value)
    return best


def run(contender, problem, budget, seed):
    make, n = PROBLEMS[problem]
    function = make(n, np.random.default_rng(1))
    if contender == "annealing":
        return float(annealing(function, n, budget, np.random.default_rng(seed)))
    if contender == "GA":
        operators = {"crossover": OrderCrossover(), "mutation": InversionMutation()}
        algorithm = GA(20, PermutationRandomSampling(), eliminate_duplicates=True, **operators)
        wrapped = FunctionalProblem(n, lambda p: function(p.astype(int)), xl=0, xu=n - 1)
        return float(minimize(wrapped, algorithm, ("n_eval", budget), seed=seed).F[0])
    space = contender.package("bfo_plugins").Permutation(n)
    return float(contender.minimize(function, space, max_evals=budget, seed=seed).fun)
