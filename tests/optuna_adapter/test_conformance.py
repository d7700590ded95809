"""Optuna's own suite for samplers."""

import pytest
from optuna.testing.pytest_samplers import (
    BasicSamplerTestCase,
    MultiObjectiveSamplerTestCase,
    RelativeSamplerTestCase,
)

from bfo_optuna import BFOSampler


class TestBFOSampler(BasicSamplerTestCase, RelativeSamplerTestCase, MultiObjectiveSamplerTestCase):
    @pytest.fixture(params=["forager"])
    def sampler(self, request):
        return lambda: BFOSampler(request.param, n_trials=100)
