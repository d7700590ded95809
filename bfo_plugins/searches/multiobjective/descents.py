"""Descents on scalarisations: single-objective problems whose answers lie on the front."""

from typing import Any

import numpy as np

from bfo_plugins import Points, Run, Space
from bfo_plugins.searches.local.probe import measure_width
from bfo_plugins.searches.local.sqp.descent import Descent
from bfo_plugins.searches.multiobjective.selection import contributions, proper, scaled
from bfo_plugins.toolkit import Array, LocalSearch, Steps

MIN_STEPS = 10  # a descent may take half a step more for each variable
TIE = 1e-3  # the weight of the other objectives, which breaks ties
FROM_ANYWHERE = 0.2  # the share of later descents that start at a random point


class FrontDescents(LocalSearch):
    """With several objectives: descents as in "sqp", to the front's ends and then between them.

    An end minimises one objective. Elsewhere it lowers their sum while none may get worse (the
    epsilon-constraint method), which reaches the concave parts of a front too.
    """

    weight = 1.0
    state_version = 2

    def __init__(self) -> None:
        self.n_searches = 0

    def suits(self, run: Run) -> bool:
        return not run.traits.rough and run.n_obj > 1 and bool(run.space.real.any())

    def choose_start(self, run: Run) -> Points:
        return run.best

    def search(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
        # Its first search goes to the middle of the front, and then to each of the ends.
        n_descents = self.consult(lambda run: 1 if self.n_searches else run.n_obj + 1)
        for _ in range(n_descents):
            yield from self._descend(space, rng)

    def _descend(self, space: Space, rng: np.random.Generator) -> Steps:
        chosen, weights, limits = self.consult(self._plan)
        extent, slack, width = self.consult(lambda r: (r.extent, r.slack, r.difference_width))

        def scalarised(points: Points) -> Points:
            y = points.objectives / extent
            constraints = np.hstack([points.constraints, (y - limits / extent)[:, limits < np.inf]])
            return Points.of(points.position, y @ weights, constraints, points.tickets)

        def evaluate(batch: Array, *stand_ins: Any) -> Steps:
            return scalarised((yield batch))

        start = scalarised((yield rng.random(space.dim)) if chosen is None else chosen)
        if start.f[0] == np.inf:
            return
        if width is None:  # it is used without the search "probe"
            width, _ = yield from measure_width(start, space, rng, np.inf, evaluate)
            self.consult(lambda run: setattr(run.traits, "difference_width", width))
        if width:
            slack = np.append(slack, limits[limits < np.inf] * 0 + np.inf)
            descent = Descent(start, space, slack, width, evaluate, lambda: np.inf)
            yield from descent.descend(MIN_STEPS + int(space.real.sum()) // 2)

    def finish(self, run: Run, found: Points) -> None:
        """The front has taken all that it found."""

    def _plan(self, run: Run) -> tuple[Points | None, Array, Array]:
        """A start, or None for a random one; the objectives' weights; and their upper limits."""
        front, rng, m = proper(run.front), run.rng, run.n_obj
        y, unlimited = scaled(front.objectives), np.full(m, np.inf)
        turn, self.n_searches = self.n_searches, self.n_searches + 1
        if not turn:
            return front[y.sum(axis=1).argmin()], np.ones(m), unlimited
        if turn > m and rng.random() < FROM_ANYWHERE:
            return None, rng.dirichlet(np.full(m, 0.5)), unlimited
        if turn <= m or rng.random() < 0.2:
            weights = TIE + np.eye(m)[turn - 1 if turn <= m else rng.integers(m)]
            return front[(y @ weights).argmin()], weights, unlimited
        worth = contributions(y) + 1e-300
        start, free = (
            front[rng.choice(len(y), p=worth / worth.sum())],
            np.arange(m) == rng.integers(m),
        )
        return start, TIE + free, np.where(free, np.inf, start.objectives[0])
