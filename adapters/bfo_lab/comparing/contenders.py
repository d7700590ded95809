"""Algorithms from their descriptions: ``bfols``, ``bfols,direction=levy``, ``pymoo:de``."""

import importlib
import math
import re
from collections.abc import Iterable
from typing import Any

from pymoo.core.problem import Problem

from bfo_lab.comparing.comparators import COMPARATORS, Comparator
from bfo_lab.problems.importing import load
from bfo_plugins import available
from bfo_plugins.hookspecs import SLOTS
from bfo_plugins.toolkit import keywords, unknown
from bfo_pymoo import BFO

PYMOO = {
    "cmaes": ("cmaes", "CMAES", {"restarts": 9}),
    "de": ("de", "DE", {}),
    "es": ("es", "ES", {}),
    "ga": ("ga", "GA", {}),
    "isres": ("isres", "ISRES", {}),
    "nelder-mead": ("nelder", "NelderMead", {}),
    "pattern-search": ("pattern", "PatternSearch", {}),
    "pso": ("pso", "PSO", {}),
    "random": ("random_search", "RandomSearch", {}),
}
PYMOO_FOR_FRONTS = {"nsga2": "NSGA2", "nsga3": "NSGA3", "sms": "SMSEMOA"}
OTHERS = [*(f"pymoo:{name}" for name in (*PYMOO, *PYMOO_FOR_FRONTS)), *COMPARATORS]


def algorithm_of(description: str, n_obj: int = 1) -> Any:
    name, *settings = parts_of(description)
    options, short = options_of(settings), name.removeprefix("pymoo:")
    factory: Any
    if name in COMPARATORS:
        factory, defaults = COMPARATORS[name]
    elif not name.startswith("pymoo:"):
        return BFO(name, **options)
    elif short in PYMOO:
        module, class_name, defaults = PYMOO[short]
        factory = _from_pymoo(f"soo.nonconvex.{module}", class_name)
    elif short in PYMOO_FOR_FRONTS:
        factory = _from_pymoo(f"moo.{short}", PYMOO_FOR_FRONTS[short])
        defaults = {"ref_dirs": _directions(n_obj)} if short == "nsga3" else {}
    else:
        raise ValueError(unknown("algorithm", name, OTHERS))
    known = {key for base in factory.__mro__[:-1] for key in keywords(base)}
    for key in options.keys() - known:  # pymoo would swallow it
        raise ValueError(unknown(f"keyword of {name}:", key, known))
    return factory(**defaults | options)


def refuse_misfit(label: str, algorithm: Any, name: str, problem: Problem) -> None:
    """Raise now if the algorithm could not run on this problem."""
    if isinstance(algorithm, BFO):
        algorithm.recipe.check_objectives(problem.n_obj)
    elif isinstance(algorithm, Comparator):
        real = problem.vtype in (None, float) and not getattr(problem, "vars", None)
        if problem.n_obj > 1 or problem.has_constraints() or not (real and problem.has_bounds()):
            raise ValueError(
                f"{label} needs bounded real variables, one objective and no constraints, "
                f"unlike {name}"
            )
    elif problem.n_obj > 1 and re.search(r"\.soo\.(?!.*random)", type(algorithm).__module__):
        raise ValueError(
            f"{label} needs one objective, and {name} has {problem.n_obj}: use pymoo:nsga2, "
            "pymoo:nsga3 or pymoo:sms"
        )


def _from_pymoo(module: str, name: str) -> Any:
    return getattr(importlib.import_module(f"pymoo.algorithms.{module}"), name)


def _directions(n_obj: int) -> Any:
    """The evenly spaced directions whose number is nearest to 100."""
    from pymoo.util.ref_dirs import get_reference_directions

    n = min(range(1, 100), key=lambda n: abs(math.comb(n + n_obj - 1, n) - 100))
    return get_reference_directions("das-dennis", n_obj, n_partitions=n)


def parts_of(description: str) -> list[str]:
    """The name and the settings. A comma within brackets belongs to a list."""
    return [part.strip() for part in re.split(r",(?![^\[]*\])", description)]


def options_of(settings: Iterable[str]) -> dict[str, Any]:
    """Keywords from ``name=value`` texts. A slot may be given the user's ``module:Class``.

    A list is written ``a+b`` or ``[a,b]``.
    """
    options = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise ValueError(f"A setting is written name=value, not {setting!r}")
        key = key.replace("-", "_")
        bracketed = text.startswith("[") and text.endswith("]")
        items = re.split(r",|(?<![0-9.][eE])(?<!^)\+", text[1:-1] if bracketed else text)
        values = [
            _mechanism(key, item) if key in (*SLOTS, "plugins") else _value(item)
            for item in map(str.strip, items)
            if item or not bracketed
        ]
        options[key] = values if bracketed or len(values) > 1 or key == "plugins" else values[0]
    return options


def _mechanism(slot: str, text: str) -> Any:
    published = {f"{e.package}:{e.name}" for e in available() if e.kind == slot}
    if ":" not in text or text in published:
        return text
    mechanism = load(text)
    return mechanism() if isinstance(mechanism, type) else mechanism


def _value(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)
