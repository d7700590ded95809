"""Released names of searches whose work another has taken over."""

from bfo_plugins import Run, hookimpl
from bfo_plugins.searches.local.trust_region.search import TrustRegion
from bfo_plugins.searches.multiobjective.moves import FrontMoves


class FrontEvolution(FrontMoves):
    """Another name for "front-moves"."""


class Quadratic(TrustRegion):
    """Another name for "trust-region"."""


class Response(TrustRegion):
    """Another name for "trust-region", which works only under noise."""

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        return run.noisy and super().bfo_suitability(run)
