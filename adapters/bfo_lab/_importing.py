"""The user's own objects, named on the command line."""

import hashlib
import importlib
import os
import re
import sys
from pathlib import Path
from typing import Any

LIBRARIES = ("bfo_plugins", "bfo_pymoo", "bfo_lab", "pymoo")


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


def digest_of_sources(description: Any, *objects: Any) -> str:
    """Of the files that a description refers to, and those of the objects that are not ours."""
    modules = {type(one).__module__ for one in objects}
    if isinstance(description, str):
        references = re.findall(r"([^,=]+):", description)
        modules |= {Path(r).stem if r.endswith(".py") else r.strip() for r in references}
    own = sorted(name for name in modules if name.split(".")[0] not in LIBRARIES)
    paths = [Path(getattr(sys.modules.get(name), "__file__", None) or "") for name in own]
    code = b"".join(path.read_bytes() for path in paths if path.is_file())
    return hashlib.sha256(code).hexdigest()[:8] if code else ""
