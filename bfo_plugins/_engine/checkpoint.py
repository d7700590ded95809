"""Checkpoint format 5: an engine as public classes, the user's objects, and plain data.

Each name below is part of the format. To rename or add one, raise ``CHECKPOINT_FORMAT`` and add a
way from the older state to ``_compat/upgrades.py``.
"""

from typing import Any

from bfo_plugins._assembly.parts import restored, stored
from bfo_plugins._compat.upgrades import upgraded_engine
from bfo_plugins._engine.known import KnownPoints
from bfo_plugins._engine.ledger import LoosePoint, OpenBatch
from bfo_plugins._engine.results import Results
from bfo_plugins._engine.survey import Survey
from bfo_plugins._state.checks import CHECKPOINT_FORMAT, checkpoint_format

# The stored attributes of each object.
ENGINE = ("run", "max_evals", "progress", "n_evals", "n_iterations")
ENGINE_PRIVATE = ("n_searched", "n_generations", "unused", "charged")
RESULTS = ("best", "front_rows", "thinned", "widths", "tolerance", "front_size")
CYCLE = (
    *("stage", "step_ended", "warm_start", "step_size"),
    *("moving", "stuck", "n_swims", "newcomers", "scouted"),
)
LEDGER = ("n_tickets", "returned", "n_asked")
BATCH = (
    *("owner", "first_ticket", "position", "x"),
    *("n_unissued", "answered", "results", "n_overtaken"),
)
DISPATCHER = ("accounts", "x0")
SEARCHES = ("results", "declined")
SCOUTS = ("spare", "taken")

State = dict[str, Any]


def save(engine: Any) -> State:
    ledger = engine._ledger
    dispatcher = engine._dispatcher
    visited = engine.run._memory
    return {
        "format": CHECKPOINT_FORMAT,
        **_picked(engine, ENGINE),
        **{name: getattr(engine, f"_{name}") for name in ENGINE_PRIVATE},
        "parts": [stored(part) for part in engine._parts],
        "results": _picked(engine._results, RESULTS),
        "cycle": _picked(engine._cycle, CYCLE),
        "ledger": _picked(ledger, LEDGER),
        "rounds": [_picked(batch, BATCH) for batch in ledger.batches.values()],
        "loose": {ticket: tuple(point) for ticket, point in ledger.loose.items()},
        "lost": {ticket: tuple(point) for ticket, point in ledger.lost.items()},
        "dispatcher": _picked(dispatcher, DISPATCHER) | _picked(dispatcher.searches, SEARCHES),
        "scouts": _picked(dispatcher.scouts, SCOUTS),
        "survey": None if engine._survey is None else vars(engine._survey),
        "known": None if engine._known is None else vars(engine._known),
        "visited": list(visited.seen) if visited else [],
    }


def load(engine: Any, state: State) -> None:
    state = upgraded_engine(state, checkpoint_format(state))
    vars(engine).update({name: state[name] for name in ENGINE})
    parts = [restored(data) for data in state["parts"]]
    engine._results = _made(Results, state["results"])
    engine._assemble([part for part, _ in parts], state["dispatcher"]["x0"])
    vars(engine).update({f"_{name}": state[name] for name in ENGINE_PRIVATE})
    engine._survey = Survey(**state["survey"]) if state["survey"] else None
    engine._known = KnownPoints(**state["known"]) if state["known"] else None
    vars(engine._cycle).update(state["cycle"])
    _load_ledger(engine, state)
    _load_dispatcher(engine._dispatcher, state)
    if engine.run._memory:
        engine.run._memory.seen = dict.fromkeys(state["visited"])
    for part, remembers in parts:
        if not remembers:
            _start_anew(engine, part.plugin)


def _load_ledger(engine: Any, state: State) -> None:
    ledger = engine._ledger
    vars(ledger).update(state["ledger"])
    ledger.batches = {batch["owner"]: _made(OpenBatch, batch) for batch in state["rounds"]}
    ledger.loose = {ticket: LoosePoint(*fields) for ticket, fields in state["loose"].items()}
    ledger.lost = {ticket: LoosePoint(*fields) for ticket, fields in state["lost"].items()}
    for owner, position in state.get("planned", {}).items():
        ledger.open(owner, position, engine.run.space.decode(position))


def _load_dispatcher(dispatcher: Any, state: State) -> None:
    accounts = state["dispatcher"]["accounts"]
    for account, fresh in zip(accounts, dispatcher.accounts, strict=True):
        account.registered = fresh.registered  # which older formats lack
        account.listed_in = fresh.listed_in
    dispatcher.accounts[:] = accounts
    vars(dispatcher.searches).update({name: state["dispatcher"][name] for name in SEARCHES})
    vars(dispatcher.scouts).update(state["scouts"])


def _start_anew(engine: Any, plugin: object) -> None:
    """Bring a plugin that has lost its state into the run, as if it had just joined."""
    for owner, search in enumerate(engine._hooks.searches, 1):
        if search.plugin is plugin:
            engine._dispatcher.searches.abandon(owner)
    if len(engine.run.colony):
        engine._hooks.tell_of_the_colony(plugin, engine.run)


def _picked(source: object, names: tuple[str, ...]) -> State:
    return {name: getattr(source, name) for name in names}


def _made(kind: Any, attributes: State) -> Any:
    made = object.__new__(kind)
    vars(made).update(attributes)
    return made
