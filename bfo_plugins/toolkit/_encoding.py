"""Positions as the inputs of a model, in a discrete or a conditional space.

In a *conditional* space, some variables are *unused* at some points, such as the settings of an
option that was not chosen. A set of unused variables is a *branch*.
"""

from typing import NamedTuple

import numpy as np

from bfo_plugins._problem.space import Array, Space

NESTING = 2  # how deep a branch within a branch may lie


class Condition(NamedTuple):
    """The flagged ``coordinates`` are unused on one side of a threshold on their ``parent``."""

    coordinates: Array
    parent: int
    threshold: float
    unused_below: bool


class Encoding:
    """Snaps positions to their values, and puts unused coordinates in the middle.

    Which coordinates a new point would use is known only once it has been evaluated. So that is
    learned from ``position`` and ``unused``, the flags of the points so far in this ``space``.
    With ``onto_rules`` a point is also moved onto any linear rules, which takes time.

    Example:
        >>> import numpy as np
        >>> from bfo_plugins import Space
        >>> from bfo_plugins.toolkit import Encoding
        >>> space = Space([(0, 1), (0, 1)], integrality=[True, False])
        >>> position = np.array([[0.1, 0.3], [0.9, 0.3]])
        >>> unused = np.array([[False, True], [False, False]])  # unless the switch is on
        >>> Encoding(space, position, unused).inputs(np.array([[0.2, 0.8], [0.6, 0.8]])).tolist()
        [[0.25, 0.5], [0.75, 0.8]]
    """

    def __init__(
        self, space: Space, position: Array, unused: Array, onto_rules: bool = True
    ) -> None:
        self._space = space
        self._snap = space.snap if onto_rules else space._in_cells
        self._conditions: list[Condition] = []
        if not unused.any():
            return
        inputs = self.inputs(position, unused)
        for pattern in np.unique(unused[:, unused.any(axis=0)], axis=1).T:
            coordinates = (unused == pattern[:, None]).all(axis=0)
            condition = self._best_condition(inputs, pattern, coordinates)
            if condition is not None:
                self._conditions.append(condition)

    def inputs(self, position: Array, unused: Array | None = None) -> Array:
        """The model's inputs for each ``position``, whose ``unused`` flags may be known."""
        if unused is None:
            unused = self.predict_unused(position)
        return np.where(unused, 0.5, self._snap(position))

    def predict_unused(self, position: Array) -> Array:
        """Flags the coordinates of each ``position`` that are likely to play no part."""
        unused = np.zeros(position.shape, dtype=bool)
        if not self._conditions:
            return unused
        for _ in range(NESTING):
            inputs = self.inputs(position, unused)
            for coordinates, parent, threshold, unused_below in self._conditions:
                is_below = inputs[:, parent] < threshold
                unused[:, coordinates] = (is_below == unused_below)[:, None]
        return unused

    def _best_condition(
        self, inputs: Array, is_unused: Array, coordinates: Array
    ) -> Condition | None:
        """The one threshold that best parts the points by ``is_unused`` (a decision stump)."""
        order = np.argsort(inputs, axis=0, kind="stable")
        ranked = np.take_along_axis(inputs, order, axis=0)
        signs = np.where(is_unused, 1, -1)
        # For a cut after each row: how many more points it gets right than wrong, if those below
        # it are the unused ones.
        agreement = (2 * np.cumsum(signs[order], axis=0) - signs.sum())[:-1]
        can_cut = (np.diff(ranked, axis=0) > 0) & ~coordinates
        if not can_cut.any():
            return None
        tie_break = 0.5 * ~self._space.real  # a parent is more often a choice or a count
        scores = np.where(can_cut, np.abs(agreement) + tie_break, -1)
        row, parent = np.unravel_index(scores.argmax(), scores.shape)
        threshold = ranked[row : row + 2, parent].mean()
        return Condition(coordinates, int(parent), threshold, bool(agreement[row, parent] > 0))
