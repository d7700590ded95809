"""The searches that descend: from the best, and from elsewhere."""

from typing import Any

import numpy as np

from bfo_plugins import Points, Run, Space, hookimpl
from bfo_plugins.mechanisms.local_search.sqp.descent import Descent
from bfo_plugins.mechanisms.local_search.sqp.differences import probe
from bfo_plugins.toolkit import Array, LocalSearch, Steps, best_of

POLISH_BELOW = 1e-3  # the colony's width, as a share of the range
POLISH_WEIGHT = 3.0
# The first descent leads, and fades: sooner where it creeps along kinks.
FIRST_WEIGHT, FIRST_WEIGHT_IF_MIXED, LEAST_WEIGHT = 300.0, 30.0, 0.1
DECAY, DECAY_IF_PLAIN = 4, 8  # with the number of descents that have ended
PATIENCE_PER_VARIABLE, PATIENCE_AMONG_KINKS = 60, 700  # evaluations
# With several workers it waits for a good start from the surrogate, and can keep only a few busy.
WAIT_PER_VARIABLE, USABLE_WORKERS = 10, 4


class Descending(LocalSearch):
    """What the searches that descend have in common.

    When results come back out of order, idle workers get *stand-ins*: points on the same ray as one
    that is awaited, any of which lets the descent go on.
    """

    single_objective = True
    stand_ins: dict[str, Any] | None = None
    outcome = ""
    roughness, end = 0.0, np.inf

    def descend(self, start: Points, space: Space) -> Steps:
        slack, width = self.consult(lambda run: (run.slack, run.difference_width))
        if width and start.f[0] < np.inf:
            descent = Descent(start, space, slack, width, self.evaluate, self.rival)
            outcome = yield from descent.descend(30 + 10 * min(int(space.real.sum()), 100))
            self.consult(lambda run: vars(self).update(outcome=outcome, end=float(descent.at.f[0])))

    def rival(self, roughness: float) -> float:
        self.consult(lambda run: setattr(self, "roughness", roughness))
        return self.consult(lambda run: np.inf if run.best.violation[0] else float(run.best.f[0]))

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
        if results is None:
            self.outcome, self.end = "", np.inf
        elif self.stand_ins:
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

    It moves the real variables only. It first tests whether finite differences mean anything, and
    gives up within four evaluations on a noisy or stepped objective.

    Args:
        search_every: start from the colony's best every so many chemotactic steps; with None, from
            each new best of the run.
    """

    def __init__(self, *, search_every: int | None = 50) -> None:
        super().__init__(search_every=search_every)
        self.polished_colony = 0
        self.n_ended = self.n_spent = 0
        self.polishing = False

    def suits(self, run: Run) -> bool:
        smooth = run.difference_width != 0 and not run.noisy
        return smooth and bool(run.space.real.any())

    def choose_start(self, run: Run) -> Points | None:
        if self.search_every is not None:
            return super().choose_start(run)
        if self._colony_is_narrow(run):
            return best_of(run, run.colony)
        return run.best if run.best.tickets[0] != self.searched_ticket else None

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        if not super().bfo_suitability(run):
            return 0.0
        if self.polishing if self.search_record else self._colony_is_narrow(run):
            return POLISH_WEIGHT
        dim, constrained = run.space.dim, len(run.slack) > 0
        first = FIRST_WEIGHT if run.space.real.all() else FIRST_WEIGHT_IF_MIXED
        if run.staggered:
            if run.n_evals < min(WAIT_PER_VARIABLE * dim, 100) and not constrained:
                return 0.0
            first *= min(1.0, (USABLE_WORKERS / max(len(run.pending), 1)) ** 3)
        elif not (len(run.colony) or self.search_record):  # a lone adopted point is a poor start
            return 0.0
        kinked = self.roughness >= 0.5 and not constrained
        patience = min(
            PATIENCE_PER_VARIABLE * dim + 100, PATIENCE_AMONG_KINKS if kinked else np.inf
        )
        # Later descents chase the bests of others. Without constraints or integers few of them pay.
        plain = run.space.real.all() and not constrained
        later = (1 + self.n_ended) ** (DECAY_IF_PLAIN if plain else DECAY)
        return LEAST_WEIGHT + first / (1 + (self.n_spent / patience) ** 4) / later

    @hookimpl
    def bfo_evaluated(self, run: Run, points: Points, kind: str) -> None:
        super().bfo_evaluated(run, points, kind)
        if kind == "adopted" and len(points) == run.n_evals:
            gaps = np.abs(np.diff(points.position, axis=0)).max(axis=1)
            if ((gaps > 0) & (gaps < 1e-6)).sum() > run.space.dim:  # finite differences
                self.n_ended, self.n_spent = 1, len(points)  # so the first descent is behind us

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        if results is None:
            self.polishing = self._colony_is_narrow(run)
        batch = super().bfo_local_search(run, results)
        if self.polishing and results is None:
            self.polished_colony = run.n_colonies
        self.n_spent += 0 if batch is None else len(batch)
        return batch

    def search(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
        if start.f[0] < np.inf and self.consult(lambda run: run.difference_width) is None:
            width = yield from probe(start, space, rng, self.consult(_spread), self.evaluate)
            self.consult(lambda run: setattr(run, "difference_width", width))
            # With several workers, others may have found a far better start in the meantime.
            start = self.consult(lambda run: run.best[:] if run.staggered else None) or start
        yield from self.descend(start, space)

    def finish(self, run: Run, found: Points) -> None:
        self.n_ended += 1
        if self.polishing:
            self.searched_ticket = int(run.best.tickets[0])
            if self.outcome == "converged" and self.polished_colony == run.n_colonies:
                run.colony.converged[:] = True
        elif self.search_every is not None or not run.n_steps:
            super().finish(run, found)

    def _colony_is_narrow(self, run: Run) -> bool:
        if not run.n_steps or self.polished_colony == run.n_colonies or self.search_every:
            return False
        first, last = run.colony.position[[0, -1]][:, run.space.real]
        if np.abs(first - last).max() >= POLISH_BELOW:  # the quick answer, most of the time
            return False
        return bool(np.ptp(run.colony.position, axis=0)[run.space.real].max() < POLISH_BELOW)


class Multistart(Descending):
    """Descents from random points and from near the best, once "sqp" has found slopes of use."""

    def __init__(self) -> None:
        self.ends: list[float] = []  # the values at which its latest descents ended
        self.quartiles = 0.0, 0.0

    def suits(self, run: Run) -> bool:
        return bool(run.difference_width)

    def choose_start(self, run: Run) -> Points:
        return run.best

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        # With few variables a descent is cheap, and with constraints it is the surest way.
        if not self.suits(run):
            return 0.0
        if len(run.slack):  # it is the surest way there
            return 1.0
        # It pays where the minima that it finds differ by more than they miss the best.
        low, high = self.quartiles
        odds = (
            1 / (1 + (max(low - run.best.f[0], 0) / (0.7 * (high - low))) ** 2)
            if high > low
            else 0.0
        )
        usual = max(0.15, 1 / run.space.dim)  # with few variables a descent is cheap
        return usual * (0.3 + 15 * odds if len(self.ends) >= 4 else 1.0)

    def search(self, start: Points, space: Space, rng: np.random.Generator) -> Steps:
        yield from self.descend((yield _elsewhere(start.position, space, rng)), space)

    def finish(self, run: Run, found: Points) -> None:
        if self.end < np.inf:
            self.ends = [*self.ends[-19:], float(self.end)]
            low, high = np.quantile(self.ends, [0.25, 0.75]).tolist()
            self.quartiles = low, high if high - low > 1e-6 * abs(low) else low


def _spread(run: Run) -> float:
    f = run.colony.f[run.colony.f < np.inf]
    return float(np.ptp(f) if len(f) > 2 else 0.0) or np.inf


def _elsewhere(best: Array, space: Space, rng: np.random.Generator) -> Array:
    """A random point, or one near the best.

    With few variables the next basin is within reach of a hop. In a mixed space, a discrete change
    may pay only once the real variables have followed it.
    """
    if rng.random() > (min(0.5, 1 / space.dim) if space.real.all() else 0.8):
        return rng.random((1, space.dim))
    if space.real.all():
        return best + 0.1 ** rng.uniform(1, 2) * rng.standard_normal(space.dim)
    near = space.snap(best)
    for i in rng.permutation(np.flatnonzero(~space.real))[: rng.geometric(0.5)]:
        near[0, i] += rng.choice([-1, 1]) / space.levels[i] if space.levels[i] else 0.6
    return np.clip(near, 0.0, 1.0)
