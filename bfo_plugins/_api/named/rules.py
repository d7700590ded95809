"""Rules that are known beforehand: on the variables alone, and kept by every design."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

from bfo_plugins._problem.checks import number, unknown
from bfo_plugins._problem.space import Array, Space, reflect
from bfo_plugins._problem.values import as_list
from bfo_plugins._problem.variables import sides_of
from bfo_plugins._running.naming import Naming

# The search for a design to which the functions say yes.
N_AT_ONCE = 200
MOST_DRAWS = 100_000
MOST_MOVED = 4000  # draws, if each must be moved onto linear rules
NEAREST = 1e-4  # of a range, for a draw around a known point
MOST_SECONDS = 3.0  # in the functions themselves

Predicate = Callable[[dict[str, Any]], Any]


@dataclass(frozen=True)
class LinearRule:
    """A weighted sum of variables lies from ``lower`` to ``upper``.

    Attributes:
        coefficients: by name, the weight of each variable in the sum.
        lower, upper: None leaves a side open. If the two are equal, it is an equality.

    Example:
        >>> from bfo_plugins import LinearRule, optimize
        >>> shares = {"sand": (0, 1), "clay": (0, 1), "peat": (0, 1)}
        >>> mixture = LinearRule({"sand": 1, "clay": 1, "peat": 1}, 1, 1)
        >>> def cost(design):
        ...     return (design["sand"] - 0.7) ** 2 + (design["clay"] - 0.5) ** 2
        >>> best = optimize(cost, shares, rules=[mixture], max_evals=60, seed=1).x
        >>> {name: round(share, 2) for name, share in best.items()}
        {'sand': 0.6, 'clay': 0.4, 'peat': 0.0}
    """

    coefficients: Mapping[str, float]
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.coefficients, Mapping) or not self.coefficients:
            raise TypeError('A LinearRule takes a dict of coefficients, such as {"a": 1, "b": 1}')
        for name, coefficient in self.coefficients.items():
            number(f"The coefficient of {name!r}", coefficient, -math.inf)
        if sides_of(self.lower, self.upper, "a rule") == (-math.inf, math.inf):
            raise ValueError("A LinearRule needs a lower or an upper limit")


class Rules:
    """The user's ``rules``, on the engine's coordinates.

    Attributes:
        linear: by its place in the list, each linear one as a constraint with ``keep_feasible``.
    """

    def __init__(self, rules: Any, naming: Naming) -> None:
        self._naming = naming
        self.linear: dict[int, LinearConstraint] = {}
        self.predicates: dict[int, Predicate] = {}
        for i, rule in enumerate(as_list(rules)):
            if isinstance(rule, LinearRule):
                self.linear[i] = _constraint_of(rule, naming)
            elif callable(rule):
                self.predicates[i] = rule
            else:
                raise TypeError(
                    f"rules[{i}] must be a LinearRule or a function of a design, not {rule!r:.80}"
                )

    def __getstate__(self) -> dict[str, Any]:
        """A worker needs no functions, and they may hold what cannot be pickled."""
        return vars(self) | {"predicates": {}}

    def allows(self, x: Array) -> Array:
        """Flags the rows to which every function says yes."""
        return np.array([self._first_to_refuse(row) is None for row in x], dtype=bool)

    def draws(self, space: Space, rng: np.random.Generator, known: Array) -> Iterator[Array]:
        """Random points that keep the linear rules, a bounded number.

        Half lie near any guess, or else around the ``known`` points, at all distances.
        """
        for _ in range((MOST_MOVED if self.linear else MOST_DRAWS) // N_AT_ONCE):
            positions = rng.random((N_AT_ONCE, space.dim))
            positions[::2] = space.near_the_guess(positions[::2])
            if len(known):
                origins = space.encode(rng.choice(known, N_AT_ONCE // 2))
                widths = NEAREST ** rng.random((len(origins), 1))
                positions[::2] = reflect(origins + widths * rng.standard_normal(origins.shape))
            for x in space.decode(positions):
                yield space._onto_the_rules(x[None])[0]

    def first_allowed(self, space: Space) -> tuple[Array, int]:
        """A point that keeps them all, and how many draws failed; or else a ``ValueError``."""
        refusing: list[int] = []
        seconds = 0.0
        rng = np.random.default_rng(0)  # the same for a journal's next run
        for x in self.draws(space, rng, known=np.empty((0, space.n_var))):
            began = time.monotonic()
            rule = self._first_to_refuse(x)
            if rule is None:
                return x, len(refusing)
            refusing.append(rule)
            seconds += time.monotonic() - began
            if seconds > MOST_SECONDS and len(refusing) >= N_AT_ONCE:
                break
        names = " or ".join(f"rules[{i}]" for i in sorted(set(refusing)))
        raise ValueError(
            f"No design was found that keeps the rules: {names} said no to all of "
            f"{len(refusing):,}. If there is one, give it as the variables' guess"
        )

    def _first_to_refuse(self, x: Array) -> int | None:
        for i, predicate in self.predicates.items():
            answer = predicate(self._naming.design_of(x))
            if not isinstance(answer, bool | np.bool_):
                raise TypeError(f"rules[{i}] must return True or False, not {answer!r:.80}")
            if not answer:
                return i
        return None


def _constraint_of(rule: LinearRule, naming: Naming) -> LinearConstraint:
    axes = {axis.name: axis for axis in naming.axes}
    columns = {axis.name: i for i, axis in enumerate(naming.free)}
    row = np.zeros(len(columns))
    terms = []  # those that are constant
    for name, coefficient in rule.coefficients.items():
        if name not in axes:
            raise ValueError(unknown("variable in a rule:", name, axes))
        axis = axes[name]
        if axis.kind == "choice" or (axis.labels and not isinstance(axis.labels[0], int | float)):
            raise TypeError(f"A LinearRule needs numbers: for {name!r}, write a function instead")
        if axis.kind == "fixed":
            terms.append(coefficient * axis.labels[0])
        else:
            row[columns[name]] = coefficient * (axis.step or 1.0)
            terms.append(coefficient * axis.origin)
    sides = np.array(sides_of(rule.lower, rule.upper, "a rule"))
    remaining = sides - math.fsum(terms)
    remaining[np.abs(remaining) < np.spacing(4 * math.fsum(map(abs, terms)))] = 0.0  # rounding
    return LinearConstraint(row[None], *remaining, keep_feasible=True)
