import pytest
from bfo_spiral import Spiral

from bfo_plugins.testing import MechanismContract


class TestSpiral(MechanismContract):
    @pytest.fixture
    def mechanism(self):
        return Spiral()
