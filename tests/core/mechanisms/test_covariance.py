"""The search distribution of ``forager``'s colony."""

import numpy as np
import pytest

from bfo_plugins.mechanisms.direction.covariance import Gaussian, rates


def test_diagonal_decoding_widens_the_variable_in_which_the_best_points_lie_far_out():
    """In 4 variables it learns as fast as the matrix: (4 + 2) / 3 - 1 times."""
    gaussian, rate = Gaussian(np.zeros(4), sigma=1.0), rates(8, 4)
    z = np.ones((8, 4))
    z[0, 0] = 2
    gaussian._update_scales(rate, z, rate.weights)
    rank_one = -rate.c_1  # the path is still 0
    rank_mu = rate.c_mu * rate.weights[0] * np.array([2**2 - 1, 0, 0, 0])
    assert gaussian.scales == pytest.approx(np.exp((rank_one + rank_mu) / 2))
