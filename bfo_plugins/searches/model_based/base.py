"""What the surrogate searches share. A *surrogate* is a cheap model of the objective."""

from collections.abc import Sequence

import numpy as np

from bfo_plugins import Points, Run, Space, hookimpl
from bfo_plugins.models.acquisition import maximise
from bfo_plugins.models.transform import NormalScores, Transform, warpings
from bfo_plugins.searches.model_based.candidates import Discount
from bfo_plugins.toolkit import Array, Encoding, whole

MAX_DIMENSION = 500
MAX_VARIABLES = 60  # for a Gaussian process
MAX_PENDING = 64  # beyond so many points out, a model has no more to say
MOST_EVALS = 1000  # a fit costs the cube of their number
LEAST_KEPT = 50  # results, however small `surrogate_evals` is
EXCLUDED_COUNTS_AS = 0.5  # of a result: such a point costs a fit, but no evaluation


class Observations:
    """The results that a surrogate learns from, and the points that are still out.

    Attributes:
        points, unused: the successful results, and their unused coordinates.
        x, pending: the model's inputs for those, and for the points that are out.
        encoding: gives the inputs for other positions.
        discount: weighs an acquisition by what the failures and the repeats say.
    """

    def __init__(self, run: Run, points: Points, unused: Array, failed: Array) -> None:
        self.points = points
        self.unused = unused
        self.encoding = Encoding(run.space, points.position, unused)
        self.x = self.encoding.inputs(points.position, unused)
        self.pending = self.encoding.inputs(run.pending)
        self.discount = Discount(run, self.x, failed, self.pending)
        self.keep(~failed)

    def keep(self, rows: Array) -> None:
        self.points = self.points[rows]
        self.unused = self.unused[rows]
        self.x = self.x[rows]

    def safest(self, candidates: Array) -> Array:
        """The untried candidate that is likeliest to succeed."""
        return maximise(lambda rows: self.discount(self.encoding.inputs(rows)), candidates)


class SurrogateSearch:
    """Chooses one point at a time from a model of the run's first results.

    Args:
        surrogate_evals: it ends after this many results, adopted ones aside; at most 1,000.
    """

    def __init__(self, *, surrogate_evals: int = 200) -> None:
        self.limit = whole("surrogate_evals", surrogate_evals, 0, MOST_EVALS)
        self.is_at_work = False
        self.has_ended = False

    def suits(self, run: Run) -> bool:
        raise NotImplementedError

    def choose(self, run: Run, observations: Observations) -> Array:
        """The next position, as one row."""
        raise NotImplementedError

    def counts_as_failed(self, run: Run, points: Points) -> Array:
        return points.f == np.inf

    def duration(self, run: Run) -> float:
        """For how many of the run's own results it is at work."""
        return self.limit

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        return self.is_at_work

    @hookimpl
    def bfo_evaluated(self, run: Run) -> None:
        if self.has_ended:
            return
        can_model = run.space.dim <= MAX_DIMENSION and not run.space.is_order and self.suits(run)
        if can_model and n_own_results(run) < self.duration(run):
            self.is_at_work = True
        else:
            self.end(run)

    @hookimpl
    def bfo_local_search(self, run: Run) -> Array | None:
        return self._next_position(run)

    @hookimpl
    def bfo_scout(self, run: Run) -> Array | None:
        return self._next_position(run) if len(run.pending) <= MAX_PENDING else None

    def _next_position(self, run: Run) -> Array | None:
        if not self.is_at_work:
            return None
        # Of a long adopted history it takes the latest quarter, and the best of the others.
        size = int(max(self.limit, self.duration(run), LEAST_KEPT))
        points = run.results(latest=size // 4, best=size - size // 4)
        unused = run.unused(points)
        if unused is None:
            unused = np.zeros(points.position.shape, dtype=bool)
        failed = self.counts_as_failed(run, points)
        return self.choose(run, Observations(run, points, unused, failed))

    def end(self, run: Run) -> None:
        self.is_at_work = False
        self.has_ended = True


def n_own_results(run: Run) -> float:
    return run.n_evals - run.n_adopted + EXCLUDED_COUNTS_AS * run.evaluations.n_excluded


def lengthscale_groups(space: Space) -> Array:
    """For each coordinate, the number of its lengthscale. Those of one categorical share one."""
    first = np.arange(space.dim)
    for block in space.choices:
        first[block] = block.start
    return np.unique(first, return_inverse=True)[1]


def transforms_of(run: Run, points: Points) -> Sequence[Transform]:
    """The scales on which to model one objective, the most linear last; [] if nothing differs.

    Where some points are infeasible, only the ranks mean anything.
    """
    if len(points) < 2:
        return []
    if points.violation.any():
        return [NormalScores(run.rank(points))]
    return warpings(points.f, points.f.min()) if np.ptp(points.f) else []
