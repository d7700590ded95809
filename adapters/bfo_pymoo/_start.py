"""What a run starts from, and what is refused before it does."""

from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from bfo_plugins import Space
from bfo_plugins.hookspecs import SLOTS
from bfo_plugins.toolkit import Array
from bfo_pymoo._evaluation import has_value
from bfo_pymoo._variables import Variables

# For the keywords of pymoo's DE and GA that have no counterpart.
ADVICE = {
    "variant": "choose a preset, or direction='differential'",
    **dict.fromkeys(("CR", "F", "dither", "jitter"), "the rates adapt themselves; leave it out"),
    **dict.fromkeys(("crossover", "mutation", "mating"), "moves come from direction= and plugins"),
    **dict.fromkeys(("selection", "survival"), "choose a mechanism for reproduction="),
    "eliminate_duplicates": "give noisy=False, and no point is evaluated twice",
    "ref_dirs": "the front is spread without them; front_size bounds its size",
}
RECIPE_SETTINGS = ("preset", "plugins", "noisy", "equality_tolerance", "front_size")
PERMUTATION_PROBLEMS = ("TravelingSalesman", "FlowshopScheduling")  # pymoo's own

# Starting points that hold the same consecutive integers may do so by chance. They count as orders
# in three cases, in each of which chance is unlikely.
MIN_ROWS_FROM_ZERO = 4  # this many rows of this many items, numbered from 0
MIN_ITEMS_FROM_ZERO = 4
MIN_ITEMS_TWO_SHUFFLED = 5  # two different shuffled rows of this many items
MIN_ITEMS_ONE_SHUFFLED = 8  # one shuffled row of this many, if the problem's type is an integer


def refuse_late_settings(algorithm: Any) -> None:
    """Mechanisms are assembled by ``BFO(...)``, so an attribute cannot change them."""
    attributes = vars(algorithm)
    parameters = [name for _, values in algorithm.recipe.mechanisms.values() for name in values]
    for name in (*SLOTS, *parameters, *RECIPE_SETTINGS):
        if name in attributes:
            raise TypeError(f"{name} cannot be set later: give it to BFO(...) itself")
    for name, advice in ADVICE.items():
        if name in attributes:
            raise TypeError(f"{name} has no meaning here: {advice}")


def starting_points(algorithm: Any, size: int) -> tuple[dict[str, Any], Population]:
    """Read ``x0`` and ``sampling``. An operator fills the colony up to ``size``.

    Returns:
        The X to evaluate first, under "x0" and "sampling"; and the individuals that have values.
    """
    fresh: dict[str, Any] = {}
    evaluated: list[Individual] = []
    for name, given in (("x0", algorithm.x0), ("sampling", algorithm.sampling)):
        if callable(given):
            n_missing = size - len(evaluated) - sum(len(x) for x in fresh.values())
            fresh[name] = _draw(given, max(n_missing, 1), algorithm)
            continue
        if isinstance(given, Individual):
            given = Population(given)
        if isinstance(given, Population):
            is_evaluated = np.array([has_value(individual) for individual in given], dtype=bool)
            evaluated += list(given[is_evaluated])
            if is_evaluated.all():
                continue
            given = given[~is_evaluated].get("X")
        if given is not None:
            fresh[name] = [given] if _is_one_point(given) else given
    return fresh, Population(evaluated)


def _draw(operator: Any, n: int, algorithm: Any) -> Any:
    drawn = operator(algorithm.problem, n, random_state=algorithm.random_state, algorithm=algorithm)
    return drawn.get("X") if isinstance(drawn, Population) else drawn


def _is_one_point(given: Any) -> bool:
    return isinstance(given, dict) or (len(given) > 0 and np.isscalar(given[0]))


def space_and_x0(
    algorithm: Any, variables: Variables, fresh: dict[str, Any], evaluated: Population
) -> tuple[Space, Array]:
    """The engine's search space, and the ``fresh`` points as its rows."""
    rows = {name: variables.from_pymoo(x) for name, x in fresh.items()}
    guesses = list(rows.values())
    if len(evaluated):
        guesses.append(variables.from_pymoo(evaluated))
    guess = guesses[0] if guesses else None  # gives a scale to the variables without bounds
    stretch = algorithm.recipe.stretch and not algorithm.problem.has_constraints()
    space = variables.space(guess, log=algorithm.log, stretch=stretch)

    starts = [np.empty((0, space.n_var))]
    for name, x in rows.items():
        # An operator's points are moved into the bounds. The user's own must lie within them.
        if callable(getattr(algorithm, name)):
            starts.append(space.legal(x))
        else:
            starts.append(space.starts(name, x))
    return space, np.concatenate(starts)


def sampled_kind(algorithm: Any, fresh: dict[str, Any], evaluated: Population) -> Any:
    """What the start shows the variables to be: the items of an order, bool, int, or None."""
    problem = algorithm.problem
    if getattr(problem, "vars", None):
        return None
    if "PermutationRandomSampling" in _class_names(algorithm.sampling):
        return np.arange(problem.n_var)
    if _class_names(problem).intersection(PERMUTATION_PROBLEMS):
        return np.arange(problem.n_var)

    rows = [row for x in fresh.values() for row in x]
    rows += [individual.X for individual in evaluated]
    if {np.shape(row) for row in rows} != {(problem.n_var,)}:
        return None
    if _are_orders(np.array(rows), problem):
        return np.sort(rows[0]).astype(int)
    if "sampling" not in fresh and not len(evaluated):  # the type of x0 says nothing
        return None
    kind = np.array(fresh["sampling"][-1] if "sampling" in fresh else rows[-1]).dtype.kind
    if kind == "b":
        return bool
    # Only an operator's integers count: a user may type whole numbers for real variables.
    if kind in "iu" and callable(algorithm.sampling):
        return int
    return None


def _class_names(thing: object) -> set[str]:
    """The names of its class and of all that class's bases."""
    return {kind.__name__ for kind in type(thing).__mro__}


def _are_orders(x: Array, problem: Any) -> bool:
    """Whether the rows are orders of the same items, and too many or too long for chance."""
    n_rows, n_items = x.shape
    items = np.sort(x[0])
    if (np.sort(x) != items).any():
        return False
    if (np.diff(items.astype(float)) != 1).any() or items[0] % 1:  # not consecutive integers
        return False

    distinct_rows = {tuple(row) for row in x.tolist()}
    n_shuffled = len(distinct_rows - {tuple(items), tuple(items[::-1])})
    is_integer = problem.vtype is not None and np.dtype(problem.vtype).kind in "iu"
    are_many = n_rows >= MIN_ROWS_FROM_ZERO and len(distinct_rows) > 1
    if are_many and n_items >= MIN_ITEMS_FROM_ZERO and items[0] == 0:
        return True
    if n_shuffled >= 2:
        return n_items >= MIN_ITEMS_TWO_SHUFFLED
    return n_shuffled == 1 and is_integer and n_items >= MIN_ITEMS_ONE_SHUFFLED
