"""A ``Repair`` sends many points to one. What is known of that one is not paid for again."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bfo_plugins import Batch, Engine
from bfo_plugins.toolkit import Array

MEMORY = 20_000  # points
MAX_ASKS = 100  # for one batch, before it is filled with repeats

Known = dict[bytes, list[Any]]  # by a point's bytes: its F, G and H


def remember(known: Known, x: Array, values: list[Any]) -> None:
    for row, point in enumerate(x):
        known[_key(point)] = [None if part is None else part[row].copy() for part in values]
    while len(known) > MEMORY:
        del known[next(iter(known))]


def new_points(
    engine: Engine, size: int | None, repaired: Callable[[Array], Array], known: Known
) -> Batch:
    """The next points, repaired. Those that are known are answered at once, at no cost."""
    kept: dict[int, Array] = {}
    keys, owed = set[bytes](), list[int]()
    try:
        for n_asks in range(MAX_ASKS + 1):
            tickets, x = engine.ask(size and size - len(kept))
            owed += tickets.tolist()
            if not len(x):
                break
            may_repeat = engine.run.noisy or n_asks == MAX_ASKS
            points = zip(tickets.tolist(), repaired(x), engine.askers(tickets), strict=True)
            for ticket, point, search in points:
                key = _key(point)
                if may_repeat or search == "probe" or not (key in known or key in keys):
                    kept[ticket] = point
                    keys.add(key)
                elif key in known:
                    owed.remove(ticket)
                    f, g, h = (None if part is None else part[None] for part in known[key])
                    engine.tell(ticket, f, g, h, x=point, counted=False)  # type: ignore[arg-type]
            if len(kept) >= (size or 1):
                break
    except BaseException:
        kept = {}
        raise
    finally:  # a twin within the batch comes again, and is then known
        engine.put_back([ticket for ticket in owed if ticket not in kept])
    return Batch(
        np.array(list(kept), int), np.reshape([*kept.values()], (-1, engine.run.space.n_var))
    )


def _key(point: Array) -> bytes:
    return (point + 0.0).tobytes()
