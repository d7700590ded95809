"""The local models recover a known quadratic, and tell an error from a lack of fit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bfo_plugins.models.local_quadratics import fit_quadratics

DIM = 4
GRADIENT = np.array([1.0, -2.0, 0.5, 0.0])
HESSIAN = np.diag([4.0, 2.0, -1.0, 3.0]) + 0.5


def quadratic(z):
    return 7 + z @ GRADIENT + ((z @ HESSIAN) * z).sum(axis=1) / 2


def offsets(n, seed=1):
    return np.vstack([np.zeros(DIM), np.random.default_rng(seed).normal(0, 0.5, (n - 1, DIM))])


def fitted(z, *outputs, n_fits=5, **options):
    """Each fit starts from the Hessians of the one before, as in a descent."""
    hessians = np.zeros((len(outputs), DIM, DIM))
    for _ in range(n_fits):
        models, _ = fit_quadratics(z, np.column_stack(outputs), hessians, **options)
        hessians = models.hessians
    return models


@given(st.integers(-100, 100), st.integers(0, 100))
def test_an_exact_quadratic_is_recovered_in_any_unit(power, seed):
    z = offsets(40, seed)
    models = fitted(z, 10.0**power * quadratic(z)).in_units_of(np.array([10.0**power]))
    assert models.constants[0] == pytest.approx(7)
    assert models.gradients[0] == pytest.approx(GRADIENT, abs=1e-2)
    assert models.hessians[0] == pytest.approx(HESSIAN, abs=5e-2)
    assert models.errors[0] < 1e-3


def test_with_one_point_for_each_variable_it_keeps_the_earlier_hessian():
    z = np.vstack([np.zeros(DIM), np.eye(DIM)])
    models, span = fit_quadratics(z, quadratic(z)[:, None], HESSIAN[None])
    assert models.gradients[0] == pytest.approx(GRADIENT, abs=1e-6)
    assert models.hessians[0] == pytest.approx(HESSIAN, abs=1e-6)
    assert np.linalg.svd(span, compute_uv=False) == pytest.approx(0.7, abs=0.3)


def test_a_stale_hessian_drops_out():
    z = offsets(40)
    models, _ = fit_quadratics(z, quadratic(z)[:, None], 1e9 * np.eye(DIM)[None])
    assert models.gradients[0] == pytest.approx(GRADIENT, abs=0.2)


def test_a_direction_that_no_point_spans_is_reported():
    z = offsets(20) * [1, 1, 0, 1]
    _, span = fit_quadratics(z, quadratic(z)[:, None], np.zeros((1, DIM, DIM)))
    _, sizes, directions = np.linalg.svd(span)
    assert sizes[-1] < 1e-3 < 0.5 < sizes[-2]
    assert np.abs(directions[-1]) == pytest.approx([0, 0, 1, 0])


def test_each_output_gets_its_own_error():
    z = offsets(200)
    noise = np.random.default_rng(2).standard_normal(200)
    exact = quadratic(z)
    models = fitted(z, exact + 0.3 * noise, exact + 0.001 * noise, exact.round(1), trusting=True)
    assert models.errors == pytest.approx([0.3, 0.001, 0.1 / np.sqrt(12)], rel=0.3)
    assert models.gradients == pytest.approx(np.tile(GRADIENT, (3, 1)), abs=0.15)


def test_a_kink_is_not_taken_for_an_error():
    z = offsets(60)
    kinked = np.abs(z.sum(axis=1) - 0.3) + np.maximum(z[:, 0], 0)
    terms = np.column_stack([np.ones(60), z, (z[:, :, None] * z[:, None]).reshape(60, -1)])
    lack_of_fit = (kinked - terms @ np.linalg.lstsq(terms, kinked, rcond=None)[0]).std()
    assert fitted(z, kinked).errors[0] < lack_of_fit / 2


def test_new_points_that_an_overfitted_hessian_misses_are_not_taken_for_errors():
    """In 20 variables, 70 points leave most of the Hessian open."""
    rng = np.random.default_rng(1)
    z = rng.normal(0, 0.3, (80, 20))
    root = rng.standard_normal((20, 20))
    values = ((z @ root) ** 2).sum(axis=1, keepdims=True)
    hessians = np.zeros((1, 20, 20))
    for n in (70, 70, 70, 80):
        models, _ = fit_quadratics(z[:n], values[:n], hessians)
        hessians = models.hessians
    assert models.errors[0] < 0.01 * values.std()


def test_a_few_huge_values_do_not_spoil_the_slope():
    z = offsets(60)
    values = quadratic(z)
    values[[5, 17, 30]] = 1e12
    assert fitted(z, values).gradients[0] == pytest.approx(GRADIENT, abs=0.05)


def test_points_that_are_said_to_be_less_exact_weigh_less():
    z = offsets(200)
    scales = np.resize([1.0, 100.0], 200)
    values = quadratic(z) + 0.01 * scales * np.random.default_rng(2).standard_normal(200)
    models = fitted(z, values, error_scales=scales)
    assert models.errors[0] == pytest.approx(0.01, rel=0.3)
    assert models.gradients[0] == pytest.approx(GRADIENT, abs=0.02)


def test_outputs_without_a_hessian_get_linear_models():
    z = offsets(30)
    values = np.column_stack([quadratic(z), 3 - z @ GRADIENT])
    models, _ = fit_quadratics(z, values, HESSIAN[None])
    assert len(models.hessians) == 1
    assert models.values(np.ones(DIM)) == pytest.approx([quadratic(np.ones((1, DIM)))[0], 3.5])


def test_an_overflow_is_a_linear_algebra_error():
    z = offsets(10)
    with np.errstate(all="ignore"), pytest.raises(np.linalg.LinAlgError):
        fit_quadratics(1e-3 * z, 1e308 * np.sign(z[:, :1]), np.zeros((1, DIM, DIM)))
