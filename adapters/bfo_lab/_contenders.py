"""Algorithms from their descriptions: ``bfols``, ``bfols,direction=levy``, ``pymoo:de``."""

import importlib
from collections.abc import Iterable
from typing import Any

from pymoo.core.algorithm import Algorithm

from bfo_lab._importing import load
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


def algorithm_of(description: str) -> Algorithm:
    name, *settings = (part.strip() for part in description.split(","))
    options = options_of(settings)
    if not name.startswith("pymoo:"):
        return BFO(name, **options)
    if name.removeprefix("pymoo:") not in PYMOO:
        raise ValueError(unknown("algorithm", name, (f"pymoo:{known}" for known in PYMOO)))
    module, class_name, defaults = PYMOO[name.removeprefix("pymoo:")]
    factory = getattr(
        importlib.import_module(f"pymoo.algorithms.soo.nonconvex.{module}"), class_name
    )
    known = {key for base in factory.__mro__[:-1] for key in keywords(base)}
    for key in options.keys() - known:  # pymoo would swallow it
        raise ValueError(unknown(f"keyword of {name}:", key, known))
    return factory(**defaults | options)


def options_of(settings: Iterable[str]) -> dict[str, Any]:
    """Keywords from ``name=value`` texts. A slot may be given the user's ``module:Class``."""
    options = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise ValueError(f"A setting is written name=value, not {setting!r}")
        key = key.replace("-", "_")
        options[key] = _mechanism(key, text) if key in SLOTS else _value(text)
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
