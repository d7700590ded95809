"""The classic test functions. Each takes a point in each row."""

import numpy as np

from bfo_plugins.toolkit import Array

SCHWEFEL_AT = 420.9687463599820  # each variable's optimum
SCHWEFEL_DEPTH = 418.9828872724338  # how far below zero each variable takes the raw function
FM_TARGET = (1.0, 5.0, -1.5, 4.8, 2.0, 4.9)


def sphere(x: Array) -> Array:
    return np.einsum("ij,ij->i", x, x)


def rosenbrock(x: Array) -> Array:
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (x[:, :-1] - 1) ** 2).sum(axis=1)


def rastrigin(x: Array) -> Array:
    return (x**2 + 10 * (1 - np.cos(2 * np.pi * x))).sum(axis=1)


def noncontinuous_rastrigin(x: Array) -> Array:
    nearest_half = np.sign(x) * np.floor(2 * np.abs(x) + 0.5) / 2
    return rastrigin(np.where(np.abs(x) < 0.5, x, nearest_half))


def griewank(x: Array) -> Array:
    i = np.arange(1, x.shape[1] + 1)
    return sphere(x) / 4000 + 1 - np.cos(x / np.sqrt(i)).prod(axis=1)


def ackley(x: Array) -> Array:
    funnel = -20 * np.expm1(-0.2 * np.sqrt(sphere(x) / x.shape[1]))
    return funnel + np.e - np.exp(np.cos(2 * np.pi * x).mean(axis=1))


def step(x: Array) -> Array:
    return sphere(np.floor(x + 0.5))


def schwefel_1_2(x: Array) -> Array:
    return sphere(np.cumsum(x, axis=1))


def schwefel_2_22(x: Array) -> Array:
    return np.abs(x).sum(axis=1) + np.abs(x).prod(axis=1)


def raw_schwefel(x: Array) -> Array:
    return -(x * np.sin(np.sqrt(np.abs(x)))).sum(axis=1)


def schwefel(x: Array) -> Array:
    return SCHWEFEL_DEPTH * x.shape[1] + raw_schwefel(x)


def weierstrass(x: Array) -> Array:
    # cos(3t) = 4 cos³t - 3 cos t loses digits over 20 rounds; cubing on the unit circle does not.
    turn = np.exp(2j * np.pi * (x + 0.5))
    total = np.zeros(x.shape)
    for k in range(21):
        total += 0.5**k * (turn.real + 1)
        turn *= turn * turn
    return total.sum(axis=1)


def schaffer(x: Array) -> Array:
    squared = sphere(x)
    return 0.5 + (np.sin(np.sqrt(squared)) ** 2 - 0.5) / (1 + 0.001 * squared) ** 2


def quartic(x: Array) -> Array:
    return (x * x) ** 2 @ np.arange(1, x.shape[1] + 1)


def penalized(x: Array) -> Array:
    y = 1 + (x + 1) / 4
    ripple = 10 * np.sin(np.pi * y) ** 2
    inner = ripple[:, 0] + ((y[:, :-1] - 1) ** 2 * (1 + ripple[:, 1:])).sum(axis=1)
    outside = np.maximum(np.abs(x) - 10, 0) ** 2
    return np.pi / x.shape[1] * (inner + (y[:, -1] - 1) ** 2) + 100 * sphere(outside)


def foxholes(x: Array) -> Array:
    grid = np.arange(-32.0, 33, 16)
    squares = (x[:, :, None] - grid) ** 2  # by point, variable and line of the grid
    across, along = squares.swapaxes(0, 1) ** 3
    depths = np.arange(1, 26).reshape(5, 5) + across[:, None, :] + along[:, :, None]
    return 1 / (0.002 + (1 / depths).sum(axis=(1, 2)))


def camel(x: Array) -> Array:
    a, b = x.T
    return 4 * a**2 - 2.1 * a**4 + a**6 / 3 + a * b - 4 * b**2 + 4 * b**4


def goldstein_price(x: Array) -> Array:
    a, b = x.T
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
    return first * (30 + (2 * a - 3 * b) ** 2 * second)


def fm(x: Array) -> Array:
    """The squared error of three nested FM oscillators against a target (CEC 2011, problem 1)."""
    phase = 2 * np.pi / 100 * np.arange(101)
    with_target = np.vstack([x, FM_TARGET])  # so the last wave is the target's
    a1, w1, a2, w2, a3, w3 = with_target.T[:, :, None]
    waves = a1 * np.sin(w1 * phase + a2 * np.sin(w2 * phase + a3 * np.sin(w3 * phase)))
    return sphere(waves[:-1] - waves[-1])
