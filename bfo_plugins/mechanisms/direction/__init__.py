"""Where a bacterium tumbles."""

from bfo_plugins.mechanisms.direction.alternating import Alternating
from bfo_plugins.mechanisms.direction.covariance import Covariance
from bfo_plugins.mechanisms.direction.differential import Differential
from bfo_plugins.mechanisms.direction.published import (
    BestGuided,
    Levy,
    ParticleSwarm,
    Random,
    Social,
)
from bfo_plugins.mechanisms.direction.sparse import Sparse, SparseOrCovariance

MECHANISMS = {
    "random": Random,
    "levy": Levy,
    "social": Social,
    "best-guided": BestGuided,
    "pso": ParticleSwarm,
    "covariance": Covariance,
    "differential": Differential,
    "alternating": Alternating,
    "sparse": Sparse,
    "sparse-or-covariance": SparseOrCovariance,
}
