"""Residuals that are complex, or have gaps."""

import numpy as np
import pandas as pd
import pytest
from core.api.fitting.decay import DATA, EXACT, TIMES, decay
from support import Spy

from bfo_plugins import least_squares

FREQUENCIES = np.logspace(0, 4, 30)
IS_MISSING = np.isin(np.arange(len(DATA)), [5, 20])
WITH_GAPS = np.where(IS_MISSING, np.nan, DATA)
WITHOUT_THEM = least_squares(decay, [1, 1, 1], args=(TIMES[~IS_MISSING], DATA[~IS_MISSING]), seed=1)


def impedance(b):
    return b[0] + b[1] / (1 + 1j * FREQUENCIES * b[2])


@pytest.mark.parametrize("form", [np.asarray, list, np.ma.array])
def test_both_parts_of_complex_residuals_are_fitted(form, tmp_path):
    data = impedance([10, 100, 0.01]) + np.random.default_rng(1).normal(0, 1, (30, 2)) @ [1, 1j]

    def in_parts(b):
        return np.append((impedance(b) - data).real, (impedance(b) - data).imag)

    options = {"max_evals": 150, "seed": 1}
    expected = least_squares(in_parts, [5, 50, 0.1], **options)
    for _ in range(2):  # the second time from the journal
        fit = least_squares(
            lambda b: form(impedance(b) - data), [5, 50, 0.1], journal=tmp_path / "j", **options
        )
        for name in ("x", "fun", "stderr"):
            np.testing.assert_array_equal(fit[name], expected[name])


def test_a_real_model_that_turns_complex_has_failed():
    def residuals(b):
        return decay([b[0], np.emath.sqrt(b[1] - 1.5), b[2]])

    fit = least_squares(residuals, [1, 2, 1], max_evals=200, seed=1)
    assert fit.cost == pytest.approx(EXACT.cost)
    assert fit.nfail > 0


@pytest.mark.parametrize(
    "data", [WITH_GAPS, np.ma.array(DATA, mask=IS_MISSING), pd.Series(WITH_GAPS, dtype="Float64")]
)
def test_missing_data_get_a_quick_error_or_are_left_out(data):
    spy = Spy(lambda b: decay(b, data=data))
    with pytest.raises(ValueError, match=r'at \[5\], \[20\] were NaN.*nan_policy="omit"'):
        least_squares(spy, [1, 1, 1], seed=1)
    assert len(spy.points) <= 60
    assert "[5], [20]" in least_squares(spy, [1, 1, 1], max_evals=9, seed=1).message

    fit = least_squares(spy, [1, 1, 1], nan_policy="omit", max_evals=150, seed=1)
    assert fit.stderr == pytest.approx(WITHOUT_THEM.stderr, rel=1e-4)
    assert len(fit.fun) == 38
    assert "2 of the residuals are NaN" in fit.message


@pytest.mark.slow
def test_a_model_cannot_lower_its_cost_by_giving_nan(tmp_path):
    def residuals(b):
        return np.where((TIMES > 1) & (b[0] > 3.2), np.nan, decay(b, data=WITH_GAPS))

    options = {"nan_policy": "omit", "seed": 1, "workers": 2, "journal": tmp_path / "j"}
    for max_evals in (40, 300):
        fit = least_squares(residuals, [1, 1, 1], max_evals=max_evals, **options)
    assert fit.cost == pytest.approx(WITHOUT_THEM.cost)
    assert fit.nfail > 0


def shifted_logarithm(b):
    return b[0] * np.log(TIMES - b[1]) - 2 * np.log(TIMES + 0.5)


@pytest.mark.parametrize("seed", range(1, 7))
def test_gaps_that_the_guess_causes_are_not_blamed_on_the_data(seed):
    fit = least_squares(shifted_logarithm, [1, 0.3], seed=seed)
    assert fit.x == pytest.approx([2, -0.5])
    with pytest.raises(ValueError, match="the model is to blame"):
        least_squares(shifted_logarithm, [1, 0.3], nan_policy="omit", seed=seed)


def test_imaginary_parts_that_are_only_rounding_are_no_measurements():
    fit = least_squares(
        lambda b: np.fft.ifft(np.fft.fft(decay(b))), [1, 1, 1], max_evals=150, seed=1
    )
    plain = least_squares(decay, [1, 1, 1], max_evals=150, seed=1)
    assert fit.stderr == pytest.approx(plain.stderr, rel=1e-4)


def test_a_fit_that_is_too_large_for_the_memory_is_refused_at_the_first_call():
    def huge(p):
        calls.append(p)
        return np.zeros(5_000_000)

    calls = []
    with pytest.raises(ValueError, match=r"10,000 parameters to 5,000,000 residuals .* GB"):
        least_squares(huge, np.ones(10_000))
    assert len(calls) == 1
