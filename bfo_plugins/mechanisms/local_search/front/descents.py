"""Descents on scalarisations: single-objective problems whose answers lie on the front."""

from typing import Any

import numpy as np

from bfo_plugins import Points, Run, Space, hookimpl
from bfo_plugins.mechanisms.local_search.front.selection import contributions, proper, scaled
from bfo_plugins.mechanisms.local_search.sqp.descent import Descent
from bfo_plugins.mechanisms.local_search.sqp.differences import probe
from bfo_plugins.toolkit import Array, LocalSearch, Steps

OPENING_WEIGHT, WEIGHT = 20.0, 2.0  # until the ends have been sought, and afterwards
MIN_STEPS = 10  # a descent may take half a step more for each variable
TIE = 1e-3  # the weight of the other objectives, which breaks ties
FROM_ANYWHERE = 0.2  # the share of later descents that start at a random point


class FrontDescents(LocalSearch):
    """With several objectives: descents as in "sqp", to the front's ends and then between them.

    An end minimises one objective. Elsewhere it lowers their sum while none may get worse (the
    epsilon-constraint method), which reaches the concave parts of a front too.
    """

    def __init__(self) -> None:
        self.n_searches = 0

    def suits(self, run: Run) -> bool:
        smooth = run.difference_width != 0 and not run.noisy
        return smooth and run.n_obj > 1 and bool(run.space.real.any())

    def choose_start(self, run: Run) -> Points:
        return run.best

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        return self.suits(run) * (OPENING_WEIGHT if self.n_searches <= run.n_obj else WEIGHT)

    def search(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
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
        if width is None:
            width = yield from probe(start, space, rng, 1.0, evaluate)
            self.consult(lambda run: setattr(run, "difference_width", width))
        if width:
            slack = np.append(slack, limits[limits < np.inf] * 0 + np.inf)
            descent = Descent(start, space, slack, width, evaluate, lambda roughness: np.inf)
            yield from descent.descend(MIN_STEPS + int(space.real.sum()) // 2)

    def finish(self, run: Run, found: Points) -> None:
        self.n_searches += 1

    def _plan(self, run: Run) -> tuple[Points | None, Array, Array]:
        """A start, or None for a random one; the objectives' weights; and their upper limits."""
        front, rng, m = proper(run.front), run.rng, run.n_obj
        y, unlimited = scaled(front.objectives), np.full(m, np.inf)
        if not self.n_searches:
            return front[y.sum(axis=1).argmin()], np.ones(m), unlimited
        if self.n_searches > m and rng.random() < FROM_ANYWHERE:
            return None, rng.dirichlet(np.full(m, 0.5)), unlimited
        if self.n_searches <= m or rng.random() < 0.2:
            weights = (
                TIE + np.eye(m)[self.n_searches - 1 if self.n_searches <= m else rng.integers(m)]
            )
            return front[(y @ weights).argmin()], weights, unlimited
        worth = contributions(y) + 1e-300
        start, free = (
            front[rng.choice(len(y), p=worth / worth.sum())],
            np.arange(m) == rng.integers(m),
        )
        return start, TIE + free, np.where(free, np.inf, start.objectives[0])
