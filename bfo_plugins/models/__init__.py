"""Numerical methods that several searches share. They take arrays, and know nothing of hooks."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
