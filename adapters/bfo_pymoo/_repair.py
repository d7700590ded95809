"""A ``Repair`` can map many points to the same one. A cache saves evaluating that one again."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bfo_plugins import Batch, Engine
from bfo_plugins.toolkit import Array, EvaluationCache

CACHE_SIZE = 20_000  # points
MAX_ASKS = 100  # for one batch, before it is filled with repeats


def new_cache() -> EvaluationCache:
    """For each point, a list of its F, G and H."""
    return EvaluationCache(CACHE_SIZE)


def remember(known: EvaluationCache, x: Array, values: list[Any]) -> None:
    for row, point in enumerate(x):
        point_values = [None if table is None else table[row].copy() for table in values]
        known.add([point], [point_values])


def new_points(
    engine: Engine, size: int | None, repaired: Callable[[Array], Array], known: EvaluationCache
) -> Batch:
    """The next points, repaired. Those that are known are answered at once, at no cost."""
    chosen: dict[int, Array] = {}  # by ticket
    in_this_batch = EvaluationCache()
    unanswered: list[int] = []
    try:
        for n_asks in range(MAX_ASKS + 1):
            n_missing = None if size is None else size - len(chosen)
            tickets, x = engine.ask(n_missing)
            unanswered += tickets.tolist()
            if not len(x):
                break
            may_repeat = engine.wants_repeats(tickets) | (n_asks == MAX_ASKS)
            points = repaired(x)
            for ticket, point, repeat in zip(tickets.tolist(), points, may_repeat, strict=True):
                values = known.get(point)
                is_new = values is None and in_this_batch.get(point) is None
                if is_new or repeat:
                    chosen[ticket] = point
                    in_this_batch.add([point], [ticket])
                elif values is not None:
                    unanswered.remove(ticket)
                    _answer_from_cache(engine, ticket, point, values)
            if len(chosen) >= (size or 1):
                break
    except BaseException:
        engine.put_back(unanswered)
        raise
    # What is left repeats a point of this batch. The engine offers it again, and it is then known.
    engine.put_back([ticket for ticket in unanswered if ticket not in chosen])
    x = np.reshape(list(chosen.values()), (-1, engine.run.space.n_var))
    return Batch(np.array(list(chosen), int), x)


def _answer_from_cache(engine: Engine, ticket: int, point: Array, values: list[Any]) -> None:
    f, g, h = (None if row is None else row[None] for row in values)
    assert f is not None
    engine.tell(ticket, f, g, h, x=point, counted=False)
