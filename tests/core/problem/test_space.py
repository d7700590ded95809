import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bfo_plugins import Space
from bfo_plugins.toolkit import reflect

VARIABLE = st.tuples(st.integers(-(10**9), 10**9), st.integers(0, 9), st.sampled_from("ric"))


@given(st.lists(VARIABLE, min_size=1, max_size=6), st.integers(0, 99))
def test_decoded_points_are_legal_and_survive_a_round_trip(variables, seed):
    kinds = np.array([kind for *_, kind in variables])
    space = Space([(low, low + width) for low, width, _ in variables], kinds == "i", kinds == "c")
    position = np.random.default_rng(seed).random((20, space.dim))
    position[:2] = [[0], [1]]
    x = space.decode(position)
    assert np.array_equal(space.legal(x), x)
    assert space.decode(space.encode(x)) == pytest.approx(x, abs=1e-6)


def test_every_integer_and_choice_is_equally_likely():
    space = Space([(0, 3), (0, 3)], [True, False], [False, True])
    x = space.decode(np.random.default_rng(1).random((8000, space.dim))).astype(int)
    for column in x.T:
        assert np.bincount(column) == pytest.approx([2000] * 4, rel=0.07)


def test_reflection_is_as_between_mirrors():
    assert reflect(np.array([[-0.25, 1.25, 2.5, 0.3, -1.75]])).tolist() == [
        [0.25, 0.75, 0.5, 0.3, 0.25]
    ]


@pytest.mark.parametrize(
    ("bounds", "cause"),
    [
        (None, "missing"),
        ([(0, 1), (0, None)], "variable 1 are missing"),
        ([(0, np.inf)], "infinite"),
        ([(-1e308, 1e308)], "difference overflows"),
        ([(2, 1)], "reversed"),
        ([], "pair for each"),
        ([(0, 1, 2)], "pair for each"),
        ([("a", 1)], "pairs of numbers"),
        ([(0, 1)] * 20_001, "limit is 20000"),
    ],
)
def test_bad_bounds_are_named(bounds, cause):
    with pytest.raises(ValueError, match=cause):
        Space(bounds)


def test_an_integer_needs_a_value():
    with pytest.raises(ValueError, match="no integer"):
        Space([(0.2, 0.8)], True)


def test_a_space_never_changes():
    space = Space([(0, 1), (None, None)], guess=[0.5, 3])
    with pytest.raises(AttributeError, match="never changes"):
        space.dim = 3
    with pytest.raises(ValueError, match="read-only"):
        space.lower[0] = -1
