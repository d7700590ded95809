from math import cos, e, exp, pi, sin, sqrt

import numpy as np
import pytest
from pymoo.problems import get_problem as from_pymoo
from pytest import approx

from bfo_lab import get_problem, problem_names
from bfo_lab.problems.compositions import Composition

FM_ENERGY = sum(
    sin(5 * p - 1.5 * sin(4.8 * p + 2 * sin(4.9 * p))) ** 2 for p in np.arange(101) * pi / 50
)
# The value at the optimum, a second point, and the value there.
KNOWN = {
    "sphere": (0, [3, 4], 25),
    "rosenbrock": (0, [2, 3], 101),
    "rastrigin": (0, [0.5, 2], 24.25),
    "noncontinuous-rastrigin": (0, [0.25, 1.3], 10.0625 + 22.25),
    "griewank": (0, [2, 4], 1.005 - cos(2) * cos(4 / sqrt(2))),
    "ackley": (0, [0.5, 0.5], 20 - 20 * exp(-0.1) + e - 1 / e),
    "step": (0, [1.4, -2.6], 10),
    "schwefel-1.2": (0, [1, 2], 10),
    "schwefel-2.22": (0, [-2, 3], 11),
    "schwefel": (0, [0, 4], 837.96577454 - 4 * sin(2)),
    "raw-schwefel": (-837.96577454, [-9, 4], 9 * sin(3) - 4 * sin(2)),
    "weierstrass": (0, [0.25, 0], 2),
    "schaffer": (0, [3, 4], 0.5 + (sin(5) ** 2 - 0.5) / 1.025**2),
    "penalized": (0, [3, 11], pi / 2 * (1 + 9) + 100),
    "foxholes": (0.998003838, [-16, -32], 1 / (0.002 + 1 / 2)),
    "camel": (-1.03162845, [1, 1], 4 - 2.1 + 1 / 3 + 1),
    "goldstein-price": (3, [0, 0], 600),
    "fm": (0, [0] * 6, FM_ENERGY),
}


def value(problem, x):
    return problem.evaluate(np.array(x, dtype=float, ndmin=2), return_values_of=["F"])[0, 0]


@pytest.mark.parametrize("name", KNOWN)
def test_classic_functions(name):
    least, point, there = KNOWN[name]
    problem = get_problem(name, 2)
    assert value(problem, problem.pareto_set()) == approx(least, abs=1e-7)
    assert value(problem, point) == approx(there, rel=1e-5)


def test_the_quartic_has_uniform_noise():
    f = get_problem("noisy-quartic", 2).evaluate(np.tile([1.0, -1], (2000, 1)))
    assert (f.min(), f.mean(), f.max()) == approx((3, 3.5, 4), abs=0.03)


@pytest.mark.parametrize("name", [n for n in problem_names() if "/" in n and n != "zhao/f2"])
def test_each_papers_function_is_least_at_its_optimum(name):
    for problem in (get_problem(name, 5), get_problem(name, 5, shifted=True)):
        points = np.random.default_rng(1).uniform(problem.xl, problem.xu, (200, problem.n_var))
        assert problem.evaluate(points).min() > problem.best_known
        if hasattr(problem, "optimum"):
            assert value(problem, problem.optimum) == approx(problem.best_known, abs=1e-6)
            assert (np.abs(problem.optimum) < problem.xu).all()


def test_shifts_and_rotations_move_the_landscape_whole():
    offset = np.array([0.3, -0.2, 0.1])
    shifted, turned = (get_problem(f"shifted-{kind}rastrigin", 3) for kind in ("", "rotated-"))
    plain = value(get_problem("rastrigin", 3), offset)
    assert np.abs(shifted.optimum).max() > 0.5
    assert value(shifted, shifted.optimum + offset) == approx(plain)
    assert value(turned, turned.optimum + turned.matrix @ offset) == approx(plain)
    assert value(turned, turned.optimum + offset) != approx(plain)


@pytest.mark.parametrize("number", range(1, 7))
def test_compositions_have_floors_100_apart(number):
    composition = Composition(number, 10)
    assert composition(composition.optima) == approx(100 * np.arange(10), abs=1e-4)
    assert value(get_problem(f"composition{number}"), np.zeros(10)) == approx(900, abs=1e-4)


def test_a_composition_between_its_basins():
    composition, x = Composition(1, 2), np.array([1.0, -2.0])
    squares = [float((x - optimum) @ (x - optimum)) for optimum in composition.optima]
    weights = [exp(-square / 4) for square in squares]
    weights = [w if w == max(weights) else w * (1 - max(weights) ** 10) for w in weights]
    heights = [2000 * square / 50 + 100 * i for i, square in enumerate(squares)]
    assert composition(x[None])[0] == approx(np.average(heights, weights=weights))


@pytest.mark.parametrize("number", range(1, 14))
def test_the_g_problems(number):
    ours, theirs = get_problem(f"g{number:02d}"), from_pymoo(f"g{number}")
    assert value(ours, ours.pareto_set()[0]) == approx(ours.best_known, abs=2e-3)
    x = np.random.default_rng(1).uniform(ours.xl, ours.xu, (3, ours.n_var))
    assert np.hstack(ours.evaluate(x)) == approx(np.hstack(theirs.evaluate(x)))
    assert ours.n_eq_constr == theirs.n_eq_constr + (number == 11)


def test_a_constrained_problem_can_be_shifted():
    plain, rolled = get_problem("g06"), get_problem("g06", shifted=True)
    x = plain.pareto_set()[0] + [0.1, 0.1]
    span = plain.xu - plain.xl
    moved = plain.xl + (x - plain.xl + rolled.offset * span) % span
    assert np.hstack(rolled.evaluate(moved)) == approx(np.hstack(plain.evaluate(x)))
