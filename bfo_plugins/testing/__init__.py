"""A pytest suite for the contract that every mechanism keeps.

Subclass it and supply one fixture::

    class TestSpiral(MechanismContract):
        @pytest.fixture
        def mechanism(self):
            return Spiral()
"""

from bfo_plugins.testing._contract import MechanismContract
from bfo_plugins.testing._problems import ContractProblem

__all__ = ["ContractProblem", "MechanismContract"]
