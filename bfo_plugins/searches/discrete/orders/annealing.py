"""Simulated annealing over orders, which learns its moves and needs no budget."""

import hashlib
import itertools
import math
from typing import Any

import numpy as np

from bfo_plugins import Points, Run, hookimpl
from bfo_plugins.searches.discrete.orders import moves
from bfo_plugins.toolkit import Array

MEMORY = 50_000  # orders whose values it remembers
FREE_STEPS = 60  # among orders that it knows, before it jumps to a new one
N_GUIDED = 40  # moves among which the model of neighbours picks one
ENUMERATED_UP_TO = 8  # items
# Tuned on the orders benchmark. Temperatures are shares of the median change that a move makes.
HOT, COLD = 0.15, 0.01
FIRST_CYCLE = 30  # evaluations for each item
BY_LOT = 0.15  # the share of moves that are chosen whatever they have gained
DECAY = 0.998  # of the record of gains, for each result

Value = tuple[float, float]  # the violation and the objective


class Annealing:
    """For an order: swaps two items, inserts one elsewhere, reverses a stretch or moves a block.

    Each move, at each distance, is used as much as it has lately gained. It also takes worse
    orders, less and less, in cycles that grow longer and each start from the best. With several
    objectives it moves members of the front.
    """

    def __init__(self) -> None:
        self.order: Array | None = None
        self.value: Value = (np.inf, np.inf)
        self.known: dict[bytes, Value] = {}
        self.out: dict[bytes, tuple[int, Array, Value]] = {}  # each move's arm and where it began
        self.arms: list[tuple[int, int, int, bool]] = []  # kind, distances from and to, guided
        self.gains, self.tries = np.empty(0), np.empty(0)
        self.costs = self.doubts = np.empty((0, 0))
        self.sizes: list[list[float]] = [[], []]  # of changes in the violation and the objective
        self.units = [0.0, 0.0]
        self.n_results = self.cycle_start = self.cycle_end = 0
        self.acceptance = 0.5
        self.batch: list[bytes] = []  # the keys of its batch that is out

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        n = run.space.n_var
        is_exhausted = n <= ENUMERATED_UP_TO and len(self.known) >= math.factorial(n)
        return run.space.is_order and not (is_exhausted and not run.noisy)

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        if not run.space.is_order or results is not None:
            self._learn_repairs(run, results)
            return None
        # While most moves are refused, several from one order lose little, and cost less time.
        size = 8 if run.n_obj > 1 else int(min(max(0.15 / (self.acceptance + 1e-9), 1), 8))
        batch = self._propose(run, size)
        self.batch = [] if batch is None else list(map(_key, run.space.decode(batch)))
        return batch

    @hookimpl
    def bfo_scout(self, run: Run) -> Array | None:
        return self._propose(run, 1) if run.space.is_order else None

    @hookimpl
    def bfo_evaluated(self, run: Run, points: Points) -> None:
        if not run.space.is_order:
            return
        orders = run.space.decode(points.position)
        for order, *value in zip(orders, points.violation.tolist(), points.f.tolist(), strict=True):
            self._take(run, _key(order), order, (value[0], value[1]))

    def _learn_repairs(self, run: Run, results: Points | None) -> None:
        """Credit the moves whose results came back as other orders."""
        for row, key in enumerate(self.batch if results else ()):
            if key in self.out and results is not None:
                order = run.space.decode(results.position[row : row + 1])[0]
                self._take(run, key, order, (results.violation[row], results.f[row]))

    def _take(self, run: Run, key: bytes, order: Array, value: Value) -> None:
        self.known[key] = value
        if len(self.known) > 1.2 * MEMORY:
            self.known = dict(itertools.islice(self.known.items(), MEMORY // 5, None))
        if key not in self.out:
            if value < self.value and value <= _best(run):
                self.order, self.value = order, value
            return
        arm, parent, before = self.out.pop(key)
        self.n_results += 1
        level = int(not (value[0] or before[0]))  # 0 while it is about the violation
        change = value[level] - before[level]
        if math.isfinite(change) and arm >= 0:
            self._learn(run, arm, parent, order, level, change)
        is_taken = self._accepts(run, value)
        self.acceptance += 0.02 * (is_taken - self.acceptance)
        if is_taken or (arm < 0 and value[1] < np.inf):
            self.order, self.value = order, value

    def _learn(
        self, run: Run, arm: int, parent: Array, order: Array, level: int, change: float
    ) -> None:
        if change and len(sizes := self.sizes[level]) < 100 and not self.arms[arm][3]:
            sizes.append(abs(change))
            self.units[level] = float(np.median(sizes))
        scaled = max(min(change / (self.units[level] or 1.0), 5.0), -5.0)
        self.gains *= DECAY
        self.tries *= DECAY
        self.gains[arm] += max(-scaled, 0.0) ** 0.5
        self.tries[arm] += 1
        if self.costs.size and level and run.n_obj == 1:
            moves.Neighbourliness(self.costs, self.doubts).learn(parent, order, scaled)

    def _accepts(self, run: Run, value: Value) -> bool:
        if value <= self.value:
            return value[1] < np.inf
        level = int(value[0] == self.value[0])
        if not self.cycle_start or not self.units[level]:
            return False
        share = (self.n_results - self.cycle_start) / (self.cycle_end - self.cycle_start)
        temperature = self.units[level] * HOT * (COLD / HOT) ** min(share, 1.0)
        return value[level] - self.value[level] < temperature * run.rng.standard_exponential()

    def _propose(self, run: Run, size: int) -> Array | None:
        if not self.arms:
            self._prepare(run.space.n_var)
        if self.order is None or self.n_results >= self.cycle_end:
            self.order, self.value = run.space.decode(run.best.position)[0], _best(run)
        if self.n_results >= self.cycle_end:
            self.cycle_start, self.cycle_end = self.n_results, round(1.6 * self.n_results)
        rates = (self.gains + 0.3 * (self.gains.sum() + 1e-9) / (self.tries.sum() + 1e-9)) / (
            self.tries + 0.3
        )
        chances = np.cumsum(BY_LOT / len(rates) + (1 - BY_LOT) * rates**2 / (rates @ rates))
        found = [new for _ in range(size) if (new := self._new_order(run, chances)) is not None]
        while len(self.out) > 2000:  # results that never came
            del self.out[next(iter(self.out))]
        return run.space.encode(np.array(found)) if found else None

    def _new_order(self, run: Run, chances: Array) -> Array | None:
        """Anneal among known orders, which costs nothing, until a move leads to a new one."""
        for _ in range(FREE_STEPS):
            if run.n_obj > 1:
                member = run.front[int(run.rng.integers(len(run.front)))]
                self.order = run.space.decode(member.position)[0]
                self.value = float(member.violation[0]), 0.0
            assert self.order is not None
            arm = min(int(chances.searchsorted(run.rng.random())), len(chances) - 1)
            order = self._move(run, self.order, *self.arms[arm])
            if self._claim(order, arm, run.noisy):
                return order
            if (value := self.known.get(_key(order))) and self._accepts(run, value):
                self.order, self.value = order, value
        return next((order for order in self._further(run) if self._claim(order, -1, False)), None)

    def _further(self, run: Run) -> Any:
        """Orders ever further from this one, and at last all that there are."""
        assert self.order is not None
        order, n = self.order, len(self.order)
        for arm in run.rng.integers(len(self.arms), size=30):
            yield (order := self._move(run, order, *self.arms[arm]))
        if n <= ENUMERATED_UP_TO:
            yield from map(np.array, itertools.permutations(run.rng.permutation(n).tolist()))

    def _claim(self, order: Array, arm: int, may_repeat: bool) -> bool:
        assert self.order is not None
        key = _key(order)
        if key in self.out or (key in self.known and not may_repeat):
            return False
        self.out[key] = arm, self.order, self.value
        return True

    def _move(
        self, run: Run, order: Array, kind: int, shortest: int, longest: int, guided: bool
    ) -> Array:
        draws = run.rng.random((4, N_GUIDED if guided else 1))
        i, j, cut = moves.places(kind, len(order), shortest, longest, draws)
        best = 0
        if guided:
            model = moves.Neighbourliness(self.costs, self.doubts)
            best = int(model.changes(order, kind, i, j, cut).argmin())
        return moves.moved(order, kind, i[best], j[best], cut[best])

    def _prepare(self, n: int) -> None:
        edges = sorted({min(3**k, n) for k in range(11)})
        self.arms = [
            (kind, shortest, following - 1, False)
            for kind in moves.KINDS
            for shortest, following in itertools.pairwise(edges)
        ]
        if 5 < n <= moves.MODELLED_UP_TO:
            self.arms += [(kind, 1, n - 2, True) for kind in moves.KINDS]
            self.costs, self.doubts = np.zeros((n, n), np.float32), np.ones((n, n), np.float32)
        self.gains, self.tries = np.zeros((2, len(self.arms)))
        self.cycle_end = FIRST_CYCLE * n


def _best(run: Run) -> Value:
    return (float(run.best.violation[0]), float(run.best.f[0])) if len(run.best) else (np.inf,) * 2


def _key(order: Array) -> bytes:
    return hashlib.blake2b(order.astype(np.int16).tobytes(), digest_size=8).digest()
