"""Checkpoint format 5: an engine as public classes, the user's objects, and plain data.

It has two parts. The *record* is what every later release opens: the evaluations, the answer, the
colony, the counts, the open tickets, and the user's plugins with their state. Each name in it is
part of the format. To change one, raise ``CHECKPOINT_FORMAT`` and add a reader to ``_stored/``.

The *snapshot* is the rest, such as what the built-in searches have learned. With it, the release
that wrote it goes on exactly. Any other leaves it out, so it may change freely.
"""

from typing import Any

from bfo_plugins._assembly.parts import learned, restored, stored
from bfo_plugins._engine.answer import Answer
from bfo_plugins._engine.earlier import Earlier
from bfo_plugins._engine.foraging import Foraging
from bfo_plugins._engine.ledger import LoosePoint, OpenBatch
from bfo_plugins._engine.survey import Survey
from bfo_plugins._formats import RELEASE, State, opened, stamped

ENGINE = ("n_beside", "n_generations", "n_changes", "charged", "reuses")  # each is private
CYCLE = (
    *("stage", "step_ended", "warm_start", "step_size"),
    *("moving", "stuck", "n_swims", "newcomers", "scouted"),
)


def save(engine: Any) -> State:
    stage = engine._stage
    record = {
        "run": engine.run,
        "progress": engine.progress,
        "n_iterations": engine.n_iterations,
        **{name: getattr(engine, f"_{name}") for name in ENGINE},
        "parts": [stored(part) for part in engine._parts],
        "answer": vars(engine._answer),
        "earlier": vars(engine._earlier),
        "ledger": _saved_ledger(engine._ledger),
        "starts": stage.starts,
        "cycle": None,  # until the survey is over
    }
    snapshot: State = {"release": RELEASE, "learned": [learned(part) for part in engine._parts]}
    if isinstance(stage, Survey):
        snapshot["survey"] = _without(vars(stage), "run", "ledger")
    else:
        dispatcher = stage.dispatcher
        record["cycle"] = {name: getattr(stage.cycle, name) for name in CYCLE}
        record["results"] = dispatcher.searches.results
        snapshot["declined"] = dispatcher.searches.declined
        snapshot["scouts"] = _without(vars(dispatcher.scouts), "_cycle")
    return stamped({"record": record, "snapshot": snapshot})


def load(engine: Any, state: State) -> None:
    state = opened("engine", state)
    record = state["record"]
    snapshot = state["snapshot"] if state["snapshot"].get("release") == RELEASE else {}
    engine.run = record["run"]
    engine.progress = record["progress"]
    engine.n_iterations = record["n_iterations"]
    vars(engine).update({f"_{name}": record[name] for name in ENGINE})
    engine._answer = _made(Answer, record["answer"])
    engine._earlier = Earlier(**record["earlier"])
    states = snapshot.get("learned", [None] * len(record["parts"]))
    parts = [restored(data, state) for data, state in zip(record["parts"], states, strict=True)]
    engine._plug_in([part for part, _ in parts])
    _load_ledger(engine._ledger, record["ledger"])
    engine._begin(record["starts"], surveys=record["cycle"] is None)

    stage = engine._stage
    if isinstance(stage, Survey):  # without the snapshot it starts again, and the record answers
        vars(stage).update(snapshot.get("survey", {}))
        return
    vars(stage.cycle).update(record["cycle"])
    stage.dispatcher.searches.results = record["results"]
    stage.dispatcher.searches.declined = snapshot.get("declined", set())
    vars(stage.dispatcher.scouts).update(snapshot.get("scouts", {}))
    for part, has_its_state in parts:
        if not has_its_state:
            _let_it_join(engine, stage, part.plugin)


def _saved_ledger(ledger: Any) -> State:
    return {
        "accounts": ledger.accounts,
        "n_tickets": ledger.n_tickets,
        "returned": ledger.returned,
        "duplicates": ledger.duplicates,
        "batches": [vars(batch) for batch in ledger.batches.values()],
        "loose": {ticket: tuple(point) for ticket, point in ledger.loose.items()},
        "lost": {ticket: tuple(point) for ticket, point in ledger.lost.items()},
    }


def _load_ledger(ledger: Any, saved: State) -> None:
    for account, fresh in zip(saved["accounts"], ledger.accounts, strict=True):
        account.registered = fresh.registered  # the plugins say what they are called today
        account.listed_in = fresh.listed_in
    vars(ledger).update(saved)
    ledger.batches = {batch["owner"]: _made(OpenBatch, batch) for batch in saved["batches"]}
    ledger.loose = {ticket: LoosePoint(*fields) for ticket, fields in saved["loose"].items()}
    ledger.lost = {ticket: LoosePoint(*fields) for ticket, fields in saved["lost"].items()}


def _let_it_join(engine: Any, stage: Foraging, plugin: object) -> None:
    """Bring a plugin that has lost its state into the run. Its open tickets still count."""
    for owner, search in enumerate(engine._hooks.searches, 1):
        if search.plugin is plugin:
            stage.dispatcher.searches.abandon(owner)
    if len(engine.run.colony):
        engine._hooks.tell_of_the_colony(plugin, engine.run)


def _without(attributes: State, *names: str) -> State:
    return {name: value for name, value in attributes.items() if name not in names}


def _made(kind: Any, attributes: State) -> Any:
    made = object.__new__(kind)
    vars(made).update(attributes)
    return made
