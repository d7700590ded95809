"""Checkpoint format 2: an engine as public classes, the user's objects, and plain data.

Each name below is part of the format. To rename or add one, raise ``CHECKPOINT_FORMAT`` and
migrate the older state in ``load``.
"""

from typing import Any

from bfo_plugins._assembly.parts import restored, stored
from bfo_plugins._engine.ledger import Candidate, Round
from bfo_plugins._engine.results import Results
from bfo_plugins._state.checks import CHECKPOINT_FORMAT, checkpoint_format

ENGINE = ("run", "max_evals", "progress", "n_evals", "n_iterations")
COUNTS = ("n_searched", "n_generations", "unused")
RESULTS = ("best", "front_rows", "widths", "tolerance", "front_size")
CYCLE = (
    *("stage", "step_ended", "warm_start", "step_size"),
    *("moving", "stuck", "n_swims", "newcomers", "scouted"),
)
LEDGER = ("n_tickets", "returned", "n_asked")
ROUND = (
    "owner",
    "first_ticket",
    "position",
    "x",
    "n_unissued",
    "answered",
    "results",
    "n_overtaken",
)
DISPATCHER = ("accounts", "x0", "results", "batches", "n_batches", "declined", "colony_waits")
SCOUTS = ("spare", "taken")


def save(engine: Any) -> dict[str, Any]:
    ledger, visited = engine._ledger, engine.run._visited
    return {
        "format": CHECKPOINT_FORMAT,
        **_picked(engine, ENGINE),
        **{name: getattr(engine, f"_{name}") for name in COUNTS},
        "parts": [stored(part) for part in engine._parts],
        "results": _picked(engine._results, RESULTS),
        "cycle": _picked(engine._cycle, CYCLE),
        "ledger": _picked(ledger, LEDGER),
        "rounds": [_picked(batch, ROUND) for batch in ledger.rounds.values()],
        "loose": {ticket: tuple(candidate) for ticket, candidate in ledger.loose.items()},
        "dispatcher": _picked(engine._dispatcher, DISPATCHER),
        "scouts": _picked(engine._dispatcher.scouts, SCOUTS),
        "visited": list(visited.seen) if visited else [],
    }


def load(engine: Any, state: dict[str, Any]) -> None:
    checkpoint_format(state)
    vars(engine).update({name: state[name] for name in ENGINE})
    parts = [restored(data) for data in state["parts"]]
    engine._assemble([part for part, _ in parts], state["dispatcher"]["x0"])
    vars(engine).update({f"_{name}": state[name] for name in COUNTS})
    run, ledger, dispatcher = engine.run, engine._ledger, engine._dispatcher
    engine._results = _made(Results, state["results"])
    vars(engine._cycle).update(state["cycle"])
    vars(ledger).update(state["ledger"])
    ledger.rounds = {batch["owner"]: _made(Round, batch) for batch in state["rounds"]}
    ledger.loose = {ticket: Candidate(*fields) for ticket, fields in state["loose"].items()}
    vars(dispatcher).update(state["dispatcher"])
    vars(dispatcher.scouts).update(state["scouts"])
    if run._visited:
        run._visited.seen = dict.fromkeys(state["visited"])
    for plugin in (part.plugin for part, remembers in parts if not remembers):
        for owner, search in enumerate(engine._hooks.searches, 1):
            if search.plugin is plugin:
                dispatcher.abandon(owner)
        if len(run.colony):
            engine._hooks.tell_of_the_colony(plugin, run)


def _picked(source: object, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def _made(kind: Any, attributes: dict[str, Any]) -> Any:
    made = object.__new__(kind)
    vars(made).update(attributes)
    return made
