"""The search "sqp", and what it shares with "polish" and "multistart"."""

from typing import NamedTuple

import numpy as np

from bfo_plugins import Points, Run, Space, hookimpl
from bfo_plugins.searches.local.smoothness import measure_smoothness
from bfo_plugins.searches.local.sqp.descent import Descent
from bfo_plugins.searches.local.sqp.substitutes import Rays, Substitutes
from bfo_plugins.toolkit import Array, LocalSearch, Steps, best_of

# A descent's steps: some, and more for each variable up to a limit.
LEAST_STEPS = 30
STEPS_PER_VARIABLE = 10
MOST_STEPS = 1030
LEAST_KINKS = 12  # a problem is kinked if so many of a descent's steps, and half of them, meet one
LEAST_FOR_A_CENTRE = 4  # bacteria


class End(NamedTuple):
    """Where a descent ended, and whether that was for want of a slope."""

    point: Points
    is_a_minimum: bool = False


class Descending(LocalSearch):
    """A search that runs ``Descent``s, and gives idle workers substitutes for their points.

    With several workers, one slow evaluation would hold up a whole gradient or line search. So:

    1. The descent yields a batch, and leaves in ``_rays`` the lines on which its points lie.
    2. ``bfo_local_search`` makes ``Substitutes`` of those: other points on the same lines.
    3. ``bfo_scout`` gives them to idle workers, and ``bfo_evaluated`` collects their results.
    4. Once each line has a result, ``bfo_stop_waiting`` closes the batch. The substitutes' results
       are written into the gaps before the descent sees it.
    """

    single_objective = True
    weight = 1.0

    def __init__(self, *, search_every: int | None = None) -> None:
        super().__init__(search_every=search_every)
        self.substitutes = Substitutes()
        self._rays: Rays | None = None  # of the batch that has just been yielded

    def suits(self, run: Run) -> bool:
        return not run.traits.rough and run.space.has_reals

    def descend(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
        """Returns its ``End``."""
        if start.f[0] == np.inf:
            return End(start)
        slack, width = self.consult(lambda run: (run.slack, run.difference_width))
        if width is None:  # the search "probe" has not reported
            smoothness = yield from measure_smoothness(start, space, rng, np.inf, self._evaluate)
            width = smoothness.width
            self.report(difference_width=width)
        if not width:
            return End(start)

        def value_to_beat() -> float:
            self._report_kinks(descent)  # the descent asks after each of its steps
            return self.consult(_best_feasible_value)

        descent = Descent(start, space, slack, width, self._evaluate, value_to_beat)
        n_steps = LEAST_STEPS + STEPS_PER_VARIABLE * int(space.real.sum())
        yield from descent.descend(min(n_steps, MOST_STEPS))
        return End(descent.point, descent.is_stationary)

    def _report_kinks(self, descent: Descent) -> None:
        has_many = descent.n_kinks >= max(LEAST_KINKS, len(descent.gains) / 2)
        if has_many and not descent.is_constrained:
            self.report(kinked=True)

    def _evaluate(self, batch: Array, rays: Rays | None = None) -> Steps:
        self._rays = rays
        return (yield batch)

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        if results is not None:
            self.substitutes.fill_in(run, results)
        self.substitutes = Substitutes()
        try:
            batch = super().bfo_local_search(run, results)
            if batch is not None and self._rays is not None and run.staggered:
                self.substitutes = Substitutes.along(self._rays, batch)
        finally:
            self._rays = None
        return batch

    @hookimpl
    def bfo_scout(self) -> Array | None:
        return self.substitutes.next_position()

    @hookimpl
    def bfo_evaluated(self, points: Points) -> None:
        if self.substitutes.n_awaited:
            self.substitutes.take(points)

    @hookimpl
    def bfo_stop_waiting(self) -> bool | None:
        return self.substitutes.is_complete if self.substitutes.n_awaited else None


class Sqp(Descending):
    """BFGS steps within the bounds and the linearised constraints, with a line search.

    It moves the real variables only, and stays out of a noisy or stepped problem.

    Args:
        search_every: start from the colony's best every so many chemotactic steps; with None, from
            each new best of the run.
    """

    def __init__(self, *, search_every: int | None = 50) -> None:
        super().__init__(search_every=search_every)

    def choose_start(self, run: Run) -> Points | None:
        if self.search_every is not None:
            return super().choose_start(run)
        if not (len(run.colony) or run.staggered):  # a lone adopted point is a poor start
            return None
        is_a_new_best = run.best.tickets[0] != self.searched_ticket
        return run.best if is_a_new_best else None

    def search(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
        centre = self.consult(self._centre_for_the_first_descent)
        if centre is not None:
            at_the_centre = yield np.where(space.real, centre, start.position)
            start = self.consult(lambda run: best_of(run, start, at_the_centre))
        yield from self.descend(start, space, rng)

    def finish(self, run: Run, found: Points) -> None:
        # A colony that is on its way is left to explore, unless the search is there to serve it.
        if self.search_every is not None or not run.n_steps:
            super().finish(run, found)

    def _centre_for_the_first_descent(self, run: Run) -> Array | None:
        """That of the colony's better half, which averages out the luck in a random start."""
        if self.n_searched or len(run.colony) < LEAST_FOR_A_CENTRE:
            return None
        better_half = run.rank(run.colony)[: len(run.colony) // 2]
        return run.colony.position[better_half].mean(axis=0)


def _best_feasible_value(run: Run) -> float:
    return np.inf if run.best.violation[0] else float(run.best.f[0])
