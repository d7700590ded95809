"""What ``optimize`` and ``suggest`` share: the problem as the user states it, and its space."""

from typing import Any

import numpy as np

from bfo_plugins._api.driver import new_space
from bfo_plugins._api.named.goals import limits_of, objectives_of
from bfo_plugins._api.named.rules import Rules
from bfo_plugins._assembly.recipe import Recipe
from bfo_plugins._problem.axes import axes_of
from bfo_plugins._problem.linear_rules import MAX_VARIABLES
from bfo_plugins._problem.rules import can_be_kept, refuse_undecided_rules, with_rules
from bfo_plugins._problem.space import Array, Space
from bfo_plugins._running.naming import Naming

RARE_BEYOND = 200  # draws; a run then starts from the allowed one, which it might not find again

# For the keywords of `minimize` that say what the problem is.
ADVICE = {
    **dict.fromkeys(("bounds", "integrality", "log"), "say that in the variables"),
    **dict.fromkeys(("x0", "init"), "give the variables a guess, as in Real(0, 1, guess=0.3)"),
    "f0": "give a table of the results that you have",
    "constraints": "give limits on outputs, or rules on variables",
    "n_obj": "name several outputs in minimize and maximize",
    "vectorized": "the function takes one design; give workers to evaluate several at once",
    "minimise": "write minimize",
    "maximise": "write maximize",
}


class Problem:
    """The checked arguments.

    Attributes:
        wanted: the names of the objectives, and of the other outputs that have limits.
        guess: the coordinates to try first; None if no variable has a guess.
    """

    def __init__(
        self, variables: Any, minimize: Any, maximize: Any, limits: Any, rules: Any
    ) -> None:
        self.naming = Naming(axes_of(variables), objectives_of(minimize, maximize))
        self.limits = limits_of(limits)
        self.rules = Rules(rules, self.naming)
        self.wanted = list(dict.fromkeys([*self.naming.objectives, *self.limits]))
        free = self.naming.free
        self.guess = None
        if any(axis.guess is not None for axis in free):
            self.guess = np.array([axis.start for axis in free], dtype=float)

    def space(self, recipe: Recipe) -> Space:
        """It raises a ``ValueError`` if nothing can keep the linear rules."""
        free = self.naming.free
        linear = self.rules.linear
        if linear and len(free) > MAX_VARIABLES:
            raise ValueError(f"With a LinearRule, the limit is {MAX_VARIABLES} variables")
        logarithmic = [axis.log for axis in free]
        space = new_space(
            recipe,
            [axis.bounds for axis in free],
            [axis.is_whole for axis in free],
            logarithmic if any(logarithmic) else None,
            self.guess,
            [*self.limits, *linear.values()],
            categorical=[axis.kind == "choice" for axis in free],
            labels={i: axis.labels for i, axis in enumerate(free) if axis.kind == "choice"},
        )
        if can_be_kept(space):
            return space
        refuse_undecided_rules(space)
        alone = [i for i, one in linear.items() if not can_be_kept(with_rules(space, one))]
        which = f"rules[{alone[0]}]" if alone else "all the linear rules at once"
        raise ValueError(f"No design can keep {which}, with the variables' ranges and steps")

    def guessed_starts(self, space: Space) -> Array:
        """Return the guess as one row, or no rows if there is none."""
        if self.guess is None:
            return np.empty((0, space.n_var))
        return space.starts("The guess", self.guess)

    def starts(self, space: Space, measured: Array) -> Array:
        """The points to evaluate first, given the allowed ones that are ``measured`` already.

        It raises a ``ValueError`` if the functions among the rules seem to allow none.
        """
        starts = self.guessed_starts(space)
        if not self.rules.predicates or len(measured) or self.rules.allows(starts).any():
            return starts
        allowed, n_refused = self.rules.first_allowed(space)
        return np.vstack([starts, allowed]) if n_refused > RARE_BEYOND else starts
