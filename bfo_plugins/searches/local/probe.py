"""The search "probe": how exact the values are, measured at the best point."""

import numpy as np

from bfo_plugins import Points, Run, Space, hookimpl
from bfo_plugins.models.repeatability import ROUNDING, differ_by_noise, spread_of
from bfo_plugins.searches.local.smoothness import measure_smoothness, outputs_of
from bfo_plugins.toolkit import Array, LocalSearch, Steps, best_of

N_FIRST = 50  # results, from which it takes each output's usual spread
LEAST_FOR_A_SPREAD = 3
N_REPEATS = 2
FIRST_CHECK = 30  # evaluations
CHECK_GROWTH = 2  # of the evaluations, between two checks for noise
MOVED = 1e-12  # of an axis, as by a repair


class Probe(LocalSearch):
    """Finds out whether the values are exact, stepped or noisy, and writes that in ``run.traits``.

    It first tests, with a few tiny steps, whether finite differences mean anything. If they do
    not, it evaluates one point again, at most twice, to tell noise from steps.

    Noise may show only near the optimum, or only now and then. So unless ``noisy`` was given, it
    evaluates a new best again whenever the run has doubled: a lucky draw will have become the best.
    """

    weight = 1.0
    repeats_points = True
    state_version = 2

    def __init__(self) -> None:
        self.is_watching: bool | None = None  # for noise; None before the first result
        self.first_outputs: list[Array] = []
        self.own_best: Points | None = None  # an adopted one may be at a minimum, with no slope
        self.checked_at = 0  # evaluations; 0 before its first search has ended
        self.checked_ticket = -1
        self.given_ticket = -1  # of a best that its position may not give again

    @hookimpl
    def bfo_evaluated(self, run: Run, points: Points, kind: str) -> None:
        if self.is_watching is None:
            self.is_watching = run.traits.noisy is None
        # The engine repeats the best to the bit, but not a member of a front, which may be an x0.
        is_given = kind == "adopted" or (kind == "start" and run.n_obj > 1)
        if run.noisy or (self.checked_at and not is_given):
            return
        points = points[points.f < np.inf]
        if not len(points):
            return
        self.first_outputs += list(outputs_of(points[: N_FIRST - len(self.first_outputs)]))
        if is_given and len(run.best):
            self.given_ticket = int(run.best.tickets[0])
        if kind == "adopted":
            if self.is_watching and self._holds_unequal_repeats(points):
                run.traits.note_noise()
        elif not self.checked_at:
            self._note_a_start(run, points)

    def suits(self, run: Run) -> bool:
        if not self.checked_at:
            return not run.noisy
        is_due = run.n_evals >= max(CHECK_GROWTH * self.checked_at, FIRST_CHECK)
        return is_due and bool(self.is_watching) and not run.noisy

    def choose_start(self, run: Run) -> Points | None:
        if self.checked_at:
            return run.best if run.best.tickets[0] != self.checked_ticket else None
        if not (len(run.colony) or run.staggered):
            return None
        return self.own_best or (run.best if run.space.has_reals and len(run.colony) else None)

    def search(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
        is_first, is_given, spread = self.consult(lambda run: self._standing(start))
        if is_first:
            is_noisy = yield from self._first_look(start, spread, space, rng)
        else:
            is_noisy = yield from _was_a_draw(start, is_given, spread)
        if is_noisy:
            self.consult(lambda run: run.traits.note_noise())

    def finish(self, run: Run, found: Points) -> None:
        if self.checked_at:
            self.checked_ticket = int(found.tickets[0])
        self.checked_at = run.n_evals
        self.own_best = None
        run.traits.noisy = bool(run.traits.noisy)

    def _note_a_start(self, run: Run, points: Points) -> None:
        points = points[points.objectives.all(axis=1)]  # a relative error vanishes at 0
        if len(points):
            self.own_best = best_of(run, points, self.own_best or points)

    def _standing(self, start: Points) -> tuple[bool, bool, Array]:
        is_given = start.tickets[0] == self.given_ticket
        return not self.checked_at, bool(is_given), self._spread(start)

    def _spread(self, start: Points) -> Array:
        """By how much each output usually varies; infinity where that is not known."""
        outputs = outputs_of(start)
        if len(self.first_outputs) >= LEAST_FOR_A_SPREAD:
            outputs = np.vstack([outputs, *self.first_outputs])
        return spread_of(outputs)

    def _first_look(
        self, start: Points, spread: Array, space: Space, rng: np.random.Generator
    ) -> Steps:
        """Returns whether it has found noise."""
        latest = start

        def evaluate(positions: Array) -> Steps:
            nonlocal latest
            results = yield positions
            if results.f[0] < np.inf:
                latest = results
            return results

        if space.has_reals:
            smoothness = yield from measure_smoothness(start, space, rng, spread, evaluate)
            self.report(difference_width=smoothness.width, inexact=not smoothness.is_exact)
            if smoothness.is_steady:
                return False
        if not self.consult(lambda run: self.is_watching):
            return False
        for _ in range(N_REPEATS):
            again = yield latest.position
            if _differ(latest, again, spread).any():
                return True
        return False

    def _holds_unequal_repeats(self, points: Points) -> bool:
        _, first_rows, groups = np.unique(
            points.position, axis=0, return_index=True, return_inverse=True
        )
        firsts = points[first_rows[groups.ravel()]]
        return bool(_differ(firsts, points, self._spread(points[0])).any())


def _was_a_draw(best: Points, is_given: bool, spread: Array) -> Steps:
    """Whether the best has a value that its point does not always give."""
    again = yield best.position
    if not _differ(best, again, spread).any():
        return False
    once_more = yield again.position
    if _differ(again, once_more, spread).any():
        return True
    # The repeats agree. The best differs by rare noise, unless its value was not got in this way.
    change = np.abs(outputs_of(again) - outputs_of(best))
    return not is_given and bool((change > ROUNDING * spread).any())


def _differ(points: Points, repeats: Points, spread: Array) -> Array:
    """Row by row, by more than rounding. A repeat that failed or was moved says nothing."""
    is_objective = np.arange(len(spread)) < points.objectives.shape[1]
    is_in_place = np.abs(repeats.position - points.position).max(axis=1) < MOVED
    return is_in_place & differ_by_noise(
        outputs_of(points), outputs_of(repeats), spread, is_objective
    )
