"""Four kinds of move between two places of an order, and a model of what neighbours cost.

A move acts on the places ``i`` to ``j``, both included. An insertion moves one item, and a block
move several: both exchange the part before the place ``cut`` with the part from there on.
"""

from dataclasses import dataclass, field

import numpy as np

from bfo_plugins.toolkit import Array

SWAP, INSERT, REVERSE, BLOCK = KINDS = range(4)
# For the model of neighbours, in units of a usual change's square.
UNEXPLAINED_VARIANCE = 0.05  # of each result
DRIFT_VARIANCE = 0.002  # of a cost, for each result, so that it never stops learning
MOST_PAIRS = 8  # that a move makes and breaks; more come only from a repair


def moved(order: Array, kind: int, i: int, j: int, cut: int) -> Array:
    result = order.copy()
    if kind == SWAP:
        result[i], result[j] = order[j], order[i]
    elif kind == REVERSE:
        result[i : j + 1] = order[i : j + 1][::-1]
    else:
        result[i : j + 1] = np.concatenate([order[cut : j + 1], order[i:cut]])
    return result


def places(kind: int, n: int, shortest: int, longest: int, draws: Array) -> tuple[Array, ...]:
    """``i``, ``j`` and ``cut`` for each column of ``draws``, which has four rows from 0 to 1."""
    for_distance, for_place, for_size, for_side = draws
    distance = shortest + (for_distance * (longest - shortest + 1)).astype(int)
    i = (for_place * (n - distance)).astype(int)
    j = i + distance
    size: Array | int = 1
    if kind == BLOCK:  # mostly a short one
        size = np.minimum(2 + (for_size**3 * distance / 2).astype(int), distance)
    return i, j, np.where(for_side < 0.5, i + size, j + 1 - size)


@dataclass
class NeighbourCosts:
    """Learns a cost for each pair of items that stand side by side, as in a closed tour.

    Each result corrects the pairs that its move made and broke, by a Kalman filter that keeps only
    their variances. By default it is empty, and learns nothing.
    """

    costs: Array = field(default_factory=lambda: np.empty((0, 0)))
    variances: Array = field(default_factory=lambda: np.empty((0, 0)))

    @staticmethod
    def of(n_items: int) -> "NeighbourCosts":
        shape = n_items, n_items
        return NeighbourCosts(np.zeros(shape, np.float32), np.ones(shape, np.float32))

    def changes(self, order: Array, kind: int, i: Array, j: Array, cut: Array) -> Array:
        """What each of these moves is expected to add."""
        cost = self.costs
        before, first = order[i - 1], order[i]
        last, after = order[j], order[(j + 1) % len(order)]
        broken = cost[before, first] + cost[last, after]
        if kind in (INSERT, BLOCK):
            left, right = order[cut - 1], order[cut]
            made = cost[before, right] + cost[last, first] + cost[left, after]
            return made - broken - cost[left, right]
        change = cost[before, last] + cost[first, after] - broken
        if kind == SWAP:  # unless the two are neighbours, their inner neighbours change too
            second, second_last = order[i + 1], order[j - 1]
            made = cost[last, second] + cost[second_last, first]
            change += (made - cost[first, second] - cost[second_last, last]) * (j > i + 1)
        return change

    def learn(self, old: Array, new: Array, change: float) -> None:
        if not self.costs.size:
            return
        made = _pairs_only_in(new, old)
        a, b = np.hstack([made, _pairs_only_in(old, new)])
        if not 0 < len(a) <= MOST_PAIRS:
            return
        signs = np.where(np.arange(len(a)) < made.shape[1], 1.0, -1.0)
        variances = self.variances[a, b]
        kalman_gains = variances / (variances.sum() + UNEXPLAINED_VARIANCE)
        self.costs[a, b] += signs * kalman_gains * (change - signs @ self.costs[a, b])
        self.variances[a, b] = variances * (1 - kalman_gains) + DRIFT_VARIANCE
        self.costs[b, a] = self.costs[a, b]
        self.variances[b, a] = self.variances[a, b]


def _pairs_only_in(order: Array, other: Array) -> Array:
    """The neighbours in one closed order that are none in the other, a column for each pair."""
    n = len(order)
    place = np.empty(n, dtype=int)
    place[other] = np.arange(n)
    following = np.concatenate([order[1:], order[:1]])
    gap = np.abs(place[order] - place[following])
    apart = (gap != 1) & (gap != n - 1)
    return np.array([order[apart], following[apart]])
