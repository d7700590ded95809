"""The user's script, and how a new process gets what that sets up at its top."""

import ast
import os
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

IMPORTED = "__mp_main__"  # multiprocessing's name for the script in a worker
SCRIPT_NAMES = ("__main__", IMPORTED)
STOPPED = (
    "A worker has run your script only in part, since {}. Put what must happen once, and each "
    'run, under `if __name__ == "__main__":`'
)


class Script(NamedTuple):
    """A script's text is read once for each pool, since its file may be edited during a long run.

    Attributes:
        touched: the variables that the guarded part has so far set, or called a method of.
    """

    path: str
    source: bytes
    package: str | None
    touched: frozenset[str] = frozenset()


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
    """Return the script if the line that it is running stands under its ``__main__`` guard.

    To import any other would start this run again.
    """
    variables = script_variables()
    try:
        path = variables["__file__"]
        script = Script(path, Path(path).read_bytes(), variables["__package__"])
        statements = ast.parse(script.source).body
    except (KeyError, OSError, SyntaxError, ValueError):  # a notebook, standard input, bytecode
        return None
    if variables["__name__"] == IMPORTED:
        return script
    line = _present_line(variables)
    for statement in statements:
        is_a_guard = isinstance(statement, ast.If) and "__main__" in ast.unparse(statement.test)
        if is_a_guard and statement.lineno <= line <= (statement.end_lineno or 0):
            return script._replace(touched=frozenset(_names_touched(statement, line)))
    return None


def _present_line(variables: dict[str, Any]) -> int:
    """Return the line of the script's top level that is being run, or 0 if it has ended."""
    innermost = sys._current_frames().get(threading.main_thread().ident or 0)
    for frame, line in traceback.walk_stack(innermost) if innermost else ():
        if frame.f_globals is variables and frame.f_code.co_name == "<module>":
            return line
    return 0


def _names_touched(node: ast.AST, before_line: int) -> Iterator[str]:
    if getattr(node, "lineno", 0) >= before_line or isinstance(node, ast.Lambda | ast.FunctionDef):
        return
    match node:
        case ast.Name(name, ast.Store()) | ast.Attribute(ast.Name(name), _, ast.Store()):
            yield name
        case ast.Call(ast.Attribute(ast.Name(name))):
            yield name
    for child in ast.iter_child_nodes(node):
        yield from _names_touched(child, before_line)


def become_the_script(script: Script | None) -> None:
    """Give this process a new ``__main__``, in which the ``script`` has run without its guard.

    It is run only until it fails or would destroy a file, since a copy seldom needs the rest.
    """
    main = sys.modules["__main__"] = sys.modules[IMPORTED] = ModuleType(IMPORTED)
    if script is None:
        return
    main.__file__ = script.path
    main.__package__ = script.package
    folder = os.getcwd()
    protector = _Protector()
    sys.addaudithook(protector)
    try:
        exec(compile(script.source, script.path, "exec"), vars(main))
    except (Exception, _WouldDestroy) as error:
        protector.is_on = False
        cause = error if isinstance(error, _WouldDestroy) else f"it raised {error!r}"
        warnings.warn(STOPPED.format(cause), RuntimeWarning, stacklevel=1)
    protector.is_on = False  # an audit hook cannot be removed
    os.chdir(folder)


class _WouldDestroy(BaseException):
    """It is no ``Exception``, so that the script does not catch it."""


class _Protector:
    """An audit hook that keeps the script's second run from undoing what the first has written."""

    def __init__(self) -> None:
        self.is_on = True
        self._own: set[str] = set()  # such as a library's temporary files

    def __call__(self, event: str, arguments: tuple[Any, ...]) -> None:
        is_watched = event in ("open", "os.mkdir", "os.remove", "os.rename", "shutil.rmtree")
        if not (self.is_on and is_watched) or isinstance(arguments[0], int):
            return
        path = os.path.abspath(os.fsdecode(arguments[0]))
        if event == "os.rename" and path in self._own and not os.path.exists(arguments[1]):
            self._own.add(os.path.abspath(os.fsdecode(arguments[1])))
        if not (os.path.isfile(path) or os.path.isdir(path)):
            self._own.add(path)
            return
        destroys = arguments[2] & os.O_TRUNC if event == "open" else event != "os.mkdir"
        if destroys and path not in self._own:
            raise _WouldDestroy(f"it would overwrite, rename or delete {path}")
