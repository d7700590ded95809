"""A ``BFO`` as a checkpoint: pymoo's own attributes as they are, and ours as plain data."""

import copy
from typing import Any

from bfo_plugins.toolkit import checkpoint_format
from bfo_pymoo import _repair
from bfo_pymoo._records import Record, Records

FORMAT = 3
OURS = ("asked", "n_reports", "iterations_seen", "lost_its_bar", "sampled")
DERIVED = ("_views", "_variables", "_shown", "_records", "_known")


def save(algorithm: Any) -> dict[str, Any]:
    state = {name: value for name, value in vars(algorithm).items() if name not in DERIVED}
    ours = {name: state.pop(f"_{name}") for name in OURS if f"_{name}" in state}
    if getattr(algorithm.display, "progress", None):  # a live progress bar holds a generator
        state["display"], ours["lost_its_bar"] = copy.copy(algorithm.display), True
        state["display"].progress = None
    records = getattr(algorithm, "_records", None)
    if records is not None:
        ours["known"] = algorithm._known.results
        ours["recent"] = [tuple(record) for record in records.recent]
        ours["older"] = {ticket: tuple(record) for ticket, record in records.older.items()}
    return {"format": FORMAT, "attributes": state, "ours": ours}


def load(algorithm: Any, state: dict[str, Any]) -> None:
    if checkpoint_format(state) == 1:
        state = _from_format_1(state)
    ours = state["ours"]
    vars(algorithm).update(state["attributes"], _views={}, _shown=None, _sampled=None)
    algorithm._known = _repair.new_cache()
    algorithm._known.results = ours.get("known", {})
    vars(algorithm).update({f"_{name}": ours[name] for name in OURS if name in ours})
    if "recent" in ours:
        recent = [Record(*fields) for fields in ours["recent"]]
        older = {ticket: Record(*fields) for ticket, fields in ours["older"].items()}
        algorithm._records = Records(recent, older)


def _from_format_1(old: dict[str, Any]) -> dict[str, Any]:
    ours = {name: old.pop(f"_{name}") for name in OURS if f"_{name}" in old}
    if "_records" in old:
        ours["iterations_seen"] = old.pop("_generations_seen")
        ours["recent"] = old["_records"]._recent
        ours["older"] = {ticket: place[0] for ticket, place in old["_records"]._older.items()}
    attributes = {name: value for name, value in old.items() if name not in ("format", *DERIVED)}
    added = {"progress": False, "pop_size": old["recipe"].pop_size}
    if "engine" in old:
        added["first_size"] = old.get("pop_size")
    return {"attributes": added | attributes, "ours": ours}
