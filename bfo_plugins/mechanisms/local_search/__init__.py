"""Searches beside the colony, paid from the same budget."""

from collections.abc import Iterable
from typing import Any

from bfo_plugins.mechanisms.local_search.compass import Compass
from bfo_plugins.mechanisms.local_search.coordinate import Coordinate
from bfo_plugins.mechanisms.local_search.evolution import DifferentialEvolution
from bfo_plugins.mechanisms.local_search.front.descents import FrontDescents
from bfo_plugins.mechanisms.local_search.front.evolution import FrontEvolution
from bfo_plugins.mechanisms.local_search.front.moves import FrontMoves
from bfo_plugins.mechanisms.local_search.front.scan import FrontScan
from bfo_plugins.mechanisms.local_search.front.surrogate import FrontSurrogate
from bfo_plugins.mechanisms.local_search.gauss_newton import GaussNewton
from bfo_plugins.mechanisms.local_search.genetic import Genetic
from bfo_plugins.mechanisms.local_search.hooke_jeeves import HookeJeeves
from bfo_plugins.mechanisms.local_search.neighbours import Neighbours
from bfo_plugins.mechanisms.local_search.noise.repeats import Repeats
from bfo_plugins.mechanisms.local_search.noise.response import Response
from bfo_plugins.mechanisms.local_search.orders.annealing import Annealing
from bfo_plugins.mechanisms.local_search.probe import Probe
from bfo_plugins.mechanisms.local_search.quadratic import Quadratic
from bfo_plugins.mechanisms.local_search.scan import Scan
from bfo_plugins.mechanisms.local_search.scipy_methods import Scipy
from bfo_plugins.mechanisms.local_search.sqp.searches import Multistart, Polish, Sqp
from bfo_plugins.mechanisms.local_search.surrogate.additive import Additive
from bfo_plugins.mechanisms.local_search.surrogate.search import Surrogate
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


MECHANISMS = {
    "portfolio": portfolio,
    "probe": Probe,
    "hooke-jeeves": HookeJeeves,
    "compass": Compass,
    "scipy": Scipy,
    "sqp": Sqp,
    "gauss-newton": GaussNewton,
    "polish": Polish,
    "multistart": Multistart,
    "scan": Scan,
    "coordinate": Coordinate,
    "quadratic": Quadratic,
    "surrogate": Surrogate,
    "additive": Additive,
    "evolution": DifferentialEvolution,
    "neighbours": Neighbours,
    "genetic": Genetic,
    "response": Response,
    "repeats": Repeats,
    "annealing": Annealing,
    "front-moves": FrontMoves,
    "front-evolution": FrontEvolution,
    "front-scan": FrontScan,
    "front-descents": FrontDescents,
    "front-surrogate": FrontSurrogate,
}
