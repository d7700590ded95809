"""What the colony and each search have spent, and what that has gained."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bfo_plugins._problem.space import Array

MAX_STRETCHES = 24  # in an account's history
# A stretch takes results until it is a few longer than a gradient, and a fiftieth of all so far.
BEYOND_A_GRADIENT = 3
STRETCHES_IN_ALL = 50
USUAL_WEIGHT = 0.1  # what a search asks for unless it says otherwise


class Stretch(NamedTuple):
    """Some consecutive evaluations of one account.

    Attributes:
        n_evals: how many.
        violation, f: those of the best among them.
        gain: by how much they lowered the run's best violation, or else its best value. With
            several objectives, the sum of how far their scores were below 0.

    Example:
        >>> from bfo_plugins import Engine
        >>> engine = Engine([(-5, 5)] * 2, seed=1, pop_size=6)
        >>> engine.tell(engine.ask().tickets, [9, 8, 7, 3, 5, 4])
        >>> engine.accounts[0].history
        [Stretch(n_evals=6, violation=0.0, f=3.0, gain=0.0)]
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
        n_asked: how many of its points have been handed out.
        n_evals: how many of them have come back.
        batch_size: the size of its latest batch.
        history: its latest stretches, oldest first. They grow longer as it spends more.
        registered: the name under which it is published, or else ``name``.
        listed_in: the name of the list that brought it, such as "portfolio"; otherwise empty.
        n_improved: how many of its results improved the run's best, or joined its front.
        n_free: how many of its results cost no evaluation: excluded points, and known ones.

    Example:
        >>> from bfo_plugins import Engine
        >>> engine = Engine([(-5, 5)] * 2, "bfoa", pop_size=6, local_search="compass")
        >>> tickets, x = engine.ask()
        >>> [(one.registered, one.n_asked, one.n_evals) for one in engine.accounts]
        [('colony', 6, 0), ('compass', 0, 0)]
    """

    name: str
    any_time: bool = False
    weight: float = 1.0
    due: bool = False
    searching: bool = False
    n_asked: int = 0
    n_evals: int = 0
    batch_size: int = 1
    history: list[Stretch] = field(default_factory=list)
    registered: str = ""
    listed_in: str = ""
    n_improved: int = 0
    n_free: int = 0

    def _enter(self, stretch: Stretch, dim: int) -> None:
        """Add to the history. A last stretch that is still short is extended."""
        full_length = max(dim + BEYOND_A_GRADIENT, self.n_evals // STRETCHES_IN_ALL)
        if self.history and self.history[-1].n_evals < full_length:
            last = self.history.pop()
            violation, f = min((last.violation, last.f), (stretch.violation, stretch.f))
            n_evals = last.n_evals + stretch.n_evals
            stretch = Stretch(n_evals, violation, f, last.gain + stretch.gain)
        self.history.append(stretch)
        del self.history[:-MAX_STRETCHES]


def searches_table(rows: Iterable[tuple[str, int, int]]) -> Array:
    return np.array(list(rows), [("name", object), ("n_evals", int), ("n_improved", int)])
