import numpy as np
import pytest
from scipy.stats import multivariate_normal
from sklearn.linear_model import LinearRegression

from bfo_plugins.models.regression import Regression, n_quadratic_terms, quadratic_pairs

BOTH_SHAPES = pytest.mark.parametrize(("n_values", "n_terms"), [(30, 4), (5, 12)])


def data(n_values, n_terms):
    rng = np.random.default_rng(1)
    terms = rng.normal(size=(n_values, n_terms))
    values = terms @ rng.normal(size=n_terms) + 0.3 * rng.normal(size=n_values)
    return terms, values, rng.uniform(0.2, 3, n_values), rng.uniform(0.5, 2, n_terms)


def test_least_squares_agrees_with_scikit_learn():
    terms, values, weights, _ = data(30, 4)
    expected = LinearRegression(fit_intercept=False).fit(terms, values, weights).coef_
    assert Regression(terms, values, weights).least_squares() == pytest.approx(expected)


def test_terms_that_determine_nothing_are_refused():
    with pytest.raises(np.linalg.LinAlgError):
        Regression(np.zeros((5, 2)), np.ones(5)).least_squares()


@BOTH_SHAPES
def test_the_posterior_is_that_of_the_textbook(n_values, n_terms):
    terms, values, weights, prior = data(n_values, n_terms)
    noise = 0.2
    covariance = np.linalg.inv(terms.T * weights @ terms / noise + np.diag(1 / prior))
    mean = covariance @ terms.T @ (weights * values) / noise
    of_values = terms * prior @ terms.T + np.diag(noise / weights)
    amplitude = values @ np.linalg.solve(of_values, values) / n_values

    posterior = Regression(terms, values, weights).posterior(prior, np.array([noise]))
    assert posterior.mean == pytest.approx(mean)
    rng = np.random.default_rng(2)
    draws = np.array([posterior.sample(rng, spread=0.5) for _ in range(4000)])
    whitened = np.linalg.solve(np.linalg.cholesky(amplitude * covariance / 4), (draws - mean).T)
    assert whitened @ whitened.T / len(draws) == pytest.approx(np.eye(n_terms), abs=0.1)


@BOTH_SHAPES
def test_of_several_noises_it_takes_that_with_the_most_evidence(n_values, n_terms):
    terms, values, _, prior = data(n_values, n_terms)
    regression = Regression(terms, values)
    noises = np.geomspace(1e-3, 100, 11)

    def evidence(noise):
        covariance = terms * prior @ terms.T + noise * np.eye(n_values)
        amplitude = values @ np.linalg.solve(covariance, values) / n_values
        return multivariate_normal(cov=amplitude * covariance).logpdf(values)

    expected = regression.posterior(prior, np.array([max(noises, key=evidence)]))
    assert regression.posterior(prior, noises).shrinkage == pytest.approx(expected.shrinkage)


def test_the_terms_of_a_quadratic():
    assert np.transpose(quadratic_pairs(2, cross_terms=True)).tolist() == [[0, 0], [0, 1], [1, 1]]
    assert np.transpose(quadratic_pairs(2, cross_terms=False)).tolist() == [[0, 0], [1, 1]]
    assert n_quadratic_terms(2) == 6
