"""What a run starts from, and what is refused before it does."""

from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from bfo_plugins.hookspecs import SLOTS
from bfo_plugins.toolkit import Array

# For the keywords of pymoo's DE and GA that have no counterpart.
ADVICE = {
    "variant": "choose a preset, or direction='differential'",
    **dict.fromkeys(("CR", "F", "dither", "jitter"), "the rates adapt themselves; leave it out"),
    **dict.fromkeys(("crossover", "mutation", "mating"), "moves come from direction= and plugins"),
    **dict.fromkeys(("selection", "survival"), "choose a mechanism for reproduction="),
    "eliminate_duplicates": "repeats are avoided unless noisy=True",
    "ref_dirs": "the front is spread without them; front_size bounds its size",
}
PERMUTATION_PROBLEMS = ("TravelingSalesman", "FlowshopScheduling")


def refuse_late_settings(algorithm: Any) -> None:
    """Mechanisms are assembled by ``BFO(...)``, so an attribute cannot change them."""
    recipe = algorithm.recipe
    parameters = [name for _, values in recipe.mechanisms.values() for name in values]
    for name in (
        *SLOTS,
        *parameters,
        "preset",
        "plugins",
        "noisy",
        "equality_tolerance",
        "front_size",
    ):
        if name in vars(algorithm):
            raise TypeError(f"{name} cannot be set later: give it to BFO(...) itself")
    for name in ADVICE.keys() & vars(algorithm).keys():
        raise TypeError(f"{name} has no meaning here: {ADVICE[name]}")


def starting_points(algorithm: Any, size: int) -> tuple[dict[str, Any], Population]:
    """By keyword, the X to evaluate first; and the individuals that are evaluated already."""
    fresh: dict[str, Any] = {}
    evaluated: list[Individual] = []
    for name, given in (("x0", algorithm.x0), ("sampling", algorithm.sampling)):
        if callable(given):
            n = max(size - len(evaluated) - sum(map(len, fresh.values())), 1)
            drawn = given(
                algorithm.problem, n, random_state=algorithm.random_state, algorithm=algorithm
            )
            fresh[name] = drawn.get("X") if isinstance(drawn, Population) else drawn
            continue
        given = Population(given) if isinstance(given, Individual) else given
        if isinstance(given, Population):
            done = np.array([has_value(individual) for individual in given], dtype=bool)
            evaluated += list(given[done])
            given = given[~done].get("X") if not done.all() else None
        if given is not None:
            is_one_point = isinstance(given, dict) or (len(given) and np.isscalar(given[0]))
            fresh[name] = [given] if is_one_point else given
    return fresh, Population(evaluated)


def has_value(individual: Individual) -> bool:
    return individual.F is not None and np.size(individual.F) > 0


def sampled_kind(algorithm: Any, fresh: dict[str, Any], evaluated: Population) -> Any:
    """What the start shows the variables to be: the items of an order, bool, int, or None."""
    problem = algorithm.problem
    if getattr(problem, "vars", None):
        return None
    if "PermutationRandomSampling" in _names(algorithm.sampling):
        return np.arange(problem.n_var)
    if _names(problem).intersection(PERMUTATION_PROBLEMS):
        return np.arange(problem.n_var)
    rows = [*(row for x in fresh.values() for row in x), *(one.X for one in evaluated)]
    if rows and {np.shape(row) for row in rows} == {(problem.n_var,)}:
        if _are_orders(np.array(rows), problem):
            return np.sort(rows[0]).astype(int)
        if "sampling" in fresh or len(evaluated):
            kind = np.array(rows[-1]).dtype.kind
            # Whole numbers that were typed as a start are no word on the variables.
            return (
                bool
                if kind == "b"
                else int
                if kind in "iu" and callable(algorithm.sampling)
                else None
            )
    return None


def _names(thing: object) -> set[str]:
    return {kind.__name__ for kind in type(thing).__mro__}


def _are_orders(x: Array, problem: Any) -> bool:
    """Whether the rows are orders of the same items, and too many or too long for chance."""
    items, n = np.sort(x[0]), x.shape[1]
    if (np.sort(x) != items).any() or (np.diff(items.astype(float)) != 1).any() or items[0] % 1:
        return False
    n_shuffled = len({tuple(row) for row in x.tolist()} - {tuple(items), tuple(items[::-1])})
    is_whole = problem.vtype is not None and np.dtype(problem.vtype).kind in "iu"
    is_likely = n_shuffled >= 2 or (n_shuffled and n >= 8 and is_whole)
    return bool((len(x) >= 4 and n >= 4 and items[0] == 0) or (is_likely and n >= 5))
