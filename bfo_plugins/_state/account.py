"""What the colony and each search have spent, and what that has gained."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bfo_plugins._state.space import Array

HISTORY = 24
USUAL_WEIGHT = 0.1  # what a search asks for unless it says otherwise


class Stretch(NamedTuple):
    """Some consecutive evaluations of one account.

    Attributes:
        n_evals: how many.
        violation, f: those of the best among them.
        gain: by how much they lowered the run's best violation, or else its best value. With
            several objectives, the sum of how far their scores were below 0.
    """

    n_evals: int
    violation: float
    f: float
    gain: float


@dataclass
class Account:
    """The record of the colony or of one search, which the engine keeps for ``bfo_share``.

    Attributes:
        name: "colony", or the search's class.
        any_time: it implements ``bfo_suitability``, and so can start at any time.
        weight: the share that it asks for now, where the colony's is 1; 0 if it has nothing to do.
        due: it has not been called since the latest chemotactic step.
        searching: it is in the middle of a search.
        n_idle: for how many decisions in a row it has asked for nothing.
        n_asked: how many of its points have been handed out.
        n_evals: how many of them have come back.
        batch_size: the size of its latest batch.
        history: its latest stretches, oldest first. They grow longer as it spends more.
        registered: the name under which it is published, or else ``name``.
        listed_in: the name of the list that brought it, such as "portfolio"; otherwise empty.
        n_improved: how many of its results improved the run's best, or joined its front.
        n_free: how many of its results cost no evaluation: excluded points, and known ones.
    """

    name: str
    any_time: bool = False
    weight: float = 1.0
    due: bool = False
    searching: bool = False
    n_idle: int = 0
    n_asked: int = 0
    n_evals: int = 0
    batch_size: int = 1
    history: list[Stretch] = field(default_factory=list)
    registered: str = ""
    listed_in: str = ""
    n_improved: int = 0
    n_free: int = 0

    def _enter(self, stretch: Stretch, least: int) -> None:
        if self.history and self.history[-1].n_evals < max(least, self.n_evals // 50):
            last = self.history.pop()
            violation, f = min(last[1:3], stretch[1:3])
            stretch = Stretch(
                last.n_evals + stretch.n_evals, violation, f, last.gain + stretch.gain
            )
        self.history.append(stretch)
        del self.history[:-HISTORY]


def searches_table(rows: Iterable[tuple[str, int, int]]) -> Array:
    return np.array(list(rows), [("name", object), ("n_evals", int), ("n_improved", int)])
