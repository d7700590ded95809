"""Whether a move is kept, who swims on, and what follows a failed tumble."""

from bfo_plugins import Moves, Run, hookimpl
from bfo_plugins.toolkit import Array, crossover, flag, number, whole


class Limited:
    """Swim on while improving, at most ``n_swim`` times.

    Args:
        n_swim: the most swims after one tumble.
        keep_worse: keep a move even if it is worse.
    """

    def __init__(self, *, n_swim: int = 4, keep_worse: bool = True) -> None:
        self.n_swim = whole("n_swim", n_swim, 0)
        self.keep_worse = flag("keep_worse", keep_worse)

    @hookimpl
    def bfo_swim(self, moves: Moves) -> tuple[Array, Array]:
        kept = moves.improved | self.keep_worse
        swims_on = moves.improved & (moves.n_swims < self.n_swim)
        return kept, swims_on


class Unlimited:
    """One move a step, kept if it improves; the heading stays for as long as it pays.

    Args:
        keep_swarming: keep a swarming move even if it is worse.
        keep_level: count a move to an equal value as paying.
    """

    def __init__(self, *, keep_swarming: bool = False, keep_level: bool = False) -> None:
        self.keep_swarming = flag("keep_swarming", keep_swarming)
        self.keep_level = flag("keep_level", keep_level)

    @hookimpl
    def bfo_swim(self, run: Run, moves: Moves) -> tuple[Array, bool]:
        if moves.kind == "swarm":  # it interrupts a swim, and does not end it
            return moves.improved | self.keep_swarming, False
        paid = moves.improved
        if self.keep_level:
            paid = paid | moves.level
        run.colony.swimming[moves.rows] = paid
        return paid, False


class DifferentialRetry(Limited):
    """A limited swim, with a differential move after a failed tumble (Zhao Eq. 1, 2).

    Args:
        n_swim: the most swims after one tumble.
        keep_worse: keep a move even if it is worse.
        differential_weight: F, the share of the differences that the move adds.
        crossover_rate: CR, the chance that a variable takes the differential move.
    """

    def __init__(
        self,
        *,
        n_swim: int = 4,
        keep_worse: bool = False,
        differential_weight: float = 0.5,
        crossover_rate: float = 0.9,
    ) -> None:
        super().__init__(n_swim=n_swim, keep_worse=keep_worse)
        self.weight = number("differential_weight", differential_weight, 0, 2, above=True)
        self.crossover_rate = number("crossover_rate", crossover_rate, 0, 1)

    @hookimpl
    def bfo_retry(self, run: Run, rows: Array) -> Array:
        position = run.colony.position
        r1, r2, r3 = position[run.rng.integers(len(position), size=(3, len(rows)))]
        mutant = position[rows] + self.weight * (run.leader.position - r2 + r1 - r3)  # Eq. 1
        return crossover(run, position[rows], mutant, self.crossover_rate)


MECHANISMS = {
    "limited": Limited,
    "unlimited": Unlimited,
    "differential-retry": DifferentialRetry,
}
