"""Users' values as floats, with nothing misread in silence."""

from typing import Any

import numpy as np

from bfo_plugins._state.scales import Array


def real_values(name: str, values: Any) -> Array:
    """``values`` as an array of floats, with NaN for those that mark a failed evaluation.

    Those are None, a masked value, pandas' NA, and a complex number that is not real. Text is
    refused, in an error that says ``name``.
    """
    if type(values) is np.ndarray and values.dtype.kind == "f":
        return values.astype(float, copy=False)
    try:
        return _converted(values)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers: {error}") from None


def _converted(values: Any) -> Array:
    if isinstance(values, list | tuple) and not {*map(type, values)} <= {float, int, np.float64}:
        return np.array([_converted(value) for value in values])  # or numpy would drop the masks
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, _converted(values.data))
    array = np.asarray(values)
    if array.dtype.kind == "c":
        return np.where(array.imag == 0, array.real, np.nan)
    if array.dtype.kind == "O":
        return np.array([_item(item) for item in array.flat]).reshape(array.shape)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{values!r:.60} is not a number")
    return array.astype(float)


def _item(item: Any) -> float:
    if item is None or type(item).__name__ in ("NAType", "NaTType"):
        return np.nan
    if isinstance(item, str | bytes | complex | np.ndarray | np.generic):
        return _converted(item).item()
    try:
        return float(item)
    except OverflowError:  # a whole number beyond floating point
        return np.inf if item > 0 else -np.inf
