"""Files that a forked process must not keep open, since their closing means something."""

import contextlib
import os
import weakref
from typing import Any

_files: "weakref.WeakSet[Any]" = weakref.WeakSet()


def keep_from_children(file: Any) -> None:
    """Close ``file`` in every process that is forked from this one. It must have no buffer."""
    _files.add(file)


def _close_in_the_child() -> None:
    for file in _files:
        with contextlib.suppress(OSError):  # another thread was just closing it
            file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_in_the_child)
