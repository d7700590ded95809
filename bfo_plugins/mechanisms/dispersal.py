"""Who is scattered, and when."""

from collections import deque

import numpy as np

from bfo_plugins import Restart, Run, hookimpl
from bfo_plugins.toolkit import Array, is_due, number, whole


class Periodic:
    """Each is scattered with a probability, after every ``n_reproduction`` reproductions.

    The papers' runs end at event number ``n_dispersal``. If budget is left then, a new run starts.

    Args:
        dispersal_probability: the chance that a bacterium goes to a random place.
        n_chemotactic: the chemotactic steps in one cycle.
        n_reproduction: the cycles between two dispersals.
        n_dispersal: the number of the dispersal at which a new run starts; None for never.
    """

    def __init__(
        self,
        *,
        dispersal_probability: float = 0.25,
        n_chemotactic: int = 100,
        n_reproduction: int = 4,
        n_dispersal: int | None = None,
    ) -> None:
        self.probability = number("dispersal_probability", dispersal_probability, 0, 1)
        self.period = whole("n_chemotactic", n_chemotactic) * whole(
            "n_reproduction", n_reproduction
        )
        self.n_events = None if n_dispersal is None else whole("n_dispersal", n_dispersal)

    @hookimpl
    def bfo_disperse(self, run: Run) -> Array | Restart | None:
        if not is_due(run, self.period):
            return None
        if run.n_steps // self.period == self.n_events:
            return Restart(run.pop_size)
        return run.rng.random(len(run.colony)) < self.probability


class Worst:
    """The worst is scattered every ``n_cycles`` times ``n_chemotactic`` steps (Mezura-Montes).

    Args:
        n_chemotactic: the chemotactic steps in one cycle.
        n_cycles: the cycles between two of these events.
    """

    def __init__(self, *, n_chemotactic: int = 50, n_cycles: int = 1) -> None:
        self.period = whole("n_chemotactic", n_chemotactic) * whole("n_cycles", n_cycles)

    @hookimpl
    def bfo_disperse(self, run: Run) -> Array | None:
        return run.rank(run.colony)[-1:] if is_due(run, self.period) else None


class Migration:
    """One with negative nutrient may migrate (Yan). The "lifecycle" reproduction keeps nutrient.

    Args:
        dispersal_probability: the chance that a bacterium goes to a random place.
    """

    def __init__(self, *, dispersal_probability: float = 0.25) -> None:
        self.probability = number("dispersal_probability", dispersal_probability, 0, 1)

    @hookimpl
    def bfo_disperse(self, run: Run) -> Array:
        hungry = run.colony.nutrient < 0
        return hungry & (run.rng.random(len(hungry)) < self.probability)


class RestartOnStall:
    """When the colony stalls, all of it is replaced by one ``restart_growth`` times as large.

    Past 60 times the first size, the sizes start over.

    Args:
        restart_growth: how many times larger each new colony is.
    """

    def __init__(self, *, restart_growth: float = 3.0) -> None:
        self.growth = number("restart_growth", restart_growth, 1, 10)
        self.first_size = 0

    @hookimpl
    def bfo_started(self, run: Run) -> None:
        self.first_size = self.first_size or run.pop_size
        pace = run.space.dim / max(run.pop_size, 2 * self.first_size)
        self.window = 10 + int(10 * pace)
        # The violation and f of the colony's first and middle bacterium, step by step.
        self.history: deque[Array] = deque(maxlen=60 + int(60 * pace))

    @hookimpl
    def bfo_disperse(self, run: Run) -> Restart | None:
        colony = run.colony
        rows = run.rank(colony)[[0, len(colony) // 2]]
        self.history.append(np.concatenate([colony.violation[rows], colony.f[rows]]))
        if not (colony.converged.any() or (run.n_steps % 3 == 0 and self._has_stalled(run))):
            return None
        size = round(self.growth * len(colony))
        largest = min(60 * self.first_size, run.max_colony // 20)
        return Restart(size if size <= largest else self.first_size)

    def _has_stalled(self, run: Run) -> bool:
        if np.ptp(run.colony.position, axis=0).max() < 1e-14 and len(run.colony) > 1:
            return True
        if len(self.history) < self.window:
            return False
        history = np.array(self.history)
        feasible = not history[-self.window :, 0].any()
        values = history[:, 2:] if feasible else history[:, :2]
        if feasible:
            values = np.where(history[:, :2] > 0, values[:, :1], values)
        recent = values[-self.window :]
        low, spread = recent.min(), np.ptp(recent)
        if low == np.inf or spread <= 1e-14 * abs(low):
            return True
        best = (run.best.f if feasible else run.best.violation)[0]
        if spread < 0.02 * (low - best):  # it is closing in on something worse than the best
            return True
        # Or neither its first nor its middle bacterium has gained for a long time.
        if len(history) < (self.history.maxlen or 0):
            return False
        third = len(values) // 3
        return bool((np.median(values[-third:], axis=0) >= np.median(values[:third], axis=0)).all())


MECHANISMS = {
    "periodic": Periodic,
    "worst": Worst,
    "migration": Migration,
    "restart": RestartOnStall,
}
