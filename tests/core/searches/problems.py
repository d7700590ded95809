"""Functions of rows of points, on which both the unit tests and the scorecard's claims run."""

import moocore
import numpy as np
from scipy.stats import ortho_group
from support import bowl, digits

TURN = ortho_group.rvs(6, random_state=1)
WANTED_VALUES = np.random.default_rng(0).integers(20, size=8)
COSTS_OF_PLACES = np.random.default_rng(0).random((40, 40))


def cigar(x):
    return ((x - 1) @ TURN) ** 2 @ np.geomspace(1, 1e6, 6)


def kinked(x):
    return np.abs(x - np.linspace(-3, 3, x.shape[1])).sum(axis=1)


def two_basins(x):
    return np.minimum(bowl(x + 4) + 1, bowl(x - 2))


def mismatches(x):
    return (x != WANTED_VALUES).sum(axis=1)


def assignment(orders):
    return COSTS_OF_PLACES[np.arange(40), orders].sum(axis=1)


def volume_missed(front):
    """Of ``two_bowls`` in 4 variables, whose true front has 5/6 of the box to 16 behind it."""
    return 1 - moocore.hypervolume(np.minimum(front.f / 16, 1), ref=[1, 1]) / (5 / 6)


def concave(x):
    along, off = (x[:, 0] + 5) / 10, bowl(x[:, 1:])
    return np.column_stack([along + off, 1 - along**2 + off])


def n_on_the_concave_part(front):
    first, second = front.f.T
    return np.sum((first > 0.1) & (first < 0.9) & (second < 1 - first**2 + 1e-6))


def with_error(kind, function):
    rng = np.random.default_rng([1, 5])
    return {
        "exact": function,
        "rounded": lambda x: digits(function(x), 4),
        "rippled": lambda x: function(x) * (1 + 1e-4 * np.sin(1e7 * np.sin(1e7 * x).sum(axis=1))),
        "noisy": lambda x: function(x) * rng.normal(1, 1e-4, len(x)),
    }[kind]


def noisy(function=bowl, seed=1, deviation=1.0):
    rng = np.random.default_rng([seed, 5])
    return lambda x: (f := function(x)) + deviation * rng.standard_normal(np.shape(f))


def near_the_minimum_only(seed):
    rng = np.random.default_rng([seed, 5])
    return lambda x: bowl(x) + (rng.normal() if bowl(x) < 1 else 0.0)


def once_in_ten(seed):
    rng = np.random.default_rng([seed, 5])
    return lambda x: bowl(x) + (rng.normal() if rng.random() < 0.1 else 0.0)


def beside_a_huge_penalty(seed):
    function = noisy(seed=seed)
    return lambda x: 1e30 if x[0] < -1 else function(x)
