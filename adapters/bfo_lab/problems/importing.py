"""The user's own objects, named on the command line, and a digest of the code behind them."""

import ast
import hashlib
import importlib
import os
import re
import site
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

LIBRARIES = ("bfo_plugins", "bfo_pymoo", "bfo_optuna", "bfo_lab", "pymoo")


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
    """Of the files behind a description and these objects, and the user's files they import."""
    names = {type(one).__module__ for one in objects}
    if isinstance(description, str):
        references = re.findall(r"([^,=+\[]+):", description)
        names |= {Path(r).stem if r.endswith(".py") else r.strip() for r in references}
    todo = [file for name in names if (file := _file_of(name))]
    contents: dict[Path, bytes] = {}
    while todo:
        if (path := todo.pop()) not in contents:
            contents[path] = path.read_bytes()
            todo += [file for file in _imports(path, contents[path]) if not _is_installed(file)]
    code = b"".join(sorted(contents.values()))
    return hashlib.sha256(code).hexdigest()[:8] if code else ""


def _file_of(name: str) -> Path | None:
    path = Path(getattr(sys.modules.get(name), "__file__", None) or "")
    return path if path.is_file() and name.split(".")[0] not in LIBRARIES else None


def _is_installed(path: Path) -> bool:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return any(path.is_relative_to(folder) for folder in folders)


def _imports(path: Path, source: bytes) -> Iterator[Path]:
    """The files that this one's import statements name, wherever they stand, or that it holds."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):  # compiled code
        return
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            package, level = getattr(node, "module", None) or "", getattr(node, "level", 0)
            folders = path.parents[level - 1 : level] if level else [path.parent, *sys.path]
            for alias in node.names:
                yield from _files_of(f"{package}.{alias.name}".strip(".").split("."), folders)
    for module in list(sys.modules.values()):
        if type(module) is ModuleType and vars(module).get("__file__") == str(path):
            held = [value for value in vars(module).values() if type(value) is ModuleType]
            yield from filter(None, (_file_of(one.__name__) for one in held))


def _files_of(parts: list[str], folders: Any) -> Iterator[Path]:
    for folder in () if parts[0] in LIBRARIES else folders:
        for depth in range(1, len(parts) + 1):
            stem = Path(folder, *parts[:depth]).absolute()
            yield from filter(Path.is_file, (stem.with_suffix(".py"), stem / "__init__.py"))
