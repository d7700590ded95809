"""Simulated annealing over orders, which learns its moves and needs no budget."""

import hashlib
import itertools
import math
from collections.abc import Iterator

import numpy as np

from bfo_plugins import Points, Run, hookimpl
from bfo_plugins.models.move_selection import MoveStatistics
from bfo_plugins.searches.discrete.orders import moves
from bfo_plugins.searches.discrete.orders.cooling import OBJECTIVE, VIOLATION, Cooling
from bfo_plugins.toolkit import Array

MEMORY = 50_000  # orders whose values it remembers
MAX_OUT = 2000  # moves whose results it still expects
FREE_STEPS = 60  # among orders that it knows, before it jumps to a new one
LONGEST_JUMP = 30  # moves
JUMP = -1  # in place of a move's number
ENUMERATED_UP_TO = 8  # items
MODELLED = range(6, 1001)  # numbers of items; the model of neighbours has a cost for each pair
N_GUIDED = 40  # moves among which that model picks one
DISTANCE_RATIO = 3  # between the limits of one range of distances

# Tuned on the scorecard's orders.
FIRST_CYCLE = 30  # evaluations for each item
BY_LOT = 0.15  # the share of moves that are chosen whatever they have gained
DECAY = 0.998  # of the moves' record, for each result
LARGEST_CHANGE = 5.0  # that it learns from, in usual changes
# While most moves are refused, several from one order lose little, and cost less time.
ACCEPTED_PER_BATCH = 0.15
LARGEST_BATCH = 8
ACCEPTANCE_LEARNING_RATE = 0.02

Value = tuple[float, float]  # the violation and the objective
# A kind, its shortest and longest distance, and whether the model of neighbours guides it.
Move = tuple[int, int, int, bool]


class Annealing:
    """For an order: swaps two items, inserts one elsewhere, reverses a stretch or moves a block.

    Each move, at each distance, is used as much as it has lately gained. It also takes worse
    orders, less and less, in cycles that grow longer and each start from the best. With several
    objectives it moves members of the front.
    """

    def __init__(self) -> None:
        self.order: Array | None = None  # where it stands
        self.value: Value = (np.inf, np.inf)
        self.acceptance = 0.5  # the share of its latest moves that it took
        self.cooling = Cooling()
        self.moves: list[Move] = []
        self.statistics = MoveStatistics.of(0)
        self.neighbour_costs = moves.NeighbourCosts()
        # By an order's key: its value; or while it is out, its move and where that began.
        self.known: dict[bytes, Value] = {}
        self.out: dict[bytes, tuple[int, Array, Value]] = {}
        self.batch: list[bytes] = []  # the keys of its batch that is out

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        if not run.space.is_order:
            return 0.0
        n = run.space.n_var
        knows_all = n <= ENUMERATED_UP_TO and len(self.known) >= math.factorial(n)
        return run.noisy or not knows_all

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        if not run.space.is_order:
            return None
        if results is not None:
            self._take_repaired(run, results)
            return None
        size = LARGEST_BATCH
        if run.n_obj == 1:
            size = int(min(max(ACCEPTED_PER_BATCH / (self.acceptance + 1e-9), 1), LARGEST_BATCH))
        batch = self._propose(run, size)
        self.batch = [] if batch is None else list(map(_key, run.space.decode(batch)))
        return batch

    @hookimpl
    def bfo_scout(self, run: Run) -> Array | None:
        return self._propose(run, 1) if run.space.is_order else None

    @hookimpl
    def bfo_evaluated(self, run: Run, points: Points) -> None:
        if run.space.is_order:
            values = zip(points.violation.tolist(), points.f.tolist(), strict=True)
            for order, value in zip(run.space.decode(points.position), values, strict=True):
                self._take(run, _key(order), order, value)

    # Results.

    def _take_repaired(self, run: Run, results: Points) -> None:
        """Credit the moves whose results came back as other orders."""
        for row, key in enumerate(self.batch):
            if key in self.out:
                order = run.space.decode(results.position[row : row + 1])[0]
                self._take(run, key, order, (results.violation[row], results.f[row]))

    def _take(self, run: Run, key: bytes, order: Array, value: Value) -> None:
        self._remember(key, value)
        if key not in self.out:  # somebody else asked for it
            if value < self.value and value <= _best_value(run):
                self._go_to(order, value)
            return
        move, parent, parent_value = self.out.pop(key)
        self.cooling.n_results += 1
        part = VIOLATION if value[VIOLATION] or parent_value[VIOLATION] else OBJECTIVE
        change = value[part] - parent_value[part]
        if math.isfinite(change) and move != JUMP:
            self._learn(run, move, parent, order, part, change)
        is_accepted = self._accepts(run, value)
        self.acceptance += ACCEPTANCE_LEARNING_RATE * (is_accepted - self.acceptance)
        if is_accepted or (move == JUMP and value[OBJECTIVE] < np.inf):
            self._go_to(order, value)

    def _remember(self, key: bytes, value: Value) -> None:
        self.known[key] = value
        n_too_many = len(self.known) - MEMORY
        if n_too_many > MEMORY // 5:  # it forgets many at a time, which is quicker
            self.known = dict(itertools.islice(self.known.items(), n_too_many, None))

    def _learn(
        self, run: Run, move: int, parent: Array, order: Array, part: int, change: float
    ) -> None:
        *_, is_guided = self.moves[move]
        if not is_guided:
            self.cooling.note_change(part, change)
        change /= self.cooling.usual_changes[part] or 1.0
        change = max(min(change, LARGEST_CHANGE), -LARGEST_CHANGE)
        gain = max(-change, 0.0) ** 0.5  # the root keeps one lucky move from ruling
        self.statistics.record(np.array([move]), np.array([gain]), DECAY)
        if part == OBJECTIVE and run.n_obj == 1:
            self.neighbour_costs.learn(parent, order, change)

    def _accepts(self, run: Run, value: Value) -> bool:
        if value <= self.value:
            return value[OBJECTIVE] < np.inf
        part = OBJECTIVE if value[VIOLATION] == self.value[VIOLATION] else VIOLATION
        return self.cooling.accepts(part, value[part] - self.value[part], run.rng)

    def _go_to(self, order: Array, value: Value) -> None:
        self.order = order
        self.value = value

    # New orders.

    def _propose(self, run: Run, size: int) -> Array | None:
        if not self.moves:
            self._prepare(run.space.n_var)
        if self.order is None or self.cooling.has_ended:
            self._go_to(run.space.decode(run.best.position)[0], _best_value(run))
        if self.cooling.has_ended:
            self.cooling.reheat()
        cumulative = np.cumsum(self.statistics.probabilities(BY_LOT, power=2))
        found = [self._new_order(run, cumulative) for _ in range(size)]
        orders = [order for order in found if order is not None]
        while len(self.out) > MAX_OUT:
            del self.out[next(iter(self.out))]
        return run.space.encode(np.array(orders)) if orders else None

    def _prepare(self, n: int) -> None:
        limits = [1]
        while limits[-1] < n:
            limits.append(min(DISTANCE_RATIO * limits[-1], n))
        for kind in moves.KINDS:
            self.moves += [(kind, low, high - 1, False) for low, high in itertools.pairwise(limits)]
        if n in MODELLED:
            self.moves += [(kind, 1, n - 2, True) for kind in moves.KINDS]
            self.neighbour_costs = moves.NeighbourCosts.of(n)
        self.statistics = MoveStatistics.of(len(self.moves))
        self.cooling.cycle_end = FIRST_CYCLE * n

    def _new_order(self, run: Run, cumulative_probabilities: Array) -> Array | None:
        """Anneal among known orders, which costs nothing, until a move leads to a new one."""
        for _ in range(FREE_STEPS):
            if run.n_obj > 1:
                member = run.front[int(run.rng.integers(len(run.front)))]
                self._go_to(run.space.decode(member.position)[0], (float(member.violation[0]), 0.0))
            assert self.order is not None
            move = int(cumulative_probabilities.searchsorted(run.rng.random()))
            move = min(move, len(self.moves) - 1)  # their sum may round to below 1
            order = self._moved(run, self.order, move)
            if self._claim(order, move, may_repeat=run.noisy):
                return order
            value = self.known.get(_key(order))
            if value is not None and self._accepts(run, value):
                self._go_to(order, value)
        for order in self._ever_further(run):
            if self._claim(order, JUMP, may_repeat=False):
                return order
        return None

    def _ever_further(self, run: Run) -> Iterator[Array]:
        """Orders ever further from this one, and at last all that there are."""
        assert self.order is not None
        order = self.order
        for move in run.rng.integers(len(self.moves), size=LONGEST_JUMP):
            order = self._moved(run, order, move)
            yield order
        if len(order) <= ENUMERATED_UP_TO:
            items = run.rng.permutation(len(order)).tolist()
            yield from map(np.array, itertools.permutations(items))

    def _claim(self, order: Array, move: int, may_repeat: bool) -> bool:
        """Note that this order goes out, unless it is out already or known."""
        assert self.order is not None
        key = _key(order)
        if key in self.out or (key in self.known and not may_repeat):
            return False
        self.out[key] = move, self.order, self.value
        return True

    def _moved(self, run: Run, order: Array, move: int) -> Array:
        kind, shortest, longest, is_guided = self.moves[move]
        draws = run.rng.random((4, N_GUIDED if is_guided else 1))
        i, j, cut = moves.places(kind, len(order), shortest, longest, draws)
        best = 0
        if is_guided:
            best = int(self.neighbour_costs.changes(order, kind, i, j, cut).argmin())
        return moves.moved(order, kind, i[best], j[best], cut[best])


def _best_value(run: Run) -> Value:
    if not len(run.best):
        return np.inf, np.inf
    return float(run.best.violation[0]), float(run.best.f[0])


def _key(order: Array) -> bytes:
    return hashlib.blake2b(order.astype(np.int16).tobytes(), digest_size=8).digest()
