"""A ``Repair`` sends many points to one. What is known of that one is not paid for again."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bfo_plugins import Batch, Engine
from bfo_plugins.toolkit import Array, EvaluationCache

MEMORY = 20_000  # points
MAX_ASKS = 100  # for one batch, before it is filled with repeats


def new_cache() -> EvaluationCache:
    """For each point, a list of its F, G and H."""
    return EvaluationCache(MEMORY)


def remember(known: EvaluationCache, x: Array, values: list[Any]) -> None:
    for row, point in enumerate(x):
        own = [None if table is None else table[row].copy() for table in values]
        known.add([point], [own])


def new_points(
    engine: Engine, size: int | None, repaired: Callable[[Array], Array], known: EvaluationCache
) -> Batch:
    """The next points, repaired. Those that are known are answered at once, at no cost."""
    kept: dict[int, Array] = {}  # by ticket
    in_this_batch = EvaluationCache()
    unanswered: list[int] = []
    try:
        for n_asks in range(MAX_ASKS + 1):
            tickets, x = engine.ask(None if size is None else size - len(kept))
            unanswered += tickets.tolist()
            if not len(x):
                break
            may_repeat = engine.wants_repeats(tickets) | (n_asks == MAX_ASKS)
            for ticket, point, repeat in zip(
                tickets.tolist(), repaired(x), may_repeat, strict=True
            ):
                values = known.get(point)
                is_new = values is None and in_this_batch.get(point) is None
                if is_new or repeat:
                    kept[ticket] = point
                    in_this_batch.add([point], [ticket])
                elif values is not None:
                    unanswered.remove(ticket)
                    _answer(engine, ticket, point, values)
            if len(kept) >= (size or 1):
                break
    except BaseException:
        kept = {}
        raise
    finally:  # a twin within the batch comes again, and is then known
        engine.put_back([ticket for ticket in unanswered if ticket not in kept])
    x = np.reshape([*kept.values()], (-1, engine.run.space.n_var))
    return Batch(np.array(list(kept), int), x)


def _answer(engine: Engine, ticket: int, point: Array, values: list[Any]) -> None:
    f, g, h = (None if row is None else row[None] for row in values)
    assert f is not None
    engine.tell(ticket, f, g, h, x=point, counted=False)
