"""The journal: a text file with a line for each evaluation. docs/limits.md gives its format."""

import codecs
import json
import math
import os
import sys
import time
import weakref
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bfo_plugins._running.evaluation import NO_VALUE, OK, Evaluation, plain
from bfo_plugins._running.history import History
from bfo_plugins._running.objective import Values
from bfo_plugins._state.space import Array

FORMAT = 1
MARK = "bfo_journal"
SYNC_EVERY = 1.0  # seconds; the system has each line at once, and the disk after this long


class Line(NamedTuple):
    steps: list[Any]  # what the engine was asked and told since the line before
    ticket: int | None
    x: Array
    search: str
    violation: float
    evaluation: Evaluation


class Journal:
    """An open journal, which no other run can open until this one is closed.

    Attributes:
        seed: that of the run which began the file.
        lines: those that the file had when it was opened.
    """

    def __init__(self, path: Any, problem: dict[str, Any], seed: int) -> None:
        self.path = Path(path)
        try:
            self._file = self.path.open("a+b", buffering=0)
        except OSError as error:
            raise ValueError(f"The journal {path} cannot be written: {error.strerror}") from None
        try:
            _lock(self._file, self.path)
            self._file.seek(0)
            data = self._file.read()
            header, self.lines = _parse(data, self.path)
            problem = json.loads(_encoded(problem))
            if header is not None:
                _refuse_another(self.path, header["problem"], problem)
        except BaseException:
            self._file.close()
            raise
        self._codec, self._synced_at = _codec_of(data), 0.0
        # A line that was cut off stays, and the next begins on its own.
        newline = "\n".encode(self._codec)
        is_whole = not data or data.endswith(newline)
        self._before_next = b"" if is_whole else b"\0" * (len(data) % len(newline)) + newline
        self.seed = seed if header is None else header["seed"]
        if header is None:
            self._write({MARK: FORMAT, "problem": problem, "seed": seed})

    def append(self, line: Line) -> None:
        one = line.evaluation
        has_value = np.all(one.f < np.inf) and line.violation < np.inf
        record = {
            "x": line.x,
            "f": one.f,
            "violation": line.violation,
            "status": one.failure or (OK if has_value else NO_VALUE),
            "started": one.started,
            "seconds": round(one.seconds, 6),
            "search": line.search,
            "ticket": line.ticket,
            "steps": line.steps,
        }
        further = {"constraints": one.constraints, "extras": one.extras, "residuals": one.residuals}
        self._write(record | {k: v for k, v in further.items() if v is not None and len(v)})

    def close(self) -> None:
        if not self._file.closed:
            os.fsync(self._file.fileno())
            self._file.close()

    def _write(self, record: dict[str, Any]) -> None:
        data = self._before_next + (_encoded(record) + "\n").encode(self._codec)
        self._before_next = b""
        while data:
            data = data[self._file.write(data) :]
        if time.time() > self._synced_at + SYNC_EVERY:
            os.fsync(self._file.fileno())
            self._synced_at = time.time()


def read_journal(path: str | Path) -> Array:
    """The evaluations in the journal at ``path``, as a table like ``result.history``.

    The run may still be going on. Of a very long one, it gives the latest rows as a result does.
    """
    header, lines = _parse(Path(path).read_bytes(), Path(path))
    if header is None:
        raise ValueError(f"{path} is empty: no run has begun it")
    history = History(len(header["problem"]["bounds"]), header["problem"]["n_obj"], 0.0)
    for line in lines:
        values = Values(np.array([line.evaluation.f]), np.array([[line.violation]]))
        history.add(line.x[None], values, [line.search], [line.evaluation])
    return history.table()


def _parse(data: bytes, path: Path) -> tuple[dict[str, Any] | None, list[Line]]:
    text = data.decode(_codec_of(data), errors="replace").lstrip("\ufeff")
    header, lines = None, []
    for number, row in enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1):
        row = row.strip().strip("\0\ufffd\x1a")
        try:
            record = json.loads(row)
        except (ValueError, RecursionError):
            opening = f'{{"{MARK}": '
            if header is not None or row.startswith(opening) or opening.startswith(row):
                continue  # blank, or cut off by an interruption
            record = None
        try:
            if header is None:
                header = _header(record, path)
            else:
                lines.append(_line(record, header["problem"]))
        except (KeyError, TypeError, AssertionError, _DamageError) as error:
            raise ValueError(f"Line {number} of the journal {path} is damaged: {error!r}") from None
    return header, lines


class _DamageError(Exception):
    pass


def _header(record: Any, path: Path) -> dict[str, Any]:
    if not isinstance(record, dict) or MARK not in record:
        raise ValueError(f"{path} is not a journal of bfo-plugins: choose another file")
    if record[MARK] != FORMAT:
        raise ValueError(
            f"The journal {path} has format {record[MARK]!r}, and this release reads format "
            f"{FORMAT}: upgrade bfo-plugins"
        )
    problem = record["problem"]
    if not (type(record["seed"]) is type(problem["n_obj"]) is int and len(problem["bounds"])):
        raise _DamageError("the seed, n_obj or the bounds")
    return record


def _line(record: Any, problem: dict[str, Any]) -> Line:
    x, f = _numbers(record["x"]), _numbers(record["f"])
    limits = [None if one is None else _numbers(one) for one in record.get("constraints", ())]
    sizes = len(problem["bounds"]), problem["n_obj"], len(problem["constraints"])
    if (x.size, f.size, len(limits)) != sizes or not np.isfinite(x).all():
        raise _DamageError("the number of variables, objectives or constraints")
    status = str(record["status"])
    started, seconds = _numbers([record["started"], record["seconds"]]).tolist()
    evaluation = Evaluation(
        f.item() if f.size == 1 else f,
        limits,
        started,
        seconds,
        failure="" if status in (OK, NO_VALUE) else status,
        extras=_decoded(dict(record.get("extras", {}))),
        residuals=_numbers(record["residuals"]) if "residuals" in record else None,
    )
    ticket = record["ticket"] if type(record["ticket"]) is int else None
    violation = _numbers(record["violation"]).item()
    return Line(list(record["steps"]), ticket, x, str(record["search"]), violation, evaluation)


def _numbers(values: Any) -> Array:
    try:
        return np.array(values, dtype=float)  # which reads "nan" and "inf" too
    except (ValueError, OverflowError) as error:
        raise _DamageError(str(error)) from None


def _encoded(record: Any) -> str:
    """Strict JSON, which has no NaN or infinity: those become text."""

    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list):
            return [finite(item) for item in value]
        return str(value) if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(finite(plain(record)))


def _decoded(extras: dict[str, Any]) -> dict[str, Any]:
    return {k: float(v) if v in ("nan", "inf", "-inf") else v for k, v in extras.items()}


def _codec_of(data: bytes) -> str:
    """An editor on Windows may have saved it as UTF-16."""
    marks = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
    return marks.get(data[:2], "utf-8")


def _refuse_another(path: Path, theirs: dict[str, Any], ours: dict[str, Any]) -> None:
    for name in dict.fromkeys([*ours, *theirs]):
        if theirs.get(name) != ours.get(name):
            raise ValueError(
                f"The journal {path} is from another problem: it has {name} "
                f"{theirs.get(name)!r:.200}, and this run has {ours.get(name)!r:.200}. Choose "
                "another file"
            )


_locked: "weakref.WeakSet[Any]" = weakref.WeakSet()


def _lock(file: Any, path: Path) -> None:
    """The system lifts the lock when this process ends, however it ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(2**31 - 2)  # a byte that no reader needs
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise ValueError(f"The journal {path} is in use by another running process") from None
    except OSError:  # some network file systems have no locks
        return
    _locked.add(file)


def _let_go_in_a_child() -> None:
    for file in _locked:
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go_in_a_child)
