"""Tumbles along differences between bacteria: differential evolution as a direction rule."""

import numpy as np

from bfo_plugins import Moves, Run, hookimpl
from bfo_plugins.toolkit import Array, crossover, head_for, personal_best, personal_scores, remember

MEMORY = 6


class Differential:
    """Toward one of the best fifth, plus a difference, with rates from a success history (SHADE).

    It works on personal bests, so it needs no particular swim rule.
    """

    def __init__(self) -> None:
        self.history = first_history()

    @hookimpl
    def bfo_started(self) -> None:
        self.history = first_history()

    @hookimpl
    def bfo_direction(self, run: Run) -> Array:
        return differential_headings(run, self.history)

    @hookimpl
    def bfo_moved(self, run: Run, moves: Moves) -> None:
        note_successes(run, moves, self.history)


def first_history() -> Array:
    """Rows of a differential weight and a crossover rate that worked, the oldest first."""
    return np.tile([0.5, 0.8], (MEMORY, 1))


def differential_headings(run: Run, history: Array) -> Array:
    colony, rng, n = run.colony, run.rng, len(run.colony)
    position, (weight, rate) = personal_best(run), history[rng.integers(MEMORY, size=n)].T
    weight = np.clip(np.abs(weight + 0.1 * rng.standard_cauchy(n)), 0.05, 1.0)
    rate = np.clip(rng.normal(rate, 0.1), 0.0, 1.0)
    colony.attach("differential_weight", 0.5)[:] = weight
    colony.attach("crossover_rate", 0.8)[:] = rate
    leaders = run.rank(colony, *personal_scores(run))[rng.integers(min(n, max(2, n // 5)), size=n)]
    first = rng.integers(n, size=n)
    second = (first + rng.integers(1, max(n, 2), size=n)) % n
    pull = position[leaders] - position + position[first] - position[second]
    targets = crossover(run, position, position + weight[:, None] * pull, rate[:, None])
    halfway_to_bound = (position + np.clip(targets, 0.0, 1.0)) / 2
    return head_for(run, np.where((targets < 0) | (targets > 1), halfway_to_bound, targets))


def note_successes(run: Run, moves: Moves, history: Array) -> None:
    remember(run, moves)
    if moves.kind != "tumble":
        return
    winners = moves.rows[run.beats(moves.after.f, moves.after.violation, *personal_scores(run))]
    if len(winners):
        weight = run.colony.attach("differential_weight", 0.5)[winners]
        rate = run.colony.attach("crossover_rate", 0.8)[winners].mean()
        history[:] = [*history[1:], (weight @ weight / weight.sum(), rate)]  # the Lehmer mean
