"""A search's share grows with how far its progress points past the best."""

import pytest
from support import colony_at

from bfo_plugins import Account, Stretch
from bfo_plugins.forager.prospects import Prospects


@pytest.mark.parametrize("offset", [0, 1000, -1000])
@pytest.mark.parametrize(("gain", "factor"), [(0, 1), (0.5, 1.9), (50, 7)])
def test_a_gain_counts_against_the_colonys_distance_from_the_best(gain, factor, offset):
    """The colony is 10 above the best, so a prospect of 1 earns the whole boost of 6."""
    run = colony_at([1, 2], [offset, offset + 10])
    run.n_evals = 10  # so the prospect is the gain of 3 more evaluations
    colony = Account("colony", history=[Stretch(10, 0.0, offset + 10, 0.0)])
    search = Account("search", history=[Stretch(10, 0.0, offset, gain)])
    assert Prospects().factors(run, [colony, search], [0, 1]) == pytest.approx({0: 1, 1: factor})
