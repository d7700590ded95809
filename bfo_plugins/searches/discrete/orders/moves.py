"""Four kinds of move between two places of an order, and a model of what neighbours cost."""

import numpy as np

from bfo_plugins.toolkit import Array

SWAP, INSERT, REVERSE, BLOCK = KINDS = range(4)
MODELLED_UP_TO = 1000  # items; the model has a number for each pair


def moved(order: Array, kind: int, i: int, j: int, cut: int) -> Array:
    """A move within the places ``i`` to ``j``. An insert or a block turns them round at ``cut``."""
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
    distance = shortest + (draws[0] * (longest - shortest + 1)).astype(int)
    i = (draws[1] * (n - distance)).astype(int)
    size = (
        1 if kind != BLOCK else np.minimum(2 + (draws[2] ** 3 * distance / 2).astype(int), distance)
    )
    return i, i + distance, np.where(draws[3] < 0.5, i + size, i + distance + 1 - size)


class Neighbourliness:
    """Learns a cost for each pair of items that stand side by side, as in a tour.

    Each result corrects the pairs that its move made and broke, by a Kalman filter that keeps only
    their variances. The arrays are its owner's.
    """

    def __init__(self, costs: Array, doubts: Array) -> None:
        self._costs, self._doubts = costs, doubts

    def changes(self, order: Array, kind: int, i: Array, j: Array, cut: Array) -> Array:
        """What each of these moves is expected to add."""
        cost, n = self._costs, len(order)
        before, first, last, after = order[i - 1], order[i], order[j], order[(j + 1) % n]
        broken = cost[before, first] + cost[last, after]
        if kind in (INSERT, BLOCK):
            left, right = order[cut - 1], order[cut]
            made = cost[before, right] + cost[last, first] + cost[left, after]
            return made - broken - cost[left, right]
        change = cost[before, last] + cost[first, after] - broken
        if kind == SWAP:
            second, penult = order[i + 1], order[j - 1]
            inner = cost[last, second] + cost[penult, first] - cost[first, second]
            change += (inner - cost[penult, last]) * (j > i + 1)
        return change

    def learn(self, old: Array, new: Array, change: float) -> None:
        made, broken = _lacking(new, old), _lacking(old, new)
        a, b = np.hstack([made, broken])
        if not 0 < len(a) <= 8:
            return
        signs = np.where(np.arange(len(a)) < made.shape[1], 1.0, -1.0)
        doubts = self._doubts[a, b]
        gains = doubts / (doubts.sum() + 0.05)
        self._costs[a, b] += signs * gains * (change - signs @ self._costs[a, b])
        self._doubts[a, b] = doubts * (1 - gains) + 0.002
        self._costs[b, a], self._doubts[b, a] = self._costs[a, b], self._doubts[a, b]


def _lacking(order: Array, other: Array) -> Array:
    """The neighbours in one closed order that are none in the other, a column for each pair."""
    n = len(order)
    place = np.empty(n, dtype=int)
    place[other] = np.arange(n)
    following = np.concatenate([order[1:], order[:1]])
    gap = np.abs(place[order] - place[following])
    apart = (gap != 1) & (gap != n - 1)
    return np.array([order[apart], following[apart]])
