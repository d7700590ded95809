import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

from bfo_plugins.models.regression import least_squares, n_quadratic_terms, quadratic_pairs


def data(n_values, n_terms):
    rng = np.random.default_rng(1)
    terms = rng.normal(size=(n_values, n_terms))
    values = terms @ rng.normal(size=n_terms) + 0.3 * rng.normal(size=n_values)
    return terms, values, rng.uniform(0.2, 3, n_values)


def test_least_squares_agrees_with_scikit_learn():
    terms, values, weights = data(30, 4)
    expected = LinearRegression(fit_intercept=False).fit(terms, values, weights).coef_
    assert least_squares(terms, values, weights) == pytest.approx(expected)


def test_terms_that_determine_nothing_are_refused():
    with pytest.raises(np.linalg.LinAlgError):
        least_squares(np.zeros((5, 2)), np.ones(5))


def test_the_terms_of_a_quadratic():
    assert np.transpose(quadratic_pairs(2, cross_terms=True)).tolist() == [[0, 0], [0, 1], [1, 1]]
    assert np.transpose(quadratic_pairs(2, cross_terms=False)).tolist() == [[0, 0], [1, 1]]
    assert n_quadratic_terms(2) == 6
