"""Users' values as floats, with nothing misread in silence."""

from functools import lru_cache
from typing import Any

import numpy as np

from bfo_plugins._problem.scales import Array

PLAIN_NUMBERS = {float, int, np.float64}


def real_values(name: str, values: Any) -> Array:
    """``values`` as an array of floats, with NaN for those that mark a failed evaluation.

    Those are None, a masked value, pandas' NA, and a complex number that is not real. Text is
    refused, in an error that says ``name``.

    Example:
        >>> from bfo_plugins.toolkit import real_values
        >>> real_values("f", [1, None, 2 + 0j, 1j]).tolist()
        [1.0, nan, 2.0, nan]
        >>> real_values("f", "1.5")
        Traceback (most recent call last):
        ValueError: f must be real numbers: '1.5' is not a number
    """
    if type(values) is np.ndarray and values.dtype.kind == "f":
        return values.astype(float, copy=False)
    try:
        return _converted(values)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers: {error}") from None


def _converted(values: Any) -> Array:
    if isinstance(values, list | tuple) and not set(map(type, values)) <= PLAIN_NUMBERS:
        # Item by item, since numpy would drop the masks of masked values in a list.
        return np.array([_converted(value) for value in values])
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, _converted(values.data))
    array = np.asarray(values)
    if array.dtype.kind == "c":  # complex
        return np.where(array.imag == 0, array.real, np.nan)
    if array.dtype.kind == "O":  # Python objects
        return np.array([_item(item) for item in array.flat]).reshape(array.shape)
    if array.dtype.kind not in "biuf":  # booleans, integers and floats
        raise ValueError(f"{values!r:.60} is not a number")
    return array.astype(float)


def _item(item: Any) -> float:
    if item is None or type(item).__name__ in ("NAType", "NaTType"):  # pandas' missing values
        return np.nan
    if isinstance(item, str | bytes | complex | np.ndarray | np.generic):
        return _converted(item).item()
    try:
        return float(item)
    except OverflowError:  # a whole number beyond floating point
        return np.inf if item > 0 else -np.inf


def key_of(point: Array) -> bytes:
    """Equal for equal points, so that they can be looked up."""
    return (point + 0.0).tobytes()  # the sum turns whole numbers into floats, and -0.0 into 0.0


def keys_of(x: Array) -> list[int]:
    """Return a hash of each row of ``x``, with 64 bits, which is the same in every process."""
    bits = np.add(x, 0.0, dtype=float).view(np.uint64)
    # Whole numbers differ only in their highest bits, most of which a product would lose.
    bits ^= bits >> np.uint64(47)
    return bits.dot(_multipliers(bits.shape[1])).tolist()


@lru_cache(maxsize=8)
def _multipliers(n: int) -> Array:
    return np.random.default_rng(0).integers(2**63, size=n, dtype=np.uint64) * np.uint64(
        2
    ) + np.uint64(1)


def as_list(given: Any) -> list[Any]:
    """Users may give one item, several, or None."""
    if isinstance(given, list | tuple | set):
        return list(given)
    return [] if given is None else [given]


def dense(matrix: Any) -> Array:
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix, float)
