"""Six stochastic simulations on which nothing was tuned: a run gives its regret, as in ``noise``.

Each takes a design in the unit cube, random numbers and a count, and returns so many draws.
"""

import functools

import numpy as np
import scipy.optimize
from work.noise import _design

N_DRAWS_FOR_A_MEAN = 5000
N_RANDOM_DESIGNS = 41


def stocking(u, rng, n):
    """Five perishable goods. A third of the customers who find one sold out try the next."""
    stock = 200 * u
    demand = rng.gamma([4, 9, 6, 12, 3], [12, 10, 9, 4, 20], (n, 5))
    passed_on = np.roll(np.maximum(demand - stock, 0), 1, axis=1) / 3
    sold = np.minimum(demand + passed_on, stock)
    return stock @ [2, 1, 4, 3, 1.5] - sold @ [5, 4, 6, 8, 2.5]


def appointments(u, rng, n):
    """The gaps between seven patients, against their waiting and the length of the day."""
    gaps = 5 + 40 * u
    services = rng.lognormal(np.log([12, 20, 15, 25, 10, 18]), 0.5, (n, 6))
    wait = np.zeros(n)
    waiting = np.zeros(n)
    for gap, service in zip(gaps, services.T, strict=True):
        wait = np.maximum(wait + service - gap, 0)
        waiting += wait
    return waiting + 1.5 * (gaps.sum() + wait)


def maintenance(u, rng, n):
    """The ages at which four wearing parts are replaced, over 20 lives of each."""
    ages = 0.1 + 2.9 * u
    lives = rng.weibull([2, 3, 2.5, 4], (n, 20, 4)) * [1.0, 2.0, 1.5, 0.8]
    costs = np.where(lives < ages, [8, 12, 5, 9], [1, 3, 1, 2])
    return (costs.sum(axis=1) / np.minimum(lives, ages).sum(axis=1)).sum(axis=1)


def bookings(u, rng, n):
    """The seats, of 150, that are kept back from each of four fares, which book cheapest first."""
    seats = np.full(n, 150.0)
    revenue = np.zeros(n)
    demands = rng.gamma(6, [15, 8, 6, 4, 3], (n, 5)).T
    for fare, demand, kept in zip([60, 110, 170, 260, 420], demands, [*150 * u, 0], strict=True):
        sold = np.clip(seats - kept, 0, demand)
        revenue += fare * sold
        seats -= sold
    return -revenue


def stations(u, rng, n):
    """Three ambulance stations, against the distances to 15 calls from three towns."""
    towns = np.array([[0.2, 0.7], [0.75, 0.8], [0.6, 0.15]])
    calls = towns[rng.choice(3, (n, 15), p=[0.5, 0.2, 0.3])] + rng.normal(0, 0.12, (n, 15, 2))
    distances = np.linalg.norm(calls[:, :, None] - u.reshape(3, 2), axis=3)
    return distances.min(axis=2).mean(axis=1)


def controller(u, rng, n):
    """The three gains of a PID controller, on a lagging plant with gusts and a noisy sensor."""
    proportional, integral, derivative = u * [6, 1, 10]
    position, speed, total, last, cost = np.zeros((5, n))
    for _ in range(30):
        error = 1 - position + rng.normal(0, 0.03, n)
        total += error
        force = np.clip(
            proportional * error + integral * total + derivative * (error - last), -5, 5
        )
        last = error
        speed += 0.2 * (force - speed - 1 + rng.normal(0, 0.7, n))
        position += 0.2 * speed
        cost += (1 - position) ** 2 + 0.02 * force**2
    return cost


# Each with its number of variables.
PROBLEMS = {
    "stocking": (stocking, 5),
    "appointments": (appointments, 6),
    "maintenance": (maintenance, 4),
    "bookings": (bookings, 4),
    "stations": (stations, 6),
    "controller": (controller, 3),
}


def run(contender, problem, budget, seed):
    simulation, dim = PROBLEMS[problem]
    rng = np.random.default_rng([seed, 1])  # apart from the contender's own numbers

    def draw(u):
        return float(simulation(np.clip(u, 0, 1), rng, 1)[0])

    design = _design(contender, draw, dim, budget, seed)
    best, usual = _best_and_usual_mean(problem)
    return (_mean(design, simulation) - best) / (usual - best)


def _mean(u, simulation):
    return simulation(np.clip(u, 0, 1), np.random.default_rng(0), N_DRAWS_FOR_A_MEAN).mean()


@functools.cache
def _best_and_usual_mean(problem):
    simulation, dim = PROBLEMS[problem]
    points = np.random.default_rng(0).random((N_RANDOM_DESIGNS, dim))
    means = [_mean(u, simulation) for u in points]
    start = points[np.argmin(means)]
    # Either may stall, since a mean of so many draws still has small steps.
    best = min(
        scipy.optimize.minimize(_mean, start, (simulation,), method, bounds=[(0, 1)] * dim).fun
        for method in ("COBYQA", "Powell")
    )
    return float(best), float(np.median(means))
