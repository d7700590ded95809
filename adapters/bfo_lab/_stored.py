"""Reads what earlier releases of the lab stored."""

import importlib
import sys
from typing import Any

# The modules under which pickles of release 0.1.0 name the lab's problems and classes.
MOVED = {
    "_comparison": "comparing.comparison",
    "_compositions": "problems.compositions",
    "_constrained": "problems.constrained",
    "_functions": "problems.functions",
    "_plots": "reporting.plots",
    "_problems": "problems.catalogue",
    "_statistics": "comparing.statistics",
    "_tables": "reporting.tables",
    "_trial": "comparing.trial",
}


def install() -> None:
    for old, new in MOVED.items():
        sys.modules[f"bfo_lab.{old}"] = importlib.import_module(f"bfo_lab.{new}")


def upgrade(record: dict[str, Any], version: int) -> None:
    """Bring a line of a result file up to date. Later formats have only added optional keys."""
    if version == 1:
        record["key"]["release"] = "0.1.0"
