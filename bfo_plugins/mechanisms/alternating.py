"""The direction rule of ``forager``: covariance or differential moves, colony by colony."""

from bfo_plugins._colony import Moves
from bfo_plugins._points import Points
from bfo_plugins._run import Run
from bfo_plugins._space import Array
from bfo_plugins.hookspecs import hookimpl
from bfo_plugins.mechanisms.covariance import Covariance
from bfo_plugins.mechanisms.differential import Differential


class Alternating:
    """Learned covariance; with constraints, differential moves in every second colony.

    A Gaussian that is pressed against constraints shrinks too early, and differences do not.
    """

    def __init__(self, *, initial_spread: float = 0.2) -> None:
        self.covariance, self.differential = (
            Covariance(initial_spread=initial_spread),
            Differential(),
        )
        self.n_colonies = 0
        self.by_differences = False

    @hookimpl
    def bfo_started(self, run: Run) -> None:
        self.n_colonies += 1
        self.by_differences = self.n_colonies % 2 == 0 and run.colony.constraints.size > 0
        self.covariance.bfo_started()
        self.differential.bfo_started()

    @hookimpl
    def bfo_direction(self, run: Run) -> Array:
        return (self.differential if self.by_differences else self.covariance).bfo_direction(run)

    @hookimpl
    def bfo_evaluated(self, run: Run, points: Points, kind: str) -> None:
        self.covariance.bfo_evaluated(run, points, kind)

    @hookimpl
    def bfo_moved(self, run: Run, moves: Moves) -> None:
        if self.by_differences:
            self.differential.bfo_moved(run, moves)
