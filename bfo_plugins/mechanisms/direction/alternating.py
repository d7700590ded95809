"""Covariance or differential moves, colony by colony."""

from bfo_plugins import Moves, Run, hookimpl
from bfo_plugins.mechanisms.direction import differential
from bfo_plugins.mechanisms.direction.covariance import Covariance
from bfo_plugins.models import shade
from bfo_plugins.toolkit import Array


class Alternating(Covariance):
    """Learned covariance; with constraints, differential moves in every second colony.

    A Gaussian that is pressed against constraints shrinks too early, and differences do not.

    Args:
        initial_spread: the Gaussian's first standard deviation, as a share of the range.
    """

    history: Array | None = None  # while the colony moves by differences

    @hookimpl
    def bfo_started(self, run: Run) -> None:  # type: ignore[override]
        super().bfo_started()
        by_differences = run.n_colonies % 2 == 0 and len(run.slack)
        self.history = shade.first_history() if by_differences else None

    @hookimpl
    def bfo_direction(self, run: Run) -> Array:
        if self.history is None:
            return super().bfo_direction(run)
        return differential.differential_headings(run, self.history)

    @hookimpl
    def bfo_moved(self, run: Run, moves: Moves) -> None:
        if self.history is not None:
            self.history = differential.after_moves(run, moves, self.history)
