"""Positions as the inputs that ``bfo_sense`` gets."""

import numpy as np

from bfo_plugins._problem.space import Array
from bfo_plugins._state.points import Points
from bfo_plugins._state.run import Run
from bfo_plugins.toolkit import Encoding

FROM_ZERO = 0.2  # of its range, added to a variable that starts at 0, so that it has a logarithm
MANY_DECADES = 100  # sizes that differ by a larger factor are spaced by their logarithms
MOST_LABELS = 200  # coordinates; the results are too few to learn of more, one by one


class Inputs:
    """Every column spans about 1, and positions that mean the same point give the same row.

    A quantity that cannot be negative is its value over its range, so that a model may take its
    logarithm. Every other column is at most 0. A choice among sizes is one column, unless it
    ``doubts_sizes``, since they may be part numbers.
    """

    def __init__(self, run: Run, results: Points, doubts_sizes: bool) -> None:
        space = run.space
        unused = run.unused(results)
        if unused is None:
            unused = np.zeros(results.position.shape, dtype=bool)
        # The model sees linear rules as constraints, so only the best finds need moving onto them.
        self._encoding = Encoding(space, results.position, unused, onto_rules=False)

        is_linear = space.free & ~(space.log | space.guessed | space.categorical | space.is_order)
        is_a_switch = space.discrete & (space.upper - space.lower == 1)
        is_a_quantity = is_linear & (space.lower >= 0) & ~is_a_switch  # each has one coordinate
        at_zero = (space.lower - space.discrete / 2)[is_a_quantity]  # its value at a position of 0
        columns = space.coordinates_of(is_a_quantity[None])[0]
        self._shifts = np.full(space.dim, -1.0)
        self._shifts[columns] = np.where(at_zero > 0, at_zero / space.span[columns], FROM_ZERO)

        self._is_kept = np.ones(space.dim, dtype=bool)
        self._sizes = []
        for block, sizes in zip(space.choices, space.sizes, strict=True):
            if sizes is not None and not (doubts_sizes and space.dim <= MOST_LABELS):
                self._is_kept[block] = False
                self._sizes.append((block, _as_a_column(sizes)))
        self.of_the_results = self.of(results.position, unused)

    def of(self, position: Array, unused: Array | None = None) -> Array:
        encoded = self._encoding.inputs(position, unused)
        chosen = [sizes[encoded[:, block].argmax(axis=1)] for block, sizes in self._sizes]
        return np.column_stack([(encoded + self._shifts)[:, self._is_kept], *chosen])


def _as_a_column(sizes: Array) -> Array:
    if 0 < sizes.max() < MANY_DECADES * sizes.min():
        return np.asarray(sizes / np.ptp(sizes))
    spaced = np.log(sizes) if sizes.min() > 0 else sizes
    return np.asarray((spaced - spaced.max()) / np.ptp(spaced))
