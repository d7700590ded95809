"""Dispersal as restart: a colony that has stalled gives way to a larger one."""

from collections import deque

import numpy as np

from bfo_plugins._checks import number
from bfo_plugins._colony import Restart
from bfo_plugins._run import Run
from bfo_plugins._space import Array
from bfo_plugins.hookspecs import hookimpl


class RestartOnStall:
    """When the colony stalls, all of it is replaced by one ``restart_growth`` times as large.

    Past 60 times the first size, the sizes start over.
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
        settled = colony.attach("settled", False).any()
        if not (settled or (run.n_steps % 3 == 0 and self._has_stalled(run))):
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
