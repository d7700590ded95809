"""Optuna's own suite for samplers."""

import pytest

from bfo_optuna import BFOSampler

suite = pytest.importorskip("optuna.testing.pytest_samplers", reason="an old Optuna has no suite")
OF_PAPERS = [
    pytest.param(name, marks=pytest.mark.slow) for name in ("bfoa", "bfols", "mbfoa-as-ls")
]


class TestBFOSampler(
    suite.BasicSamplerTestCase, suite.RelativeSamplerTestCase, suite.MultiObjectiveSamplerTestCase
):
    @pytest.fixture(params=["forager", *OF_PAPERS])
    def sampler(self, request):
        return lambda: BFOSampler(request.param, n_trials=100)
