import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bfo_plugins.models.finite_differences import MAX_BATCH, FiniteDifferences


def function(x):
    return np.column_stack([np.sin(3 * x).sum(axis=1), (x**2).sum(axis=1)])


def true_jacobian(x):
    return np.array([3 * np.cos(3 * x), 2 * x])


def differentiate(x, step, evaluate=function, **options):
    """The Jacobian, and the batches that it took."""
    steps = np.full(len(x), step)
    differences = FiniteDifferences(
        x, function(x[None])[0], np.arange(len(x)), steps, (0, 1), **options
    )
    batches = []
    while not differences.is_done:
        batches.append(differences.next_points())
        differences.take(batches[-1], evaluate(batches[-1]))
    return differences.jacobian, batches


@given(st.lists(st.floats(0, 1), min_size=1, max_size=4), st.booleans())
def test_it_matches_the_derivatives_and_stays_within_the_bounds(x, central):
    x = np.array(x)
    jacobian, batches = differentiate(x, 1e-4, central=central)
    assert jacobian == pytest.approx(true_jacobian(x), abs=2e-7 if central else 1e-3)
    assert 0 <= np.min(batches) <= np.max(batches) <= 1


def test_many_variables_come_in_several_batches():
    x = np.linspace(0, 1, MAX_BATCH + 5)
    jacobian, batches = differentiate(x, 1e-6)
    assert list(map(len, batches)) == [MAX_BATCH, 5]
    assert jacobian == pytest.approx(true_jacobian(x), abs=1e-4)


@pytest.mark.parametrize("central", [False, True])
def test_after_a_failure_it_takes_the_other_side_and_at_last_gives_nan(central):
    def fragile(x):
        fails = (x[:, 0] > 0.5) | (x[:, 2] != 0.5)
        return np.where(fails[:, None], np.nan, function(x))

    x = np.full(3, 0.5)
    jacobian, batches = differentiate(x, 1e-6, fragile, central=central, n_retries=2)
    assert jacobian[:, :2] == pytest.approx(true_jacobian(x)[:, :2], abs=1e-4)
    assert np.isnan(jacobian[:, 2]).all()
    assert len(batches) == 3


def test_it_divides_by_the_step_that_was_really_taken():
    differences = FiniteDifferences(np.zeros(1), np.zeros(1), np.arange(1), np.full(1, 0.1), (0, 1))
    differences.take(np.array([[0.5]]), np.array([[1.0]]))
    assert differences.jacobian.tolist() == [[2.0]]
