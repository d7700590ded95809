"""Engineering problems, and fits, layouts and schedules of our own: a run gives its least value.

Each problem is a function of rows in the unit cube, with its number of variables.
"""

import numpy as np
from work.box import least_value

# Most of CEC 2011's were used in tuning, and three were held out.
CEC_TUNED = [1, 5, 6, 7, 8, 9, 10, 11, 13, 14, 15, 16, 18, 22]
CEC_HELD_OUT = [2, 17, 21]
CEC_2011 = [f"cec{number}" for number in CEC_TUNED + CEC_HELD_OUT]


def cec2011(number):
    import minionpy

    problem = minionpy.CEC2011Functions(number)
    lower, upper = np.array(problem.lb), np.array(problem.ub)
    return lambda u: problem.evaluate(lower + u * (upper - lower)), len(lower)


def robust_fit(rng):
    """Least absolute deviations with 40 correlated regressors and outliers."""
    design = rng.normal(size=(120, 40)).cumsum(axis=1) / 3 + rng.normal(size=(120, 40))
    observed = design @ rng.uniform(-3, 3, 40) + 0.1 * rng.standard_cauchy(120)
    return lambda u: np.abs((10 * u - 5) @ design.T - observed).sum(axis=1), 40


def peaks_fit(rng):
    """Ten overlapping peaks, each with a place, a width and a height."""
    grid = np.linspace(0, 1, 100)

    def spectrum(u):
        place, width, height = u.reshape(-1, 3, 10, 1).swapaxes(0, 1)
        return (height / (1 + ((grid - place) / (0.005 + 0.05 * width)) ** 2)).sum(axis=1)

    observed = spectrum(rng.random((1, 30))) + rng.normal(0, 0.01, 100)
    return lambda u: ((spectrum(u) - observed) ** 2).sum(axis=1), 30


def packing(rng):
    """Twenty points in a square, as far from each other as can be."""
    i, j = np.triu_indices(20, 1)
    return lambda u: -np.hypot(u[:, i] - u[:, j], u[:, 20 + i] - u[:, 20 + j]).min(axis=1), 40


def depots(rng):
    """Sixteen depots, each customer served by the nearest."""
    east, north = rng.beta(2, 3, (2, 120, 1, 1))
    return lambda u: np.hypot(u[:, :16] - east, u[:, 16:] - north).min(axis=2).sum(axis=0), 32


def battery(rng):
    """Charging in 96 quarter hours, against prices, a peak charge and the battery's limits."""
    hours = np.arange(96) / 4
    price = 1.5 + np.sin(hours / 2) + 0.3 * rng.normal(size=96)
    load = 1 + np.sin(hours / 4) ** 2 + 0.3 * rng.random(96)

    def cost(u):
        flow = 4 * u - 2
        level, bought = 3 + flow.cumsum(axis=1) / 4, load + flow + 0.08 * np.abs(flow)
        beyond = np.maximum(np.abs(level - 3) - 3, 0).sum(axis=1)
        return np.maximum(bought, 0.3 * bought) @ price + 10 * bought.max(axis=1) + 50 * beyond

    return cost, 96


def timetable(rng):
    """Start times of 60 jobs, with due dates, and clashes on six machines."""
    length, due, machine = rng.uniform(3, 9, 60), rng.uniform(0, 100, 60), rng.integers(6, size=60)
    i, j = np.nonzero(np.triu(machine == machine[:, None], 1))

    def cost(u):
        start, end = 100 * u, 100 * u + length
        clash = np.minimum(end[:, i], end[:, j]) - np.maximum(start[:, i], start[:, j])
        return np.abs(end - due).sum(axis=1) + 10 * np.maximum(clash, 0).sum(axis=1)

    return cost, 60


def minimax_fit(rng):
    """A filter of 25 taps whose largest error against a low-pass response is least."""
    angles = np.append(np.linspace(0, 0.35, 60), np.linspace(0.45, 1, 90)) * np.pi
    waves, wanted = np.cos(np.outer(np.arange(25), angles)), angles < 0.4 * np.pi
    return lambda u: np.abs((2 * u - 0.8) @ waves - wanted).max(axis=1), 25


def covering(rng):
    """Ten masts, so that the village furthest from any is as near as can be."""
    east, north = rng.random((2, 80, 1, 1))
    return lambda u: np.hypot(u[:, :10] - east, u[:, 10:] - north).min(axis=2).max(axis=0), 20


def spherical_code(rng):
    """Sixteen directions in space, as far from each other as can be."""
    i, j = np.triu_indices(16, 1)

    def nearest(u):
        ways = u.reshape(-1, 16, 3) - 0.5
        ways /= np.linalg.norm(ways, axis=2, keepdims=True) + 1e-12
        return (ways[:, i] * ways[:, j]).sum(axis=2).max(axis=1)

    return nearest, 48


KINKED = {
    "robust_fit": robust_fit,
    "peaks_fit": peaks_fit,
    "packing": packing,
    "depots": depots,
    "battery": battery,
    "timetable": timetable,
    "minimax_fit": minimax_fit,
    "covering": covering,
    "spherical_code": spherical_code,
}


def run(contender, problem, budget, seed):
    if problem in KINKED:
        function, dim = KINKED[problem](np.random.default_rng(1))
    else:
        function, dim = cec2011(int(problem.removeprefix("cec")))
    return least_value(contender, function, [(0, 1)] * dim, budget, seed)
