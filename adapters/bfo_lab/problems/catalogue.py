"""Test problems by name, as vectorised pymoo problems."""

import inspect
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.problem import Problem

from bfo_lab.problems import functions
from bfo_lab.problems.compositions import Composition, rotation
from bfo_lab.problems.constrained import g_problem
from bfo_lab.problems.designs import DESIGNS
from bfo_lab.problems.designs.design import DesignProblem
from bfo_lab.problems.fronts import NAMES, front_problem, known_front
from bfo_lab.problems.importing import load
from bfo_lab.problems.plain import PlainFunction
from bfo_lab.problems.simulations import SIMULATIONS, Simulation
from bfo_lab.problems.suites import STANDARD, STANDARD_NAMES, StandardProblem
from bfo_plugins import Space
from bfo_plugins.toolkit import Array, keywords, unknown, whole

DEFAULT_DIM = 10
MAX_DIM = 20_000
N_G_PROBLEMS = 24
COMPOSITIONS = [f"composition{i}" for i in range(1, 7)]
COMPOSITION_BOUND = 5
SHIFTED = " (shifted)"  # ends the label of a shifted copy
FM_UPPER_BOUND = 6.35  # its box is the only one that is not symmetric
SHIFT_SHARE = 0.8  # a shifted optimum lies in this central share of the box


class Classic(NamedTuple):
    """A test function, on the box from ``-bound`` to ``bound``."""

    function: Callable[[Array], Array]
    bound: float
    optimum: Any = 0.0  # one number for every variable, or the point of a fixed-size problem
    shiftable: bool = True  # nothing outside the box is lower than the optimum
    noisy: bool = False


CLASSICS = {
    "sphere": Classic(functions.sphere, 100),
    "rosenbrock": Classic(functions.rosenbrock, 100, 1.0),
    "rastrigin": Classic(functions.rastrigin, 5.12),
    "noncontinuous-rastrigin": Classic(functions.noncontinuous_rastrigin, 5.12),
    "griewank": Classic(functions.griewank, 600),
    "ackley": Classic(functions.ackley, 32),
    "step": Classic(functions.step, 100),
    "schwefel-1.2": Classic(functions.schwefel_1_2, 100),
    "schwefel-2.22": Classic(functions.schwefel_2_22, 10),
    "schwefel": Classic(functions.schwefel, 500, functions.SCHWEFEL_AT, shiftable=False),
    "raw-schwefel": Classic(functions.raw_schwefel, 500, functions.SCHWEFEL_AT, shiftable=False),
    "weierstrass": Classic(functions.weierstrass, 0.5),
    "schaffer": Classic(functions.schaffer, 100),
    "noisy-quartic": Classic(functions.quartic, 1.28, noisy=True),
    "penalized": Classic(functions.penalized, 50, -1.0),
    "foxholes": Classic(functions.foxholes, 65.536, (-31.97833, -31.97833)),
    "camel": Classic(functions.camel, 5, (0.08984201, -0.71265640)),
    "goldstein-price": Classic(functions.goldstein_price, 2, (0.0, -1.0)),
    "fm": Classic(functions.fm, 6.4, functions.FM_TARGET),
}

# Each paper's functions in its own order, with ":bound" where the paper has its own.
PAPERS = {
    "dasgupta": "sphere rosenbrock rastrigin:10 griewank ackley step schwefel-2.22:500 foxholes "
    "camel goldstein-price",
    "yan": "sphere:5.12 rosenbrock:15 rastrigin:10 ackley:32.768 griewank schwefel-2.22 "
    "shifted-sphere shifted-schwefel-1.2 shifted-rosenbrock shifted-rotated-griewank "
    "shifted-rotated-ackley shifted-rastrigin:5 shifted-rotated-rastrigin:5 "
    "shifted-rotated-weierstrass",
    "munoz": "sphere rosenbrock ackley:30 griewank rastrigin noncontinuous-rastrigin raw-schwefel "
    "rotated-ackley:30 rotated-griewank rotated-rastrigin rotated-noncontinuous-rastrigin schaffer "
    "composition1 composition2 composition3 composition4 composition5 composition6",
    "zhao": "sphere noisy-quartic rosenbrock:30 schwefel rastrigin ackley griewank penalized",
}
# Such as "yan/f1" for "sphere:5.12".
ALIASES = {
    f"{paper}/f{i}": entry
    for paper, entries in PAPERS.items()
    for i, entry in enumerate(entries.split(), 1)
}
G_PROBLEMS = [f"g{i:02d}" for i in range(1, N_G_PROBLEMS + 1)]

# In a list of problems, each of these names stands for all of its members.
SUITES = {
    **{
        suite: [name for name in (*STANDARD_NAMES, *ALIASES) if name.startswith(f"{suite}/")]
        for suite in (*STANDARD, *PAPERS)
    },
    "cec2006": G_PROBLEMS,
    "designs": list(DESIGNS),
    **{suite: [name for name in NAMES if name[:-1] == suite] for suite in ("zdt", "dtlz", "wfg")},
}


class Landscape(Problem):
    """A function on a box, with its optimum moved from ``home`` to ``optimum``.

    If there is a ``matrix``, it rotates the function about that point.
    """

    def __init__(self, classic: Classic, dim: int, bound: float) -> None:
        upper = FM_UPPER_BOUND if classic.function is functions.fm else bound
        super().__init__(n_var=dim, xl=-bound, xu=upper)
        self.classic = classic
        self.home = np.broadcast_to(classic.optimum, dim).astype(float)
        self.optimum = self.home
        self.matrix: Array | None = None
        self.best_known = classic.function(self.home[None])[0]

    def _evaluate(self, x: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        z = x
        if self.matrix is not None:
            z = (x - self.optimum) @ self.matrix + self.home
        elif self.optimum is not self.home:
            z = x - self.optimum + self.home
        out["F"] = self.classic.function(z)
        if self.classic.noisy:  # drawn from the points' own bits, so that a seeded run repeats
            rng = np.random.default_rng(zlib.crc32(x.tobytes()))
            out["F"] += rng.random(len(x))

    def _calc_pareto_set(self) -> Array:
        return self.optimum

    def _calc_pareto_front(self) -> float:
        return self.best_known


class Rolled(Problem):
    """Any problem, shifted so that what leaves the box on one side comes back on the other."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        if getattr(problem, "vars", None) or problem.vtype not in (None, float, np.float64):
            raise ValueError("Only a problem of real variables can be shifted")
        bounds = None
        if problem.has_bounds():
            bounds = list(zip(problem.xl, problem.xu, strict=True))
        space = Space(bounds)  # which checks them
        super().__init__(
            n_var=problem.n_var,
            n_obj=problem.n_obj,
            n_ieq_constr=problem.n_ieq_constr,
            n_eq_constr=problem.n_eq_constr,
            xl=space.lower,
            xu=space.upper,
        )
        self.original = problem
        self.best_known = best_known(problem)
        distance = rng.uniform(0.1, 0.4, self.n_var)  # as a share of each variable's range
        sign = rng.choice([-1, 1], self.n_var)
        self.offset = distance * sign

    def _evaluate(self, x: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        span = self.xu - self.xl
        share = (x - self.xl) / np.where(span > 0, span, 1.0)
        rolled = self.xl + (share - self.offset) % 1.0 * span
        out.update(self.original.evaluate(rolled, return_as_dictionary=True))

    def _calc_pareto_front(self) -> Array | None:
        return known_front(self.original)


def problem_names() -> list[str]:
    """The names that ``get_problem`` knows, without the prefixes "shifted-" and "rotated-".

    The problems of BBOB and the CEC suites, which need the extra ``suites``, are not among them.

    Example:
        >>> from bfo_lab import problem_names
        >>> [name for name in problem_names() if name.startswith("zdt")]
        ['zdt1', 'zdt2', 'zdt3', 'zdt4', 'zdt6']
    """
    return [*CLASSICS, *COMPOSITIONS, *G_PROBLEMS, *DESIGNS, *NAMES, *SIMULATIONS, *ALIASES]


def get_problem(
    name: str, dim: int | None = None, *, shifted: bool = False, bounds: Any = None
) -> Problem:
    """A test problem, or the user's own as ``module:name``.

    Args:
        name: one of ``problem_names()``. A classic function may have "shifted-", "rotated-" or both
            in front. ``yan/f7`` is that paper's function, within its bounds. ``bbob/f7``,
            ``cec2017/f7`` and ``cec2022/f7`` need the extra ``suites``.
        dim: the number of variables, 10 by default. A problem of fixed size ignores it. The
            user's class or function is given it as ``n_var``, if it takes that.
        shifted: give a copy whose optimum is moved by a seeded offset.
        bounds: for the user's plain function of a point: a (lower, upper) pair for each variable,
            or one pair for all.

    Returns:
        A pymoo ``Problem``.

    Example:
        >>> import numpy as np
        >>> from bfo_lab import get_problem
        >>> problem = get_problem("sphere", dim=3)
        >>> problem.xu.tolist()
        [100.0, 100.0, 100.0]
        >>> problem.evaluate(np.array([1.0, 2.0, 3.0])).tolist()
        [14.0]
    """
    size = DEFAULT_DIM if dim is None else whole("dim", dim, 1, MAX_DIM)
    if ":" in name:
        problem = as_problem(load(name), name, dim, bounds)
    elif name in STANDARD_NAMES:
        problem = StandardProblem(name, size)
    elif name == "cec2017/f2":
        raise ValueError("cec2017/f2 was withdrawn by its organisers, since it is unstable")
    elif name in SUITES:
        raise ValueError(f"{name} is a suite: name one of its problems, such as {SUITES[name][0]}")
    elif name.endswith(".py") or (Path(f"{name}.py").is_file() and name not in problem_names()):
        raise ValueError(f"Name the problem within the file too, as in {name}:MyProblem")
    elif name in SIMULATIONS:
        problem = Simulation(name)
    elif name in DESIGNS:
        problem = DesignProblem(DESIGNS[name])
    elif name in NAMES:
        problem = front_problem(name, size)
    elif name.startswith("g") and name[1:].isdecimal() and 1 <= int(name[1:]) <= N_G_PROBLEMS:
        problem = g_problem(int(name[1:]))
    else:
        problem = _landscape(name, size)
    return shifted_copy(problem, name) if shifted else problem


def as_problem(given: Any, name: str, dim: int | None = None, bounds: Any = None) -> Problem:
    """A problem: from itself, from what makes one, or from a function of a point and its bounds."""
    if is_a_function_with_bounds(given):
        given, bounds = given
    elif not _takes_a_point(given, has_bounds=bounds is not None):
        return _made_problem(given, name, dim)
    if bounds is None:
        raise ValueError(
            f"{name} takes a point, so it needs bounds: give --bounds LOW HIGH, or bounds="
        )
    size = DEFAULT_DIM if dim is None else whole("dim", dim, 1, MAX_DIM)
    return PlainFunction(given, bounds, size)


def is_a_function_with_bounds(given: Any) -> bool:
    """Whether it is such a pair, and not two problems."""
    if not isinstance(given, tuple | list) or len(given) != 2:
        return False
    function, bounds = given
    is_a_problem = isinstance(bounds, str | Problem) or callable(bounds)
    return (
        _takes_a_point(function, has_bounds=True)
        and not is_a_problem
        and not is_a_function_with_bounds(bounds)
    )


def refuse_unused_bounds(bounds: Any, problems: Iterable[Problem]) -> None:
    unshifted = [one.original if isinstance(one, Rolled) else one for one in problems]
    if bounds is not None and not any(isinstance(one, PlainFunction) for one in unshifted):
        raise ValueError("Only a plain function takes bounds, and these problems have their own")


def _takes_a_point(given: Any, has_bounds: bool) -> bool:
    """Whether it is a function that needs an argument, other than the ``n_var`` of a factory.

    A wrapper that takes ``*args`` could be either, so there the bounds decide.
    """
    if not callable(given) or isinstance(given, type | Problem):
        return False
    try:
        signature = inspect.signature(given)
    except ValueError:  # compiled code
        return True
    if any(one.kind == one.VAR_POSITIONAL for one in signature.parameters.values()):
        return has_bounds
    try:
        signature.bind(**({"n_var": 1} if "n_var" in signature.parameters else {}))
    except TypeError:
        return True
    return False


def _made_problem(given: Any, name: str, dim: int | None) -> Problem:
    problem = given
    rule = f"{name} must be a pymoo Problem, or make one when called"
    if callable(given) and not isinstance(given, Problem):
        try:
            problem = _call_the_factory(given, dim)
        except TypeError as error:
            raise TypeError(f"{rule} with no arguments or with n_var: {error}") from error
    if not isinstance(problem, Problem):
        raise TypeError(f"{rule}, or be a function of a point; not a {type(problem).__name__}")
    return problem


def _call_the_factory(factory: Callable[..., Any], dim: int | None) -> Any:
    """With ``n_var`` if it takes that and ``dim`` is given, or if it needs it."""
    defaults = keywords(factory)
    if "n_var" not in defaults:
        return factory()
    if dim is None and defaults["n_var"] is not inspect.Parameter.empty:
        return factory()
    return factory(n_var=dim or DEFAULT_DIM)


def shifted_copy(problem: Problem, name: str) -> Problem:
    """The problem with its optimum moved, by an offset that its name and size decide."""
    if isinstance(problem, StandardProblem):  # its suite has moved it already
        return problem
    rng = np.random.default_rng([zlib.crc32(name.encode()), problem.n_var, 1])
    if not (isinstance(problem, Landscape) and problem.classic.shiftable):
        return Rolled(problem, rng)
    copy = Landscape(problem.classic, problem.n_var, -problem.xl[0])
    copy.matrix = problem.matrix
    copy.optimum = _random_optimum(copy, rng)
    return copy


def _random_optimum(problem: Problem, rng: np.random.Generator) -> Array:
    return rng.uniform(SHIFT_SHARE * problem.xl, SHIFT_SHARE * problem.xu)


def best_known(problem: Problem) -> float | None:
    """The best known value of a problem of one objective, if it has one."""
    if problem.n_obj > 1:
        return None
    if hasattr(problem, "best_known"):
        return problem.best_known
    front = problem.pareto_front()
    return None if front is None else float(front.min())


def _landscape(name: str, dim: int) -> Landscape:
    """A classic or composition function, by a name that may have prefixes or be a paper's."""
    prefixed, _, bound = ALIASES.get(name, name).partition(":")
    base = prefixed.removeprefix("shifted-").removeprefix("rotated-")
    if base in CLASSICS:
        classic = CLASSICS[base]
    elif base in COMPOSITIONS:
        composition = Composition(int(base.removeprefix("composition")), dim)
        classic = Classic(composition, COMPOSITION_BOUND, composition.optima[0])
    else:
        raise ValueError(_unknown_problem(name))
    if base != prefixed and not classic.shiftable:
        raise ValueError(f"{base} has no shifted or rotated form: it is lower outside its box")
    if np.ndim(classic.optimum) > 0:  # a problem of fixed size
        dim = len(classic.optimum)

    problem = Landscape(classic, dim, float(bound or classic.bound))
    rng = np.random.default_rng([zlib.crc32(prefixed.encode()), dim])
    if "rotated-" in prefixed:
        problem.matrix = rotation(dim, rng)
    if prefixed.startswith("shifted-"):
        problem.optimum = _random_optimum(problem, rng)
    if name == "yan/f10":  # runs start in [0, 600], and the optimum lies outside that
        problem.optimum = -np.abs(problem.optimum)
    return problem


def _unknown_problem(name: str) -> str:
    """The usual message, but for its list of every name, which would be too long."""
    message, _, _ = unknown(
        "problem", name, [*problem_names(), *STANDARD_NAMES, *SUITES]
    ).partition(" Available:")
    return f"{message} See `bfo list problems`."
