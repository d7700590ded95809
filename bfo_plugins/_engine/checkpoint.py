"""Checkpoint format 3: an engine as public classes, the user's objects, and plain data.

Each name below is part of the format. To rename or add one, raise ``CHECKPOINT_FORMAT`` and
migrate the older state in ``load``.
"""

from typing import Any

from bfo_plugins._assembly.parts import from_format_2, restored, stored
from bfo_plugins._engine.ledger import Candidate, Round
from bfo_plugins._engine.results import Results
from bfo_plugins._state.checks import CHECKPOINT_FORMAT, checkpoint_format

ENGINE = ("run", "max_evals", "progress", "n_evals", "n_iterations")
COUNTS = ("n_searched", "n_generations", "unused", "charged")
RESULTS = ("best", "front_rows", "thinned", "widths", "tolerance", "front_size")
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
DISPATCHER = ("accounts", "x0", "results", "declined")
SCOUTS = ("spare", "taken")


def save(engine: Any) -> dict[str, Any]:
    ledger, visited = engine._ledger, engine.run._memory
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
        "lost": {ticket: tuple(candidate) for ticket, candidate in ledger.lost.items()},
        "dispatcher": _picked(engine._dispatcher, DISPATCHER),
        "scouts": _picked(engine._dispatcher.scouts, SCOUTS),
        "visited": list(visited.seen) if visited else [],
    }


def load(engine: Any, state: dict[str, Any]) -> None:
    if checkpoint_format(state) < 3:
        state = _from_format_2(state)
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
    ledger.lost = {ticket: Candidate(*fields) for ticket, fields in state["lost"].items()}
    for account, fresh in zip(state["dispatcher"]["accounts"], dispatcher.accounts, strict=True):
        account.registered, account.listed_in = fresh.registered, fresh.listed_in
    vars(dispatcher).update(state["dispatcher"])
    for owner, position in state.get("planned", {}).items():
        ledger.open(owner, position, run.space.decode(position))
    vars(dispatcher.scouts).update(state["scouts"])
    if run._memory:
        run._memory.seen = dict.fromkeys(state["visited"])
    for plugin in (part.plugin for part, remembers in parts if not remembers):
        for owner, search in enumerate(engine._hooks.searches, 1):
            if search.plugin is plugin:
                dispatcher.abandon(owner)
        if len(run.colony):
            engine._hooks.tell_of_the_colony(plugin, run)


def _from_format_2(old: dict[str, Any]) -> dict[str, Any]:
    dispatcher = old["dispatcher"]
    if len(dispatcher["accounts"]) == 1:  # a colony with no searches kept no count
        dispatcher["accounts"][0].n_evals = old["n_evals"]
    return old | {
        "parts": from_format_2(old["parts"]),
        "results": old["results"] | {"thinned": None},
        "lost": {},
        "charged": {},
        "dispatcher": {name: dispatcher[name] for name in DISPATCHER if name in dispatcher},
        "planned": dispatcher.get("batches", {}),
    }


def _picked(source: object, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def _made(kind: Any, attributes: dict[str, Any]) -> Any:
    made = object.__new__(kind)
    vars(made).update(attributes)
    return made
