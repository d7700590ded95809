"""The mixes that ``tune`` chooses among: a starting preset, and changes to it."""

from collections.abc import Iterable, Mapping
from typing import Any

from pymoo.core.problem import Problem

from bfo_lab.comparing.contenders import algorithm_of, options_of, parts_of
from bfo_plugins import Entry, available
from bfo_plugins.hookspecs import SLOTS
from bfo_plugins.toolkit import keywords, one_of, unknown
from bfo_pymoo import BFO

POP_SIZES = (4, 200)
Changes = dict[str, str]  # keywords, with their values as a description writes them


class Mixes:
    def __init__(
        self,
        start: str,
        problems: list[Problem],
        slots: Iterable[str] | None,
        ranges: Mapping[str, Any],
    ) -> None:
        algorithm = algorithm_of(start)
        if not isinstance(algorithm, BFO):
            raise ValueError(f"Only a BFO preset has mechanisms to choose, and {start} is none")
        self.start, recipe = start, algorithm.recipe
        self.usual: dict[str, Any] = {"pop_size": recipe.colony_size(problems[0].n_var)}
        self.usual |= {slot: recipe.mechanisms.get(slot, ("none",))[0] for slot in SLOTS}
        idle = {
            "constraint_handling": not any(problem.has_constraints() for problem in problems),
            "front_ranking": all(problem.n_obj == 1 for problem in problems),
        }
        if slots is None:
            slots = [slot for slot in SLOTS if not idle.get(slot)]
        entries = [entry for entry in available() if entry.kind != "preset"]
        self.choices = {}
        for slot in [slots] if isinstance(slots, str) else slots:
            names = [_name(e, entries) for e in entries if e.kind == one_of("slot", slot, *SLOTS)]
            names = [n for n in names if not (idle["front_ranking"] and n.startswith("front-"))]
            names += ["none"] * self.is_valid({slot: "none"})
            self.choices[slot] = list(dict.fromkeys([self.usual[slot], *names]))
        known = {"pop_size", *(name for entry in entries for name in keywords(entry.value))}
        self.ranges = {"pop_size": POP_SIZES, **ranges}
        for name, span in self.ranges.items():
            if name not in known:
                raise ValueError(unknown("parameter", name, known))
            numbers = isinstance(span, tuple) and [type(end) in (int, float) for end in span]
            if not (span[0] < span[1] if numbers == [True] * 2 else type(span) is list and span):
                raise ValueError(
                    f"The range of {name} must be a low and a higher number, or a list of values, "
                    f"not {span!r}"
                )

    def suggest(self, trial: Any) -> Changes:
        """An Optuna trial's changes. A parameter is searched only where a mechanism takes it."""
        changes = {}
        for slot, names in self.choices.items():
            if (name := trial.suggest_categorical(slot, names)) != self.usual[slot]:
                changes[slot] = name
        taken = self._parameters(changes)
        for name, span in self.ranges.items():
            if name in taken and (value := _suggest(trial, name, span)) != self.usual.get(name):
                changes[name] = f"{value:.3g}" if isinstance(value, float) else str(value)
        return changes

    def without(self, changes: Changes, name: str) -> Changes:
        """One change undone, with any parameter that then has no mechanism."""
        rest = {key: value for key, value in changes.items() if key != name}
        taken = self._parameters(rest)
        return {key: value for key, value in rest.items() if key in SLOTS or key in taken}

    def description(self, changes: Changes) -> str:
        name, *settings = parts_of(self.start)
        kept = [one for one in settings if not options_of([one]).keys() & changes.keys()]
        return ",".join([name, *kept, *(f"{key}={value}" for key, value in changes.items())])

    def is_valid(self, changes: Changes, n_obj: int = 1) -> bool:
        try:
            algorithm_of(self.description(changes)).recipe.check_objectives(n_obj)
        except (TypeError, ValueError, RuntimeError):
            return False
        return True

    def _parameters(self, changes: Changes) -> set[str]:
        swaps = {slot: name for slot, name in changes.items() if slot in SLOTS}
        if not self.is_valid(swaps):
            return set()
        mechanisms = algorithm_of(self.description(swaps)).recipe.mechanisms.values()
        return {"pop_size", *(name for _, parameters in mechanisms for name in parameters)}


def as_python(description: str) -> str:
    name, *settings = parts_of(description)
    arguments = [f"{key}={_source(value)}" for key, value in options_of(settings).items()]
    return f"bfo_pymoo.BFO({', '.join([repr(name), *arguments])})"


def _source(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_source, value))}]"
    plain = value is None or isinstance(value, str | int | float)
    return repr(value) if plain else f"{type(value).__module__}.{type(value).__qualname__}()"


def _name(entry: Entry, entries: list[Entry]) -> str:
    twins = sum((other.kind, other.name) == (entry.kind, entry.name) for other in entries)
    return entry.name if twins == 1 else f"{entry.package}:{entry.name}"


def _suggest(trial: Any, name: str, span: Any) -> Any:
    if isinstance(span, list):
        return trial.suggest_categorical(name, span)
    suggest = trial.suggest_int if {*map(type, span)} == {int} else trial.suggest_float
    return suggest(name, *span, log=0 < 20 * span[0] <= span[1])
