"""The journal: a text file with a line for each evaluation. docs/limits.md gives its format."""

import codecs
import json
import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import moocore
import numpy as np

from bfo_plugins._problem.axes import text_of
from bfo_plugins._problem.space import Array
from bfo_plugins._running.evaluation import NO_VALUE, OK, Evaluation, plain
from bfo_plugins._running.forking import keep_from_children
from bfo_plugins._running.history import history_of
from bfo_plugins._running.naming import Naming, first_difference
from bfo_plugins._state.evaluations import most_rows, rows_to_keep, violation_of
from bfo_plugins._state.table import Columns

FORMAT = 1
MARK = "bfo_journal"
SYNC_EVERY = 1.0  # seconds; the system has each line at once, and the disk after this long
HEADER_OPENING = f'{{"{MARK}": '
# What an interruption may leave around a line: padding, half a character, an end-of-file mark.
DEBRIS = "\0\ufffd\x1a"
BYTE_ORDER_MARK = "\ufeff"
LOCKED_BYTE = 2**31 - 2  # Windows bars readers from what is locked, so it lies far past the end


class Line(NamedTuple):
    """One evaluation, as the journal has it."""

    steps: list[Any]  # what the engine was asked and told since the line before
    ticket: int | None
    x: Array
    search: str
    violation: float
    evaluation: Evaluation
    is_earlier: bool = False  # the user brought it, and this run did not pay for it
    equalities: Array | None = None  # their values, over the tolerances that the run had then


class Journal:
    """An open journal, which no other run can open until this one is closed.

    Attributes:
        seed: that of the run which began the file.
        lines: those that the file had when it was opened.
    """

    def __init__(
        self, path: Any, problem: dict[str, Any], seed: int, naming: Naming | None
    ) -> None:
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
            cause = header and first_difference(header["problem"], problem, naming)
            if cause:
                raise ValueError(
                    f"The journal {path} is from another problem: {cause}. Choose another file"
                )
        except BaseException:
            self._file.close()
            raise
        self._codec = _codec_of(data)
        self._synced_at = 0.0
        self._tolerances: Array | None = None  # in the latest line that this run has written
        self._before_next = _missing_line_end(data, self._codec)
        if header is None:
            header = {MARK: FORMAT, "problem": problem, "seed": seed}
            with ExitStack() as on_error:
                on_error.callback(self._file.close)
                self._write(header)
                on_error.pop_all()
        self.seed = header["seed"]

    def append(self, line: Line, design: dict[str, Any] | None = None) -> None:
        """A ``design`` is the point in the user's words, for whoever reads the file."""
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
        optional = {
            "design": design and {name: text_of(value) for name, value in design.items()},
            "constraints": one.constraints,
            "extras": one.extras,
            "arrays": list(_names_of_arrays(one.extras or {})),
            "residuals": one.residuals,
            "equalities": line.equalities,
        }
        if line.is_earlier:
            record["earlier"] = True
        for name, value in optional.items():
            if value is not None and len(value):
                record[name] = value
        self._write(record)
        if line.equalities is not None:
            self._tolerances = line.equalities[1]

    def note_tolerances(self, tolerances: float | Array) -> None:
        """Write those of the equalities, if they have changed."""
        if self._tolerances is not None and (self._tolerances != tolerances).any():
            self._tolerances = np.broadcast_to(tolerances, self._tolerances.shape)
            self._write({"tolerances": self._tolerances})

    def close(self) -> None:
        if not self._file.closed:
            with self._file:
                os.fsync(self._file.fileno())

    def _write(self, record: dict[str, Any]) -> None:
        data = self._before_next + (_encoded(record) + "\n").encode(self._codec)
        self._before_next = b""
        while data:
            n_written = self._file.write(data)
            data = data[n_written:]
        if time.time() > self._synced_at + SYNC_EVERY:
            os.fsync(self._file.fileno())
            self._synced_at = time.time()


def read_journal(path: str | Path) -> Array:
    """The evaluations in the journal at ``path``, as a table like ``result.history``.

    The run may still be going on. Of a very long one, it gives the latest rows and the best.

    Example:
        >>> from bfo_plugins import minimize, read_journal
        >>> result = minimize(lambda x: x @ x, [(-1, 1)] * 2, max_evals=10, journal="run.jsonl")
        >>> table = read_journal("run.jsonl")
        >>> len(table)
        10
        >>> table.dtype.names[:5]
        ('x0', 'x1', 'f', 'violation', 'status')
    """
    header, lines = _parse(Path(path).read_bytes(), Path(path))
    if header is None:
        raise ValueError(f"{path} is empty: no run has begun it")
    problem = header["problem"]
    if "tolerances" in header:
        lines = [_judged_by(header["tolerances"], line) for line in lines]
    rows = _latest_and_best(lines, len(problem["bounds"]), problem["n_obj"])
    if "variables" in problem:
        return Naming.of_a_description(problem).table(rows)
    return history_of(rows, problem.get("names"))


def _latest_and_best(lines: list[Line], n_var: int, n_obj: int) -> Columns:
    """Return as many ``lines`` as a record would keep, in its columns."""
    f = np.reshape([line.evaluation.f for line in lines], (-1, n_obj))
    violation = np.array([line.violation for line in lines], dtype=float)
    is_best = np.zeros(len(lines), dtype=bool)
    is_good = (f < np.inf).all(axis=1) & (violation < np.inf)
    is_good &= np.array([not line.is_earlier for line in lines], dtype=bool)
    if len(lines) > most_rows(n_var) and is_good.any():
        is_good &= violation == violation[is_good].min()
        # moocore wants two objectives at the least, and a constant one changes nothing.
        is_best[is_good] = moocore.is_nondominated(np.pad(f[is_good], ((0, 0), (0, 1))))
    rows = rows_to_keep(most_rows(n_var), is_best)
    kept = [lines[row] for row in rows]
    return {
        "x": np.reshape([line.x for line in kept], (-1, n_var)),
        "f": f[rows],
        "violation": violation[rows],
        "search": np.array([line.search for line in kept], dtype=object),
        "details": np.fromiter((line.evaluation.details for line in kept), object, len(kept)),
    }


def _judged_by(tolerances: Array, line: Line) -> Line:
    if line.equalities is None:
        return line
    h, earlier = line.equalities
    no_g = np.empty((1, 0))
    before, now = (violation_of(no_g, h[None], one)[0] for one in (earlier, tolerances))
    return line._replace(violation=line.violation - before + now)


def _missing_line_end(data: bytes, codec: str) -> bytes:
    """What to write first, so that a line which was cut off does not spoil the next."""
    newline = "\n".encode(codec)
    if not data or data.endswith(newline):
        return b""
    padding = bytes(len(data) % len(newline))  # completes half a character of UTF-16
    return padding + newline


def _rows(data: bytes) -> list[str]:
    """The lines of text, whatever their encoding and their line ends."""
    text = data.decode(_codec_of(data), errors="replace").lstrip(BYTE_ORDER_MARK)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return [row.strip().strip(DEBRIS) for row in text.split("\n")]


def _parse(data: bytes, path: Path) -> tuple[dict[str, Any] | None, list[Line]]:
    """The header, if the file has one yet, and the evaluations."""
    header = None
    lines = []
    for number, row in enumerate(_rows(data), 1):
        try:
            record = json.loads(row)
        except (ValueError, RecursionError):
            may_be_header = row.startswith(HEADER_OPENING) or HEADER_OPENING.startswith(row)
            if header is not None or may_be_header:
                continue  # blank, or cut off by an interruption
            record = None
        try:
            if header is None:
                header = _header(record, path)
            elif list(record) == ["tolerances"]:
                header["tolerances"] = _numbers(record["tolerances"])
            else:
                lines.append(_line(record, header["problem"]))
        except (KeyError, TypeError, AssertionError, _DamageError) as error:
            raise ValueError(f"Line {number} of the journal {path} is damaged: {error!r}") from None
    return header, lines


class _DamageError(Exception):
    """A line is valid JSON, but not what a journal holds."""


def _header(record: Any, path: Path) -> dict[str, Any]:
    if not isinstance(record, dict) or MARK not in record:
        raise ValueError(f"{path} is not a journal of bfo-plugins: choose another file")
    if record[MARK] != FORMAT:
        raise ValueError(
            f"The journal {path} has format {record[MARK]!r}, and this release reads format "
            f"{FORMAT}: upgrade bfo-plugins"
        )
    problem = record["problem"]
    types = (type(record["seed"]), type(problem["n_obj"]))
    if types != (int, int) or not len(problem["bounds"]):
        raise _DamageError("the seed, n_obj or the bounds")
    names = problem.get("names")
    if names is not None:
        usable = {name for name in names if type(name) is str and name}
        if type(names) is not list or not len(usable) == len(names) == len(problem["bounds"]):
            raise _DamageError("the names")
    if "variables" in problem:
        try:
            naming = Naming.of_a_description(problem)
        except ValueError as error:
            raise _DamageError(str(error)) from None
        if [axis.name for axis in naming.free] != names:
            raise _DamageError("the variables")
    return record


def _line(record: Any, problem: dict[str, Any]) -> Line:
    x = _numbers(record["x"])
    f = _numbers(record["f"])
    constraints = [None if one is None else _numbers(one) for one in record.get("constraints", ())]
    sizes = len(problem["bounds"]), problem["n_obj"], len(problem["constraints"])
    if (x.size, f.size, len(constraints)) != sizes or not np.isfinite(x).all():
        raise _DamageError("the number of variables, objectives or constraints")
    if "variables" in problem:
        bounds = _numbers(problem["bounds"])
        if ((x < bounds[:, 0]) | (x > bounds[:, 1])).any():
            raise _DamageError("a variable is out of its range")
    status = str(record["status"])
    started, seconds = _numbers([record["started"], record["seconds"]]).tolist()
    evaluation = Evaluation(
        f.item() if f.size == 1 else f,
        constraints,
        started,
        seconds,
        failure="" if status in (OK, NO_VALUE) else status,
        extras=_decoded(dict(record.get("extras", {})), list(record.get("arrays", ()))),
        residuals=_numbers(record["residuals"]) if "residuals" in record else None,
    )
    ticket = record["ticket"] if type(record["ticket"]) is int else None
    violation = _numbers(record["violation"]).item()
    steps, search = list(record["steps"]), str(record["search"])
    equalities = _numbers(record["equalities"]) if "equalities" in record else None
    if equalities is not None and (equalities.ndim != 2 or len(equalities) != 2):
        raise _DamageError("the equalities")
    return Line(steps, ticket, x, search, violation, evaluation, "earlier" in record, equalities)


def _numbers(values: Any) -> Array:
    try:
        return np.array(values, dtype=float)  # which reads "nan" and "inf" too
    except (ValueError, OverflowError) as error:
        raise _DamageError(str(error)) from None


def _encoded(record: Any) -> str:
    return json.dumps(_finite(plain(record)))


def _finite(value: Any) -> Any:
    """With NaN and infinity as text, since strict JSON has neither."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value


def _names_of_arrays(extras: dict[str, Any]) -> Iterator[str]:
    for name, value in extras.items():
        if isinstance(value, dict):
            yield from _names_of_arrays(value)
        elif isinstance(value, np.ndarray) and not np.iscomplexobj(value):  # JSON has those as text
            yield name


def _decoded(value: Any, arrays: list[str], name: str = "") -> Any:
    """With NaN and infinity as numbers again, and the lists that are named as ``arrays``."""
    if isinstance(value, dict):
        return {key: _decoded(item, arrays, key) for key, item in value.items()}
    if isinstance(value, list) and name in arrays:
        array = np.array(value, dtype=object)
        has_only_whole_numbers = all(isinstance(item, int) for item in array.flat)
        return np.array(value) if has_only_whole_numbers else _numbers(value)
    return float(value) if value in ("nan", "inf", "-inf") else value


def _codec_of(data: bytes) -> str:
    """An editor on Windows may have saved it as UTF-16."""
    marks = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
    return marks.get(data[:2], "utf-8")


def _lock(file: Any, path: Path) -> None:
    """The system lifts the lock when this process ends, however it ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(LOCKED_BYTE)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise ValueError(f"The journal {path} is in use by another running process") from None
    except OSError:  # some network file systems have no locks
        return
    keep_from_children(file)  # or a process that the user forks would hold the lock too
