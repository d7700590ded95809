"""Orders: the mean excess over the best that any run found, beside a GA and annealing."""

import itertools
import warnings

from runner import argument_parser, print_table, run_jobs  # isort: skip (sets BLAS threads)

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
from solvers import preset_and_options

import bfo_plugins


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


SIZES = {tour: 50, flow_shop: 30, lateness: 40, floor_plan: 25, ranking: 35, deliveries: 40}
PROBLEMS = {problem.__name__: problem for problem in SIZES}


def annealing(function, n, budget, rng):
    """Swaps, inserts and reversals alike, cooling from 0.15 to 0.003 of the median change."""

    def neighbour(p):
        p, (i, j), kind = p.copy(), rng.choice(n, 2, replace=False), rng.integers(3)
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
    unit = np.median([abs(function(neighbour(order)) - value) for _ in range(50)])
    for temperature in unit * np.geomspace(0.15, 0.003, budget - 51):
        other = neighbour(order)
        if (result := function(other)) - value <= temperature * rng.exponential():
            order, value, best = other, result, min(best, result)
    return best


def run(name, label, size, budget, seed):
    warnings.simplefilter("ignore")
    n = size or SIZES[PROBLEMS[label]]
    function = PROBLEMS[label](n, np.random.default_rng(seed // 100))
    if name == "annealing":
        return float(annealing(function, n, budget, np.random.default_rng(seed)))
    if name == "ga":
        operators = {"crossover": OrderCrossover(), "mutation": InversionMutation()}
        algorithm = GA(20, PermutationRandomSampling(), eliminate_duplicates=True, **operators)
        problem = FunctionalProblem(n, lambda p: function(p.astype(int)), xl=0, xu=n - 1)
        return float(minimize(problem, algorithm, ("n_eval", budget), seed=seed).F[0])
    preset, options = preset_and_options(name)
    space = bfo_plugins.Permutation(n)
    return bfo_plugins.minimize(
        function, space, max_evals=budget, seed=seed, preset=preset, **options
    ).fun


def main():
    parser = argument_parser(__doc__, ["forager", "annealing", "ga"])
    parser.add_argument("--budgets", type=int, nargs="+", default=[5000])
    parser.add_argument("--items", type=int, default=0, help="default: 25 to 50")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=101, help="tuning used other instances")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    axes = options.solvers, PROBLEMS, [options.items], options.budgets, seeds
    results = run_jobs(run, list(itertools.product(*axes)), options)
    values = np.reshape(list(results.values()), [len(axis) for axis in axes])[:, :, 0]
    excess = (values / values.min(axis=(0, 2, 3), keepdims=True) - 1).mean(axis=3)
    rows = [
        [budget, name, *(f"{e:.1%}" for e in (*excess[i, :, k], excess[i, :, k].mean()))]
        for k, budget in enumerate(options.budgets)
        for i, name in enumerate(options.solvers)
    ]
    print_table(["evaluations", "excess", *PROBLEMS, "mean"], rows)


if __name__ == "__main__":
    main()
