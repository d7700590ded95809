"""The modules under which pickles of release 0.1.0 name the lab's problems and classes."""

import importlib
import sys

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
