"""The searches that descend: from the best, and from elsewhere."""

from typing import Any

import numpy as np

from bfo_plugins import Points, Run, Space, hookimpl
from bfo_plugins.searches.local.probe import measure_width
from bfo_plugins.searches.local.sqp.descent import Descent
from bfo_plugins.toolkit import Array, LocalSearch, Steps, best_of

POLISH_BELOW = 1e-3  # the colony's width, as a share of the range
KINKS = 12  # of a descent's steps, and half of them, have met a kink in a kinked problem
N_MINIMA = 20  # that the run remembers


class Descending(LocalSearch):
    """What the searches that descend have in common.

    When results come back out of order, idle workers get *stand-ins*: points on the same ray as one
    that is awaited, any of which lets the descent go on.
    """

    single_objective = True
    weight = 1.0
    state_version = 2
    stand_ins: dict[str, Any] | None = None

    def suits(self, run: Run) -> bool:
        return not run.traits.rough and bool(run.space.real.any())

    def descend(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
        """Returns the point at which it ended, and whether that is the bottom of a basin."""

        def note_kinks(run: Run) -> float:
            """Returns the value to beat."""
            if descent.n_kinks >= max(KINKS, len(descent.gains) / 2) and not len(run.slack):
                run.traits.kinked = True
            return np.inf if run.best.violation[0] else float(run.best.f[0])

        slack, width = self.consult(lambda run: (run.slack, run.difference_width))
        if width is None and start.f[0] < np.inf:  # it is used without the search "probe"
            width, _ = yield from measure_width(start, space, rng, np.inf, self.evaluate)
            self.consult(lambda run: setattr(run.traits, "difference_width", width))
        if not width or start.f[0] == np.inf:
            return start, False
        descent = Descent(
            start, space, slack, width, self.evaluate, lambda: self.consult(note_kinks)
        )
        outcome = yield from descent.descend(30 + 10 * min(int(space.real.sum()), 100))
        return descent.at, outcome == "converged"

    def evaluate(self, batch: Array, origin: Any = None, factors: tuple[float, ...] = ()) -> Steps:
        def prepare(run: Run) -> None:
            self.stand_ins = None
            if factors and run.staggered:
                rays = [np.clip(origin + factor * (batch - origin), 0, 1) for factor in factors]
                rows = {x.tobytes(): i for ray in (*rays, batch) for i, x in enumerate(ray)}
                unsent = [(i, x) for ray in rays for i, x in enumerate(ray)]
                self.stand_ins = {"n": len(batch), "rows": rows, "unsent": unsent, "heard": {}}

        self.consult(prepare)
        return (yield batch)

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        if results is not None and self.stand_ins:
            for row, heard in self.stand_ins["heard"].items():
                if len(results) == 1 or results.f[row] == np.inf:
                    results[[row]] = best_of(run, *heard)
        self.stand_ins = None
        return super().bfo_local_search(run, results)

    @hookimpl
    def bfo_scout(self) -> Array | None:
        while self.stand_ins and self.stand_ins["unsent"]:
            row, position = self.stand_ins["unsent"].pop(0)
            if self.stand_ins["n"] == 1 or row not in self.stand_ins["heard"]:
                return position[None]
        return None

    @hookimpl
    def bfo_evaluated(self, run: Run, points: Points, kind: str) -> None:
        for i, position in enumerate(points.position if self.stand_ins else ()):
            assert self.stand_ins
            if (row := self.stand_ins["rows"].get(position.tobytes())) is not None:
                self.stand_ins["heard"].setdefault(row, []).append(points[i])

    @hookimpl
    def bfo_stop_waiting(self) -> bool | None:
        if not self.stand_ins:
            return None
        heard, n = self.stand_ins["heard"], self.stand_ins["n"]
        return len(heard) == n


class Sqp(Descending):
    """BFGS steps within the bounds and the linearised constraints, with a line search.

    It moves the real variables only, and stays out of a noisy or stepped problem.

    Args:
        search_every: start from the colony's best every so many chemotactic steps; with None, from
            each new best of the run.
    """

    def __init__(self, *, search_every: int | None = 50) -> None:
        super().__init__(search_every=search_every)
        self.has_begun = False
        self.comes_after_a_descent = False

    @hookimpl
    def bfo_evaluated(self, run: Run, points: Points, kind: str) -> None:
        super().bfo_evaluated(run, points, kind)
        if kind == "adopted" and len(points) == run.n_evals:  # a history, with finite differences?
            gaps = np.abs(np.diff(points.position, axis=0)).max(axis=1)
            self.comes_after_a_descent = ((gaps > 0) & (gaps < 1e-6)).sum() > run.space.dim

    def choose_start(self, run: Run) -> Points | None:
        if self.search_every is not None:
            return super().choose_start(run)
        if not (len(run.colony) or run.staggered):  # a lone adopted point is a poor start
            return None
        return run.best if run.best.tickets[0] != self.searched_ticket else None

    def search(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
        if (centre := self.consult(self._centre_of_the_first_colony)) is not None:
            tried = yield np.where(space.real, centre, start.position)
            start = self.consult(lambda run: best_of(run, start, tried))
            if self.comes_after_a_descent:  # which was the opening
                return
        yield from self.descend(start, space, rng)

    def _centre_of_the_first_colony(self, run: Run) -> Array | None:
        """That of its better half, which averages out much of the chance in a random start."""
        is_first, self.has_begun = not self.has_begun, True
        if not is_first or len(run.colony) < 4:
            return None
        return run.colony.position[run.rank(run.colony)[: len(run.colony) // 2]].mean(axis=0)

    def finish(self, run: Run, found: Points) -> None:
        if self.search_every is not None or not run.n_steps:
            super().finish(run, found)


class Polish(Descending):
    """Finishes what a colony has closed in on by a descent, so that it can restart sooner."""

    def __init__(self) -> None:
        self.polished_colony = 0

    def choose_start(self, run: Run) -> Points | None:
        if not run.n_steps or self.polished_colony == run.n_colonies:
            return None
        position = run.colony.position
        if abs(position[0, 0] - position[-1, 0]) >= POLISH_BELOW and run.space.real[0]:
            return None  # the quick answer, most of the time
        is_narrow = np.ptp(position, axis=0)[run.space.real].max() < POLISH_BELOW
        return best_of(run, run.colony) if is_narrow else None

    def search(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
        self.consult(self._note_the_colony)
        _, converged = yield from self.descend(start, space, rng)
        if converged:
            self.consult(self._release_the_colony)

    def finish(self, run: Run, found: Points) -> None:
        """The colony is about to restart, or else goes on as it was."""

    def _note_the_colony(self, run: Run) -> None:
        self.polished_colony = run.n_colonies

    def _release_the_colony(self, run: Run) -> None:
        run.colony.converged[:] = self.polished_colony == run.n_colonies


class Multistart(Descending):
    """Descents from random points and from near the best, for a smooth problem with many minima."""

    def __init__(self) -> None:
        super().__init__()

    def suits(self, run: Run) -> bool:
        return super().suits(run) and run.difference_width is not None

    def choose_start(self, run: Run) -> Points:
        return run.best

    def search(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
        start = yield _elsewhere(start.position, space, rng)
        end, _ = yield from self.descend(start, space, rng)
        if not end.violation[0]:
            self.consult(lambda run: note_minimum(run, float(end.f[0])))

    def finish(self, run: Run, found: Points) -> None:
        """What it finds would draw the colony to a minimum that is already known."""


def note_minimum(run: Run, value: float) -> None:
    run.minima = [*run.minima[1 - N_MINIMA :], value]


def _elsewhere(best: Array, space: Space, rng: np.random.Generator) -> Array:
    """A random point, or one near the best.

    With few variables the next basin is within reach of a hop. In a mixed space, a discrete change
    may pay only once the real variables have followed it.
    """
    if rng.random() > (min(0.5, 1 / space.dim) if space.real.all() else 0.8):
        # The ends of an open axis are absurdly far, and the guess is about its middle.
        is_open = space.coordinates_of((space.open_below | space.open_above)[None])
        draws = rng.random((5, space.dim))
        return np.where(is_open, draws.mean(axis=0), draws[0])
    if space.real.all():
        return best + 0.1 ** rng.uniform(1, 2) * rng.standard_normal(space.dim)
    return with_a_discrete_change(best, space, rng)


def with_a_discrete_change(position: Array, space: Space, rng: np.random.Generator) -> Array:
    x = space.decode(position)
    free = np.flatnonzero(space.discrete & (space.upper > space.lower))
    for i in rng.permutation(free)[: rng.geometric(0.5)]:
        if space.categorical[i]:
            x[0, i] = rng.integers(space.lower[i], space.upper[i] + 1)
        else:
            x[0, i] += rng.choice([-1, 1])
    return space.amend(position, space.legal(x))
