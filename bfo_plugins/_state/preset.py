"""A preset: a mechanism for each slot, and their numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Preset:
    """A named algorithm, as data.

    Attributes:
        description: one line, for ``bfo list``.
        slots: for each slot, a mechanism's name, a pair of the name and its parameters, or a list
            of those. A slot that is left out holds the plain choice: a uniform start, random
            tumbles, a fixed step, greedy moves, the feasibility rules, and taking turns.
        pop_size: the colony's size; None makes it grow with the logarithm of the dimension.
    """

    description: str = ""
    slots: Mapping[str, Any] = field(default_factory=dict)
    pop_size: int | None = None
