"""Tumbles along differences between bacteria: differential evolution as a direction rule."""

import numpy as np

from bfo_plugins._colony import Moves
from bfo_plugins._run import Run
from bfo_plugins._space import Array
from bfo_plugins.hookspecs import hookimpl
from bfo_plugins.mechanisms._shared import head_for, personal_best, personal_scores, remember
from bfo_plugins.mechanisms.swim import crossover

MEMORY = 6


class Differential:
    """Toward one of the best fifth, plus a difference, with rates from a success history (SHADE).

    It works on personal bests, so it needs no particular swim rule.
    """

    def __init__(self) -> None:
        self.bfo_started()

    @hookimpl
    def bfo_started(self) -> None:
        self.weights, self.rates = np.full(MEMORY, 0.5), np.full(MEMORY, 0.8)
        self.n_updates = 0

    @hookimpl
    def bfo_direction(self, run: Run) -> Array:
        colony, rng, n = run.colony, run.rng, len(run.colony)
        position, slot = personal_best(run), rng.integers(MEMORY, size=n)
        weight = np.clip(np.abs(self.weights[slot] + 0.1 * rng.standard_cauchy(n)), 0.05, 1.0)
        rate = np.clip(rng.normal(self.rates[slot], 0.1), 0.0, 1.0)
        colony.attach("differential_weight", 0.5)[:] = weight
        colony.attach("crossover_rate", 0.8)[:] = rate
        leaders = run.rank(colony, *personal_scores(run))[
            rng.integers(min(n, max(2, n // 5)), size=n)
        ]
        first = rng.integers(n, size=n)
        second = (first + rng.integers(1, max(n, 2), size=n)) % n
        pull = position[leaders] - position + position[first] - position[second]
        targets = crossover(run, position, position + weight[:, None] * pull, rate[:, None])
        halfway_to_bound = (position + np.clip(targets, 0.0, 1.0)) / 2
        return head_for(run, np.where((targets < 0) | (targets > 1), halfway_to_bound, targets))

    @hookimpl
    def bfo_moved(self, run: Run, moves: Moves) -> None:
        remember(run, moves)
        if moves.kind != "tumble":
            return
        winners = moves.rows[
            run._beats(moves.after.f, moves.after.violation, *personal_scores(run))
        ]
        if len(winners):
            weight = run.colony.attach("differential_weight", 0.5)[winners]
            slot, self.n_updates = self.n_updates % MEMORY, self.n_updates + 1
            self.weights[slot] = (
                weight @ weight / weight.sum()
            )  # the Lehmer mean favours long moves
            self.rates[slot] = run.colony.attach("crossover_rate", 0.8)[winners].mean()
