import numpy as np
import pytest
from scipy.stats import norm

from bfo_plugins.models.acquisition import expected_improvement, maximise


@pytest.mark.parametrize("mean", [-2.0, 0.3, 3.0])
def test_expected_improvement_agrees_with_scipys_integral(mean):
    expected = norm(mean, 1.5).expect(lambda y: 0.5 - y, ub=0.5)
    assert expected_improvement(np.array(mean), np.array(1.5), 0.5) == pytest.approx(expected)


def peak(x):
    return -((x - 0.3) ** 2).sum(axis=1)


def test_narrowing_rounds_find_a_known_maximum():
    rng = np.random.default_rng(1)
    rounds = [
        lambda best, width=width: best[0] + width * rng.normal(size=(100, 2))
        for width in (0.1, 0.01, 0.001)
    ]
    assert maximise(peak, rng.random((30, 2)), rounds) == pytest.approx(0.3, abs=1e-3)


def test_a_poor_round_loses_nothing():
    candidates = np.array([[0.9], [0.35], [0.0]])
    assert maximise(peak, candidates, [lambda best: best + 5], n_kept=1).tolist() == [[0.35]]
