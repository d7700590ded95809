"""The user's own objects, named on the command line."""

import importlib
import os
import sys
from pathlib import Path
from typing import Any


def load(reference: str) -> Any:
    """The object that ``module:name`` or ``path/to/file.py:name`` stands for."""
    module, _, name = reference.rpartition(":")
    folder = os.getcwd()
    if module.endswith(".py"):
        folder, module = str(Path(module).resolve().parent), Path(module).stem
    if folder not in sys.path:
        sys.path.insert(0, folder)
    try:
        return getattr(importlib.import_module(module), name)
    except Exception as error:
        raise ValueError(f"Cannot load {reference}: {type(error).__name__}: {error}") from error
