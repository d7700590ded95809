"""Released names of searches whose work another has taken over."""

from bfo_plugins.searches.multiobjective.moves import FrontMoves


class FrontEvolution(FrontMoves):
    """Another name for "front-moves"."""
