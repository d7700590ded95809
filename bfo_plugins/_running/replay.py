"""Taking up a run from its journal.

The same asks and tells in the same order give the same run. A journal notes those calls beside the
results, so they are made again, with each result read and not evaluated.
"""

from itertools import groupby, takewhile
from typing import Any

import numpy as np

from bfo_plugins._running.exchange import NOISE, TELL, WHOLE_BATCH, Exchange
from bfo_plugins._running.journal import Journal, Line
from bfo_plugins._running.stopping import CannotGoOnError

LARGEST_ASK = 1_000_000  # a larger one comes from a damaged line


def take_up(exchange: Exchange, journal: Journal) -> None:
    """Bring a new run to where the journal ends. All that follows is written into it."""
    exchange.journal = journal
    budget = exchange.engine.max_evals  # the replay goes through the earlier budgets
    lines = journal.lines
    n_replayed = 0
    while n_replayed < len(lines) and (n := _replay(exchange, lines, n_replayed)):
        n_replayed += n
    if n_replayed < len(lines):  # other settings, or another release or machine
        exchange.close()
        _adopt(exchange, lines[n_replayed:])
    journal.lines = []
    exchange.journal_steps = []
    exchange.engine.max_evals = budget
    exchange.close_if_over_budget()


def _replay(exchange: Exchange, lines: list[Line], start: int) -> int:
    """Return how many lines it has replayed: none, if the engine now asks for another point."""
    line = lines[start]
    if not all(_repeat(exchange, step) for step in line.steps):
        return 0
    if line.is_earlier:  # the rows of one table were adopted together
        table = list(takewhile(lambda one: one.is_earlier, lines[start:]))
        _adopt(exchange, table)
        return len(table)
    if line.ticket is None:
        exchange.count(line.x, line.search, line.evaluation)
        return 1
    is_awaited = line.ticket in exchange.out and line.ticket not in exchange.finished
    if not (is_awaited and np.array_equal(exchange.out[line.ticket][0], line.x)):
        return 0
    exchange.keep(line.ticket, line.evaluation)
    return 1


def _repeat(exchange: Exchange, step: Any) -> bool:
    """Make one call again. False if the step is none that this release writes."""
    if step == TELL:
        exchange.tell()
    elif step == NOISE:
        exchange.note_noise()
    elif isinstance(step, dict) and type(step.get("max_evals", "")) in (int, type(None)):
        exchange.engine.max_evals = step["max_evals"]
    elif type(step) is int and 0 <= step <= LARGEST_ASK:
        try:
            exchange.hold(exchange.ask(None if step == WHOLE_BATCH else step))
        except CannotGoOnError:
            return False
    else:
        return False
    return True


def _adopt(exchange: Exchange, lines: list[Line]) -> None:
    space = exchange.engine.run.space
    for is_earlier, group in groupby(lines, lambda line: line.is_earlier):
        alike = list(group)
        exchange.adopt(
            space.rows("A point of the journal", [line.x for line in alike]),
            [line.evaluation for line in alike],
            [line.search for line in alike],
            confirm=is_earlier,
            is_paid=not is_earlier,
        )
    unasked = [line for line in lines if line.ticket is None and not line.is_earlier]
    exchange.charged.add([line.x for line in unasked], [line.evaluation for line in unasked])
