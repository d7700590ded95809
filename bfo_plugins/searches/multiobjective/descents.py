"""Descents on scalarisations: single-objective problems whose answers lie on the front."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bfo_plugins import Points, Run, Space
from bfo_plugins.searches.local.smoothness import measure_smoothness
from bfo_plugins.searches.local.sqp.descent import Descent
from bfo_plugins.searches.local.sqp.substitutes import Rays
from bfo_plugins.searches.local.trust_region import descent as trust_region
from bfo_plugins.searches.local.trust_region.coordinates import can_be_modelled, movable
from bfo_plugins.searches.multiobjective.selection import drawn_by_contribution, proper, scaled
from bfo_plugins.toolkit import Array, LocalSearch, Steps, lengths

LEAST_STEPS = 10  # a descent may take half a step more for each variable
N_KNOWN = 50  # points of the front, from which the models of a trust region begin
TIE_BREAK = 1e-3  # the weight of the objectives that are not the aim
# The shares of the descents after the first ones.
FROM_ANYWHERE = 0.2
TO_AN_END = 0.2  # of the rest
CONCENTRATION = 0.5  # of random weights (Dirichlet); below 1, they favour the ends


class Scalarisation(NamedTuple):
    """Minimise a weighted sum of the objectives, keeping each below its limit.

    ``start`` is None for a random point.
    """

    start: Points | None
    weights: Array
    limits: Array


class FrontDescents(LocalSearch):
    """With several objectives: descents as in "sqp", to the front's ends and then between them.

    An end minimises one objective. Elsewhere it lowers one while no other may get worse (the
    epsilon-constraint method), which reaches the concave parts of a front too. Where the values
    are inexact, the descents are those of "trust-region".
    """

    weight = 1.0

    def __init__(self) -> None:
        self.n_searches = 0  # descents, in fact

    def suits(self, run: Run) -> bool:
        can_descend = not run.traits.rough or can_be_modelled(run.space)
        return run.n_obj > 1 and run.space.has_reals and can_descend

    def choose_start(self, run: Run) -> Points:
        return run.best

    def search(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
        # Its first search goes to the middle of the front, and then to each of the ends.
        n_descents = self.consult(lambda run: 1 if self.n_searches else run.n_obj + 1)
        for _ in range(n_descents):
            yield from self._descend(space, rng)

    def finish(self, run: Run, found: Points) -> None:
        """The front has taken all that it found."""

    def _descend(self, space: Space, rng: np.random.Generator) -> Steps:
        start, weights, limits = self.consult(self._begin_a_descent)
        extent, slack, width = self.consult(
            lambda run: (run.extent, run.slack, run.difference_width)
        )
        is_inexact = self.consult(lambda run: run.traits.inexact or run.traits.rough)
        is_limited = limits < np.inf

        def scalarised(points: Points) -> Points:
            y = points.objectives / extent
            excess = (y - limits / extent)[:, is_limited]
            constraints = np.hstack([points.constraints, excess])
            return Points.of(points.position, y @ weights, constraints, points.tickets)

        def evaluate(batch: Array, rays: Rays | None = None) -> Steps:
            return scalarised((yield batch))

        if start is None:
            start = yield rng.random(space.dim)
        start = scalarised(start)
        if start.f[0] == np.inf:
            return
        if width is None and not is_inexact:  # the search "probe" has not reported
            smoothness = yield from measure_smoothness(start, space, rng, np.inf, evaluate)
            width = smoothness.width
            self.report(difference_width=width)
        slack = np.append(slack, np.full(is_limited.sum(), np.inf))
        if can_be_modelled(space) and (is_inexact or not width):
            known = scalarised(self.consult(lambda run: _nearest(run.front, start)))
            yield from _descend_on_models(start, known, space, slack, evaluate, rng)
        elif width:
            descent = Descent(start, space, slack, width, evaluate, value_to_beat=lambda: np.inf)
            yield from descent.descend(LEAST_STEPS + int(space.real.sum()) // 2)

    def _begin_a_descent(self, run: Run) -> tuple[Points | None, Array, Array]:
        """Count it, and return its scalarisation as plain data, which a checkpoint can keep."""
        start, weights, limits = _scalarisation(run, self.n_searches)
        self.n_searches += 1
        return start, weights, limits


def _descend_on_models(
    start: Points,
    known: Points,
    space: Space,
    slack: Array,
    evaluate: Callable[[Array], Steps],
    rng: np.random.Generator,
) -> Steps:
    """By the trust-region method, which learns from the ``known`` points too."""
    descent = trust_region.Descent.starting_at(start, movable(space))
    max_evals = LEAST_STEPS * (descent.region.dim + 1)
    while descent.n_evals < max_evals and not descent.has_converged:
        batch = descent.next_batch(space, slack, known, rng)
        if batch is None:
            return
        results = yield from evaluate(batch)
        known = Points.join(known, results)
        descent.take(space, results, new=results)


def _nearest(points: Points, centre: Points) -> Points:
    return points[np.argsort(lengths(points.position - centre.position))[:N_KNOWN]]


def _scalarisation(run: Run, n_earlier: int) -> Scalarisation:
    rng = run.rng
    n_obj = run.n_obj
    front = proper(run.front)
    if n_earlier == 0:
        return _from_the_best(front, np.ones(n_obj))
    if n_earlier <= n_obj:
        return _from_the_best(front, _aimed_at(n_earlier - 1, n_obj))
    if rng.random() < FROM_ANYWHERE:
        weights = rng.dirichlet(np.full(n_obj, CONCENTRATION))
        return Scalarisation(None, weights, np.full(n_obj, np.inf))
    if rng.random() < TO_AN_END:
        return _from_the_best(front, _aimed_at(int(rng.integers(n_obj)), n_obj))
    start = front[drawn_by_contribution(scaled(front.objectives), 1, rng)]
    aim = int(rng.integers(n_obj))
    limits = start.objectives[0].copy()
    limits[aim] = np.inf
    return Scalarisation(start, _aimed_at(aim, n_obj), limits)


def _aimed_at(objective: int, n_obj: int) -> Array:
    return TIE_BREAK + np.eye(n_obj)[objective]


def _from_the_best(front: Points, weights: Array) -> Scalarisation:
    start = front[(scaled(front.objectives) @ weights).argmin()]
    return Scalarisation(start, weights, np.full(len(weights), np.inf))
