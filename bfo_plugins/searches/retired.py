"""Released names of searches whose work another has taken over."""

from bfo_plugins import Run, hookimpl
from bfo_plugins.searches.local.trust_region.search import TrustRegion
from bfo_plugins.searches.multiobjective.moves import FrontMoves


class FrontEvolution(FrontMoves):
    """Another name for "front-moves"."""


class Quadratic(TrustRegion):
    """Another name for "trust-region". Under noise it gives way to "response", if that is there."""

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        gives_way = run.noisy and "response" in run.search_names  # stored runs hold both
        return not gives_way and super().bfo_suitability(run)


class Response(TrustRegion):
    """Another name for "trust-region", which works only under noise."""

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        return run.noisy and super().bfo_suitability(run)
