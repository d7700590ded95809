"""A ``BFO`` as a checkpoint: pymoo's own attributes as they are, and ours as plain data."""

import copy
from typing import Any

from pymoo.util.archive import Archive

from bfo_plugins.toolkit import checkpoint_format
from bfo_pymoo._records import Record, Records
from bfo_pymoo._stored import read_format_1

FORMAT = 3
# Private attributes that are stored under "ours", without their underscore.
OURS = ("asked", "n_reports", "iterations_seen", "lost_its_bar", "sampled", "allowance")
# Attributes that are not stored as they are, since `load` or their first use builds them again.
DERIVED = ("_views", "_variables", "_shown", "_records")


def save(algorithm: Any) -> dict[str, Any]:
    attributes = {name: value for name, value in vars(algorithm).items() if name not in DERIVED}
    ours = {name: attributes.pop(f"_{name}") for name in OURS if f"_{name}" in attributes}
    if getattr(algorithm.display, "progress", None):  # a live progress bar holds a generator
        attributes["display"] = copy.copy(algorithm.display)
        attributes["display"].progress = None
        ours["lost_its_bar"] = True
    if isinstance(algorithm.archive, Archive):  # as an array, it is pickled without its attributes
        ours["archive"] = vars(algorithm.archive)
    records = getattr(algorithm, "_records", None)
    if records is not None:  # from `setup` on
        ours["recent"] = [tuple(record) for record in records.recent]
        ours["older"] = {ticket: tuple(record) for ticket, record in records.older.items()}
    return {"format": FORMAT, "attributes": attributes, "ours": ours}


def load(algorithm: Any, state: dict[str, Any]) -> None:
    if checkpoint_format(state) == 1:
        state = read_format_1(state)
    ours = state["ours"]
    vars(algorithm).update(state["attributes"], _views={}, _shown=None, _sampled=None)
    for name in OURS:
        if name in ours:
            setattr(algorithm, f"_{name}", ours[name])
    if isinstance(algorithm.archive, Archive):
        vars(algorithm.archive).update(ours.get("archive") or vars(Archive()))
    if "recent" in ours:
        recent = [Record(*fields) for fields in ours["recent"]]
        older = {ticket: Record(*fields) for ticket, fields in ours["older"].items()}
        algorithm._records = Records(recent, older)
