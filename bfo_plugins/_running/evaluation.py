"""What one evaluation gave, in a form that can cross between processes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bfo_plugins._state.evaluations import Details
from bfo_plugins.toolkit._raised import Raised

# The status of an evaluation, unless its `failure` says more.
OK = "ok"
NO_VALUE = "failed: no finite value"
ERROR = "error: "  # and then the exception
EARLIER = "earlier"  # in place of a search, for a result that the user has brought

MAX_FAILURE_LENGTH = 1000  # characters


class Evaluation(NamedTuple):
    """The result of calling the objective and the constraints at one point."""

    f: Any  # a number, or an array with several objectives; NaN if it failed
    constraints: Any = ()  # each one's values, or None where it failed
    started: float = np.nan  # seconds since 1970
    seconds: float = np.nan
    failure: str = ""  # why it counts as failed, if not just by its values
    extras: dict[str, Any] | None = None
    residuals: Any = None
    raised: Raised | None = None  # without a `failure`, this ends the run

    @property
    def details(self) -> Details:
        """What the record keeps of it beside the values."""
        return self[2:6]


def failure_text(error: BaseException) -> str:
    return f"{ERROR}{type(error).__name__}: {error}"[:MAX_FAILURE_LENGTH]


def plain(value: Any, *, keeps_arrays: bool = False) -> Any:
    """A user's value as numbers, text, lists and dictionaries; and copies of arrays of numbers."""
    if (
        keeps_arrays
        and isinstance(value, np.ndarray)
        and value.ndim
        and value.dtype.kind in "biufc"
    ):
        return value.copy()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item, keeps_arrays=keeps_arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, keeps_arrays=keeps_arrays) for item in value]
    if value is None or type(value) in (bool, int, float, str):
        return value
    return str(value)
