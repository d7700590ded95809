"""The results at known points, for a driver that evaluates some points of its own."""

import math
from collections.abc import Iterable
from typing import Any

from bfo_plugins._problem.space import Array
from bfo_plugins._problem.values import key_of


class EvaluationCache:
    """Results by their point. Ask ``Engine.wants_repeats`` before you answer a ticket from it.

    Args:
        limit: the most points that it keeps; the oldest go first.

    Attributes:
        results: the results, by the bytes of their points. It is plain data, fit for a checkpoint.

    Example:
        >>> import numpy as np
        >>> from bfo_plugins.toolkit import EvaluationCache
        >>> cache = EvaluationCache(limit=1000)
        >>> cache.add(np.array([[0.0, 1.0], [2.0, 3.0]]), [0.5, 6.5])
        >>> cache.get(np.array([2, 3])), cache.get(np.array([2, 4]))
        (6.5, None)
    """

    def __init__(self, limit: float = math.inf) -> None:
        self.limit = limit
        self.results: dict[bytes, Any] = {}

    def add(self, x: Iterable[Array], results: Iterable[Any]) -> None:
        """Keep one of the ``results`` for each row of ``x``."""
        self.results.update(zip(map(key_of, x), results, strict=True))
        while len(self.results) > self.limit:
            del self.results[next(iter(self.results))]

    def get(self, point: Array) -> Any:
        """The result at this ``point``, or None."""
        return self.results.get(key_of(point))

    def __len__(self) -> int:
        return len(self.results)
