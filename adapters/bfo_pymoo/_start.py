"""What a run starts from, and what is refused before it does."""

from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from bfo_plugins import Space
from bfo_plugins.hookspecs import SLOTS
from bfo_plugins.toolkit import Array
from bfo_pymoo._variables import Variables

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
NO_PERMUTATIONS = (
    "BFO cannot search permutations: it moves each variable alone, which would repeat some items "
    "and lose others. Use pymoo's GA with OrderCrossover, or give the problem a real variable for "
    "each item and sort by those"
)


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


def starting_points(algorithm: Any, variables: Variables, space: Space) -> tuple[Array, Population]:
    """The points to evaluate first, and the individuals that are evaluated already."""
    problem, fresh = algorithm.problem, [np.empty((0, space.n_var))]
    evaluated: list[Individual] = []
    for name, given in (("x0", algorithm.x0), ("sampling", algorithm.sampling)):
        if callable(given):
            n = max(algorithm.pop_size - len(evaluated) - sum(map(len, fresh)), 1)
            drawn = given(problem, n, random_state=algorithm.random_state, algorithm=algorithm)
            fresh.append(space.legal(variables.from_pymoo(drawn)))
            continue
        given = Population(given) if isinstance(given, Individual) else given
        if isinstance(given, Population):
            done = np.array([has_value(individual) for individual in given], dtype=bool)
            evaluated += list(given[done])
            given = given[~done] if not done.all() else None
        if given is not None:
            fresh.append(space.rows(name, variables.from_pymoo(given)))
    x = np.concatenate(fresh)
    known = np.vstack([x, *(variables.from_pymoo(individual) for individual in evaluated)])
    if _is_about_permutations(algorithm, known):
        raise ValueError(NO_PERMUTATIONS)
    return x, Population(evaluated)


def has_value(individual: Individual) -> bool:
    return individual.F is not None and np.size(individual.F) > 0


def _is_about_permutations(algorithm: Any, x: Array) -> bool:
    def names(thing: object) -> set[str]:
        return {kind.__name__ for kind in type(thing).__mro__}

    if "PermutationRandomSampling" in names(algorithm.sampling):
        return True
    if names(algorithm.problem).intersection(PERMUTATION_PROBLEMS):
        return algorithm.repair is None
    enough = len(x) >= 4 and x.shape[1] >= 4  # or it could be chance
    return enough and bool((np.sort(x, axis=1) == np.arange(x.shape[1])).all())
