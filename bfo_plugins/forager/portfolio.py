"""The list of searches that ``forager`` runs beside its colony."""

from collections.abc import Iterable
from typing import Any

from bfo_plugins.toolkit import one_of, whole


def portfolio(*, without: str | Iterable[str] = (), surrogate_evals: int = 200) -> list[Any]:
    """The searches of ``forager``, as a list.

    Args:
        without: the names of searches to leave out, as a list or with spaces between them. The
            other descents go with "sqp".
        surrogate_evals: the models end after this many results, adopted ones aside; at most 1,000.
    """
    on_each_best = {"search_every": None}
    modelled = {"surrogate_evals": whole("surrogate_evals", surrogate_evals, 0, 1000)}
    members: dict[str, dict[str, Any]] = {
        "probe": {},
        "surrogate": modelled,
        "additive": modelled,
        "neighbours": on_each_best,
        "sqp": on_each_best,
        "gauss-newton": {},
        "polish": {},
        "scan": on_each_best,
        "multistart": {},
        "quadratic": {},
        "coordinate": {},
        "evolution": {},
        "genetic": {},
        "response": {},
        "repeats": {},
        "annealing": {},
        "front-surrogate": modelled,
        "front-descents": {},
        "front-scan": {},
        "front-moves": {},
        "front-evolution": {},
    }
    names = without.split() if isinstance(without, str) else without
    if not isinstance(names, Iterable):
        raise ValueError(f"without must name parts of the portfolio, not {without!r}")
    dropped = {one_of("part of the portfolio", name, *members) for name in names}
    if "sqp" in dropped:
        dropped |= {"polish", "multistart"}
    return [member for member in members.items() if member[0] not in dropped]
