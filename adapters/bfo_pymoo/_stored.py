"""Reads a ``BFO`` as release 0.1.0 pickled it."""

from typing import Any

OURS = ("asked", "n_reports", "lost_its_bar", "sampled")  # each had an underscore before its name
DROPPED = ("format", "_views", "_variables", "_shown", "_records", "_known")


def read_format_1(old: dict[str, Any]) -> dict[str, Any]:
    """It is one flat dictionary of all attributes, with the ``Records`` as an object."""
    ours = {name: old.pop(f"_{name}") for name in OURS if f"_{name}" in old}
    if "_records" in old:
        ours["iterations_seen"] = old.pop("_generations_seen")
        ours["recent"] = old["_records"]._recent
        ours["older"] = {ticket: place[0] for ticket, place in old["_records"]._older.items()}
    attributes = {name: value for name, value in old.items() if name not in DROPPED}
    defaults = {"progress": False, "pop_size": old["recipe"].pop_size}
    if "engine" in old:
        defaults["first_size"] = old.get("pop_size")
    return {"attributes": defaults | attributes, "ours": ours}
