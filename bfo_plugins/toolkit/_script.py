"""The user's script, and how a new process gets what that sets up at its top."""

import ast
import sys
import threading
import traceback
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

IMPORTED = "__mp_main__"  # multiprocessing's name for the script in a worker


class Script(NamedTuple):
    """A script's text is read once, since its file may be edited during a long run."""

    path: str
    source: bytes
    package: str | None


def script_variables() -> dict[str, Any]:
    """Return the globals of the script's functions.

    In a worker that multiprocessing has spawned, ``__main__`` holds only a copy of those.
    """
    variables = vars(sys.modules["__main__"])
    if variables["__name__"] == IMPORTED:
        for value in list(variables.values()):
            if isinstance(value, FunctionType) and value.__globals__.get("__name__") == IMPORTED:
                return value.__globals__
    return variables


def importable_script() -> Script | None:
    """Return the script, unless there is none, or importing it would start this run again."""
    variables = script_variables()
    try:
        script = Script(
            variables["__file__"],
            Path(variables["__file__"]).read_bytes(),
            variables["__package__"],
        )
        statements = ast.parse(script.source).body
    except (KeyError, OSError, SyntaxError, ValueError):  # a notebook, standard input, bytecode
        return None
    if variables["__name__"] == IMPORTED:
        return script
    line = _present_line(variables)
    for statement in statements:
        is_a_guard = isinstance(statement, ast.If) and "__main__" in ast.unparse(statement.test)
        if is_a_guard and statement.lineno <= line <= (statement.end_lineno or 0):
            return script
    return None


def _present_line(variables: dict[str, Any]) -> int:
    """Return the line of the script's top level that is being run, or 0 if it has ended."""
    innermost = sys._current_frames().get(threading.main_thread().ident or 0)
    stack = traceback.walk_stack(innermost) if innermost else ()
    return next((line for frame, line in stack if _is_the_top_level(frame, variables)), 0)


def _is_the_top_level(frame: Any, variables: dict[str, Any]) -> bool:
    return frame.f_globals is variables and frame.f_code.co_name == "<module>"


def become_the_script(script: Script | None) -> None:
    """Give this process a new ``__main__``, in which the ``script`` has run without its guard."""
    main = sys.modules["__main__"] = sys.modules[IMPORTED] = ModuleType(IMPORTED)
    if script is not None:
        main.__file__ = script.path
        main.__package__ = script.package
        exec(compile(script.source, script.path, "exec"), vars(main))
