"""A preset: a mechanism for each slot, and their numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bfo_plugins._formats import State, opened, stamped


@dataclass(frozen=True, kw_only=True)
class Preset:
    """A named algorithm, as data.

    Attributes:
        description: one line, for ``bfo list``.
        slots: for each slot, a mechanism's name, a pair of the name and its parameters, or a list
            of those. A slot that is left out holds the plain choice: a uniform start, random
            tumbles, a fixed step, greedy moves, the feasibility rules, and taking turns.
        pop_size: the colony's size; None makes it grow with the logarithm of the dimension.
        base: the name of a preset that this one changes, and otherwise follows. It keeps that
            one's plugins and companions, and any of its three flags that is on.
        plugins: further plugins, or names of searches, as in ``Preset(base="forager",
            plugins=[Mine()])``.
        stretch: give the lower decades of a wide positive range half of its axis, unless there are
            constraints, which that would bend.
        survey: where the bounds are open or far wider than the guess, let the guess set a
            variable's scale, and spend the first evaluations on correcting that.
        reuse: answer a point that has been evaluated before from the record, unless the values are
            noisy or a search repeats it on purpose.
        companions: names of searches that join whichever searches a run is given, if it has any.

    Example:
        >>> from bfo_plugins import Preset, minimize
        >>> slots = {"direction": "levy", "swim": ("limited", {"n_swim": 2})}
        >>> mine = Preset(slots=slots, pop_size=6)
        >>> result = minimize(lambda x: x @ x, [(-1, 1)] * 2, preset=mine, max_evals=100, seed=1)
        >>> len(result.engine.run.colony)
        6
    """

    description: str = ""
    slots: Mapping[str, Any] = field(default_factory=dict)
    pop_size: int | None = None
    base: str | None = None
    plugins: Sequence[Any] = ()
    stretch: bool = False
    survey: bool = False
    reuse: bool = False
    companions: Sequence[str] = ()

    def __getstate__(self) -> State:
        return stamped(vars(self))

    def __setstate__(self, state: State) -> None:
        vars(self).update(opened("preset", state))
