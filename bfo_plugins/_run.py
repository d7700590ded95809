"""What a hook sees of a run."""

import numpy as np

from bfo_plugins._checks import MAX_CELLS, MAX_COLONY
from bfo_plugins._colony import Colony
from bfo_plugins._hooks import Hooks
from bfo_plugins._points import Points
from bfo_plugins._space import Array, Space


class Run:
    """The state that every hook is given.

    Attributes:
        space: the variables; ``space.dim`` and ``space.span`` are what most mechanisms need.
        rng: the run's only source of random numbers.
        colony: the living bacteria.
        best: the best point ever seen, by true objective and feasibility. It is empty until an
            evaluation has succeeded.
        pop_size: the size at which the present colony started.
        max_colony: the size that a colony may not exceed.
        n_evals: the results seen so far, adopted ones included.
        n_steps: the chemotactic steps that the present colony has completed.
        n_generations: the generations completed, over all restarts.
        progress: the share of the budget that is spent, from 0 to 1.
        slack: for each column of ``constraints``, how far below 0 it can usefully go: the
            tolerance for a side of an equality, and otherwise infinity.
        noisy: the user has said that one point may give different values.
    """

    def __init__(self, space: Space, rng: np.random.Generator, hooks: Hooks, pop_size: int) -> None:
        self.space = space
        self.rng = rng
        self.best = Points(np.empty((0, space.dim + 3)), space.dim)
        self.colony = Colony(self.best)
        self.pop_size = pop_size
        self.max_colony = min(MAX_COLONY, MAX_CELLS // space.dim)
        self.n_evals = 0
        self.n_steps = 0
        self.n_generations = 0
        self.progress = 0.0
        self.slack = np.empty(0)
        self.noisy = False
        self._hooks = hooks

    @property
    def leader(self) -> Points:
        """The papers' global best: the first, by the constraint handling, of best and colony."""
        first = self.colony[self.rank(self.colony)[:1]]
        if len(self.best) and not self.is_better(first, self.best)[0]:
            return self.best
        return first

    def rank(self, points: Points, f: Array | None = None, violation: Array | None = None) -> Array:
        """The rows of ``points``, best first, by the constraint handling. Failures come last.

        ``f`` and ``violation`` stand in for the points' own, to rank by health for instance.
        """
        f = points.f if f is None else f
        violation = points.violation if violation is None else violation
        good = f < np.inf
        if good.all():
            return self._order(f, violation)
        rows = good.nonzero()[0]
        return np.concatenate([rows[self._order(f[rows], violation[rows])], (~good).nonzero()[0]])

    def is_better(self, points: Points, others: Points) -> Array:
        """Row by row, whether ``points`` beat ``others``, by the constraint handling."""
        if len(others) == 1 != len(points):
            others = others[np.zeros(len(points), dtype=int)]
        return self._beats(points.f, points.violation, others.f, others.violation)

    def _order(self, f: Array, violation: Array) -> Array:
        if not len(f):
            return np.arange(0)
        arguments = {"run": self, "f": f, "violation": violation}
        order = np.asarray(self._hooks.call("bfo_rank", **arguments))
        if order.dtype.kind not in "iu" or not (
            order.shape == f.shape and (np.sort(order) == np.arange(len(f))).all()
        ):
            problem = f"something other than an ordering of 0 to {len(f) - 1}"
            raise self._hooks.fault("bfo_rank", problem, arguments)
        return order

    def _beats(self, f: Array, violation: Array, other_f: Array, other_violation: Array) -> Array:
        n = len(f)
        if not n:
            return np.zeros(0, dtype=bool)
        worse = np.maximum(f, other_f)
        if worse.max() == np.inf:
            better, both = f < other_f, worse < np.inf
            better[both] = self._beats(
                f[both], violation[both], other_f[both], other_violation[both]
            )
            return better
        arguments = {
            "run": self,
            "f": f,
            "violation": violation,
            "other_f": other_f,
            "other_violation": other_violation,
        }
        answer = self._hooks.call("bfo_is_better", **arguments)
        if answer is not None:
            return self._hooks.mask("bfo_is_better", answer, n, arguments)
        order = self._order(np.append(other_f, f), np.append(other_violation, violation))
        place = np.argsort(order)
        return (place[n:] < place[:n]) & ((f != other_f) | (violation != other_violation))
