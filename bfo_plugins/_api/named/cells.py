"""The cells of a table that people have typed: blanks, numbers and labels."""

import math
import re
import unicodedata
from numbers import Number
from typing import Any

from bfo_plugins._problem.axes import text_of
from bfo_plugins._problem.variables import as_python, index_of

NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.ASCII)
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b"))  # a byte order mark, and a space of no width
MINUS = "\u2212"
SAME_NUMBER = 1e-7  # relative: a table may have held it in single precision
# pandas reads these as missing, even where they are labels.
TAKEN_FOR_MISSING = ("none", "na", "n/a", "null", "nan")


class CellError(Exception):
    """Its text completes a sentence that begins with the cell."""


def tidied(text: Any) -> str:
    """Without stray spaces, and in one letter case."""
    text = unicodedata.normalize("NFC", str(text)).translate(INVISIBLE)
    return " ".join(text.split()).casefold()


def is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return tidied(cell) in ("", "nan")
    is_missing = cell is None or type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant")
    return is_missing or (isinstance(cell, Number) and cell != cell)


def number_in(cell: Any) -> float:
    cell = as_python(cell)
    if isinstance(cell, str):
        text = tidied(cell).replace(MINUS, "-")
        if NUMBER.fullmatch(text):
            return float(text)
        if NUMBER.fullmatch(text.replace(",", "")):
            raise CellError("is ambiguous: write a number with a decimal point, and no comma")
    elif isinstance(cell, Number) and not isinstance(cell, complex):
        return float(cell)  # type: ignore[arg-type]
    raise CellError("is not a number")


def place_among(cell: Any, labels: tuple[Any, ...]) -> int:
    """That of the label which it is, or else of the only one that it looks like."""
    exact = index_of(cell, labels)
    if exact is not None:
        return exact
    if is_blank(cell) and not isinstance(cell, str):
        alike = [i for i, one in enumerate(labels) if tidied(one) in ("", *TAKEN_FOR_MISSING)]
    else:
        texts = [str(text_of(label)) for label in labels]
        alike = [i for i, text in enumerate(texts) if text == str(cell).strip()]
        alike = alike or [i for i, text in enumerate(texts) if tidied(text) == tidied(cell)]
        alike = alike or [i for i, label in enumerate(labels) if tidied(label) == tidied(cell)]
        alike = alike or [i for i, label in enumerate(labels) if _is_the_same_number(cell, label)]
    if is_blank(cell) and not alike:
        alike = [i for i, label in enumerate(labels) if label is None]
    if len(alike) == 1:
        return alike[0]
    names = ", ".join(repr(text_of(labels[i])) for i in alike or range(len(labels)))
    raise CellError(f"could be any of {names}" if alike else f"is none of the labels {names:.300}")


def _is_the_same_number(cell: Any, label: Any) -> bool:
    try:
        ours, theirs = number_in(label), number_in(cell)
    except CellError:
        return False
    return math.isclose(ours, theirs, rel_tol=0 if ours.is_integer() else SAME_NUMBER)
