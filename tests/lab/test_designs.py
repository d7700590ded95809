"""The classic designs, against the best answers that their literature gives."""

import numpy as np
import pytest

from bfo_lab import compare, get_problem
from bfo_lab.problems.designs import DESIGNS

HANOI = [40] * 9 + [30, 24, 24, 20, 16, 12, 12, 16, 24, 20, 40, 20, 12, 40, 30, 30, 20, 12, 12, 16]
STOREYS = [
    [0.1565, 0.5456, 0.4104, 0.5697],
    [0.5237, 0.5171, 0.1, 0.1],
    [1.2684, 0.5117, 0.1, 0.1],
    [1.8862, 0.5123, 0.1, 0.1],
]
PUBLISHED = {
    "pressure-vessel": [0.75, 0.375, 38.860103, 221.365482],
    "spring": [9, 1.223041, 0.283],
    "speed-reducer": [3.5, 0.7, 17, 7.3, 7.71532, 3.350215, 5.286655],
    "concrete-beam": [6.32, 34, 8.5],
    "cantilever": [3, 60, 3.1, 55, 2.6, 50, 2.280887, 45.617715, 1.749757, 34.995138],
    "truss-10": [33.5, 1.62, 22.9, 14.2, 1.62, 1.62, 7.97, 22.9, 22.0, 1.62],
    "truss-25": [0.1, 0.3, 3.4, 0.1, 2.1, 1.0, 0.5, 3.4],
    "truss-72": np.ravel(STOREYS),
    "hanoi": [*HANOI, 12, 12, 16, 16, 24],
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_published_design_has_the_best_known_cost_and_lies_on_a_limit(name):
    design = DESIGNS[name]
    cost, limits = design.function(np.array(PUBLISHED[name], dtype=float))
    assert cost == pytest.approx(design.best_known, rel=5e-5)
    assert -0.01 < max(limits) < 0.002


def test_as_a_pymoo_problem_a_listed_size_is_given_by_its_index():
    problem = get_problem("concrete-beam")
    f, g = problem.evaluate(np.array([{"x0": 2, "x1": 6, "x2": 8.5}]))
    assert (f[0, 0], g[0, 0]) == pytest.approx((359.208, 0))


def test_an_algorithm_for_real_variables_runs_beside_ours():
    comparison = compare(["forager", "pymoo:de"], ["concrete-beam"], budget=30, runs=1)
    assert [359 < trial.best < 420 for trial in comparison.trials] == [True, True]
