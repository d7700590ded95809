"""Whether a run that goes on, from a result or from a journal, still has the problem that it had.

That is measured: the stored best point is evaluated again. These calls are outside the budget, the
history and the journal, so the run goes on as if it had not been broken off.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from bfo_plugins._problem.space import Array
from bfo_plugins._running.constraints import screen
from bfo_plugins._running.evaluation import Evaluation
from bfo_plugins._running.exchange import Exchange
from bfo_plugins._running.objective import Objective
from bfo_plugins._state.evaluations import ADOPTED, MEASURED, Values
from bfo_plugins.models.repeatability import ROUNDING, has_changed, spread_of

MOST_DRAWS = 16  # of one point. Only a change that is hardly larger than the noise takes so many
N_STEADY = 3  # equal values, which show that a further output is no timing or the like
N_FOR_THE_SPREAD = 50  # of the first results
SECONDS_FOR_A_FRONT = 1.0  # after that, the constraints are computed at no further point of it


class Stored(NamedTuple):
    """What a run holds for one point.

    Attributes:
        outputs: the objectives and the constraints, in a row for each evaluation of it.
        extras: the further outputs of one of those.
    """

    x: Array
    outputs: Array
    extras: Mapping[str, Any] | None


def why_another_problem(exchange: Exchange, evaluate: Callable[[Array], Evaluation]) -> str:
    """Return a clause on what has changed, or nothing."""
    engine = exchange.engine
    record = engine.run.evaluations
    front = engine.front
    stored = list(_stored_bests(exchange))
    points = np.array([one.x for one in stored]) if front is None else front.x
    if not stored:
        return ""
    if not _are_allowed(exchange.objective, points):
        return "its answer now breaks a rule, or a constraint with keep_feasible"
    first = record._rows_with(MEASURED, ADOPTED)[:N_FOR_THE_SPREAD]
    known = [record._outputs(first[record._has_values(first)])] if front else []
    spread = spread_of(np.vstack([stored[0].outputs, *known]))
    for one in stored:
        cause = _why_other_outputs(one, spread, exchange, evaluate)
        if cause:
            return cause
    is_feasible = front is not None and not front.violation.any()
    if is_feasible and len(points) > 1 and not engine.run.noisy:
        return _why_infeasible(exchange, points)
    return ""


def _stored_bests(exchange: Exchange) -> Iterator[Stored]:
    """Yield the best point in each objective; without an answer, any result of the first batch."""
    record = exchange.engine.run.evaluations
    front = exchange.engine.front
    if front is None:
        for ticket, evaluation in exchange.finished.items():
            outputs = _side_by_side(exchange.objective.stack([evaluation]))
            if (outputs < np.inf).all():
                yield Stored(exchange.out[ticket][0], outputs, evaluation.extras)
                return
        return
    confirmed = record._rows_with(MEASURED, ADOPTED)
    confirmed = confirmed[record._has_values(confirmed)]
    table = record._table
    for row in record._rows_of(front.tickets[np.unique(front.f.argmin(axis=0))].tolist()):
        repeats = confirmed[(table["x"][confirmed] == table["x"][row]).all(axis=1)]
        details = table["details"][row]
        x = table["x"][row].astype(front.x.dtype)
        yield Stored(x, record._outputs(np.union1d(repeats, [row])), details and details[-1])


def _are_allowed(objective: Objective, points: Array) -> bool:
    is_kept, _, _ = screen(objective.constraints, points)
    return bool(is_kept.all() and objective.allows(points).all())


def _why_other_outputs(
    stored: Stored, spread: Array, exchange: Exchange, evaluate: Callable[[Array], Evaluation]
) -> str:
    run = exchange.engine.run
    draws: list[Evaluation] = []
    differs = None
    while differs is None:
        draws.append(evaluate(stored.x))
        try:
            values = exchange.objective.stack(draws)
        except ValueError as error:
            return f"the functions now return another number of values ({error})"
        fresh = np.full((len(draws), len(spread)), np.nan)
        if values.g is not None:
            fresh = _side_by_side(values)
        if fresh.shape[1] != len(spread):
            return "the constraints now return another number of values"
        differs = has_changed(stored.outputs, fresh, spread, run.n_obj, run.noisy, MOST_DRAWS)
    if differs:
        return _in_words(stored.outputs[0], fresh, exchange.objective)
    if run.noisy or len(draws) > 1:  # further outputs may be noisy too, and tie by chance
        return ""
    return _why_other_extras(stored, draws[0], evaluate)


def _why_other_extras(
    stored: Stored, first: Evaluation, evaluate: Callable[[Array], Evaluation]
) -> str:
    """Numbers count if they are steady. Texts do not, since they often name a folder or a date."""
    old = dict(_numbers_in(stored.extras))
    new = dict(_numbers_in(first.extras))
    changed = [name for name in new if name in old and not _are_close(old[name], new[name])]
    for _ in range(N_STEADY - 1):
        if not changed:
            break
        again = dict(_numbers_in(evaluate(stored.x).extras))
        changed = [name for name in changed if np.array_equal(again.get(name, ()), new[name])]
    return f"at its best point, the output {changed[0]!r} has changed" if changed else ""


def _why_infeasible(exchange: Exchange, points: Array) -> str:
    """Constraints cost no call of the objective, so they are computed all along a front."""
    objective = exchange.objective
    if objective.naming is not None:  # its limits are on outputs
        return ""
    deadline = time.monotonic() + SECONDS_FOR_A_FRONT
    for x in points:
        try:
            values = [constraint.values(x) for constraint in objective.constraints]
        except Exception:  # it may work only in a worker, or only after the objective
            return ""
        if exchange.violation_of(Evaluation(np.zeros(objective.n_obj), values)) > ROUNDING:
            return "a point of its front now breaks a constraint"
        if time.monotonic() > deadline:
            break
    return ""


def _in_words(stored: Array, fresh: Array, objective: Objective) -> str:
    good = fresh[(fresh < np.inf).all(axis=1)]
    if not len(good):
        return "its best point now fails"
    n_obj = objective.n_obj
    signs = list(objective.naming.objectives.values()) if objective.naming else [1] * n_obj
    for sign, old, new in zip(signs, stored, good[0], strict=False):
        if not _are_close(old, new):
            return f"its best point gave {sign * old:.10g}, and now gives {sign * new:.10g}"
    return "at its best point, the constraints now give other values"


def _side_by_side(values: Values) -> Array:
    parts = [values.f.reshape(len(values.f), -1), values.g, values.h]
    return np.hstack([part for part in parts if part is not None])


def _numbers_in(extras: Mapping[str, Any] | None) -> Iterator[tuple[str, Array]]:
    for name, value in (extras or {}).items():
        if isinstance(value, Mapping):
            yield from _numbers_in(value)
        elif isinstance(value, int | float | list | np.ndarray):
            with suppress(TypeError, ValueError):  # a list may hold anything
                yield name, np.array(value, dtype=float).ravel()


def _are_close(old: Array, new: Array) -> bool:
    size = np.abs(old[np.isfinite(old)]).max(initial=0.0)
    return old.shape == new.shape and np.allclose(old, new, 0, ROUNDING * size, equal_nan=True)
