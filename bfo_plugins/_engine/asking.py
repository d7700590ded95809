"""Handing points out: from their sources, through any rules, and past those that are known."""

from collections.abc import Callable

import numpy as np

from bfo_plugins._engine import telling, untried
from bfo_plugins._engine.course import Course
from bfo_plugins._engine.foraging import Foraging
from bfo_plugins._engine.ledger import COLONY, NO_SOURCE, Batch, LoosePoint, OpenBatch
from bfo_plugins._problem.space import Array

# After this many batches in a row with no new point, it draws random points: at most as many again.
MOST_IN_VAIN = 30

Repair = Callable[[Array], Array]


def ask(course: Course, wanted: int | None, repair: Repair | None, only_new: bool) -> Batch:
    """Return ``wanted`` points, or with None those of the first batch that has any to evaluate."""
    skips_the_known = course.reuses or repair is not None
    held: list[Batch] = []
    n_held = 0
    n_in_vain = 0
    try:
        while n_held < (wanted or 1) and course.run.evaluations.n_left >= 1:
            has_untried = only_new or not (skips_the_known and untried.is_used_up(course.run))
            if n_in_vain >= MOST_IN_VAIN:  # the searches know of no new point, but chance may
                has_untried = n_in_vain < 2 * MOST_IN_VAIN and _offer_a_random_point(course)
            if not has_untried:
                if only_new:
                    break
                skips_the_known = False  # an ask never blocks, so known points go out again
            held.append(_hand_out(course, None if wanted is None else wanted - n_held))
            _move(course, held[-1], repair)
            if skips_the_known:
                held[-1] = _without_the_known(course, held[-1])
            n_held += len(held[-1].x)
            n_in_vain = 0 if len(held[-1].x) else n_in_vain + 1
    except BaseException:
        _put_back(course, held)
        raise
    return _joined(course, held)


def _hand_out(course: Course, wanted: int | None) -> Batch:
    """Return the points that were put back, and then those of one source after another."""
    ledger = course.ledger
    if isinstance(course.stage, Foraging):
        course.stage.dispatcher.searches.raise_error()
    _note_the_budget(course, wanted or 1)
    room = course.run.evaluations.n_left
    if ledger.returned:
        n = int(min(wanted or len(ledger.returned), room))
        parts = [ledger.issue_again(n)]
    else:
        source, n_ready = _next_source(course)
        n = int(min(wanted or n_ready, room))
        parts = [ledger.issue(source, n)]
    try:
        while (n := n - len(parts[-1].x)) > 0:
            source, _ = _next_source(course)
            parts.append(ledger.issue(source, n))
    except BaseException:
        _put_back(course, parts)
        raise
    return _joined(course, parts)


def _note_the_budget(course: Course, n_wanted: int) -> None:
    """Tell the hooks how much is left, and how many workers there seem to be."""
    run = course.run
    record = run.evaluations
    if COLONY not in course.ledger.batches:  # a schedule stands still while that batch is out
        run._update_progress()
    n_out = len(record._out) - len(course.ledger.lost)
    run.traits.in_flight = max(n_out, 0) + n_wanted
    run.traits.most_in_flight = max(run.traits.most_in_flight, run.traits.in_flight)
    run.n_left = record.n_left
    if record.max_evals is None and run._given_progress:
        run.n_left = run.n_evals * max(1 / run._given_progress - 1, 0.0)


def _next_source(course: Course) -> tuple[OpenBatch | LoosePoint, int]:
    """Return an open batch or a single point, and how many points its giver has ready."""
    n_due = course.earlier.n_due(course.run)
    if n_due:
        return course.earlier.next_point(course.run, course.ledger.n_tickets), n_due
    source = course.stage.next_source()
    if source is None:  # only a survey comes to an end
        course.end_the_survey()
        return _next_source(course)
    return source, source.n_unissued if isinstance(source, OpenBatch) else course.stage.n_ready


def _move(course: Course, batch: Batch, repair: Repair | None) -> None:
    """Move points onto the linear rules, or repair them. Their owners get them as moved."""
    run = course.run
    if repair is not None:
        moved = run.space.rows("What repair returns", repair(batch.x.copy()))
    elif run.space.has_rules:
        moved = run.space._onto_the_rules(batch.x)
    else:
        return
    for row in np.flatnonzero((moved != batch.x).any(axis=1)):
        batch.x[row] = moved[row]
        if repair is None and untried.steers_past_repeats(run):
            batch.x[row] = untried.moved_to_a_new_point(run, moved[row])
        course.ledger.replace(int(batch.tickets[row]), batch.x[row].copy())


def _without_the_known(course: Course, batch: Batch) -> Batch:
    """Answer known points from the record, hold back duplicates, and return the others."""
    places, rows = course.ledger.sift(batch.tickets)
    if not len(places):
        return batch
    is_wasted = ~wants_repeats(course, batch.tickets[places])
    places, rows = places[is_wasted], rows[is_wasted]
    is_out_already = rows < 0
    course.ledger.hold_back(batch.tickets[places[is_out_already]].tolist())
    if not is_out_already.all():
        known = batch.tickets[places[~is_out_already]]
        telling.answer_from_the_record(course, known, rows[~is_out_already])
    return Batch(np.delete(batch.tickets, places), np.delete(batch.x, places, axis=0))


def wants_repeats(course: Course, tickets: Array) -> Array:
    """Flag the ``tickets`` whose points are to be evaluated even if they are known."""
    stage = course.stage
    repeating = stage.dispatcher.searches.repeating if isinstance(stage, Foraging) else set()
    flags = np.full(len(tickets), course.run.noisy)
    for delivery in course.ledger.route(tickets):
        if delivery.owner in repeating:
            flags[delivery.rows] = True
        elif delivery.loose:
            flags[delivery.rows] |= [point.is_a_repeat for point in delivery.loose]
    return flags


def _offer_a_random_point(course: Course) -> bool:
    """Put an untried point first in line. Return False if none turns up."""
    x = untried.any_untried_point(course.run)
    if x is not None:
        offer_next(course, x[None])
    return x is not None


def expect(course: Course, x: Array) -> Array:
    """Take the rows of ``x`` as being out although nobody has asked, and return their tickets."""
    tickets = []
    for position, row in zip(course.run.space.encode(x), x, strict=True):
        point = LoosePoint(position, row, "scout", NO_SOURCE, COLONY)
        tickets.append(course.ledger.issue(point, 1).tickets[0])
    return np.array(tickets, dtype=np.int64)


def offer_next(course: Course, x: Array) -> None:
    """Let the next ask begin with the rows of ``x``."""
    course.ledger.put_back(expect(course, x))


def _put_back(course: Course, batches: list[Batch]) -> None:
    """After an error, let the next ask offer those of these points that are still out."""
    tickets = _joined(course, batches).tickets
    course.ledger.put_back(tickets[np.isin(tickets, list(course.run.evaluations._out))])


def _joined(course: Course, batches: list[Batch]) -> Batch:
    if len(batches) == 1:
        return batches[0]
    if not batches:
        return Batch(np.arange(0), np.empty((0, course.run.space.n_var)))
    return Batch(*(np.concatenate(column) for column in zip(*batches, strict=True)))
