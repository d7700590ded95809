"""pymoo's problems of several objectives, and their true fronts where those are known."""

import numpy as np
from pymoo.core.problem import Problem
from pymoo.problems import get_problem

from bfo_plugins.toolkit import Array

SCALABLE = [
    *(f"zdt{i}" for i in (1, 2, 3, 4, 6)),
    *(f"dtlz{i}" for i in range(1, 8)),
    *(f"wfg{i}" for i in range(1, 10)),
]
NAMES = [*SCALABLE, "kursawe", "bnh", "osy", "tnk", "welded_beam", "truss2d", "carside"]
MIN_VARIABLES = {"zdt": 2, "dtlz": 3, "wfg": 6}


def front_problem(name: str, dim: int) -> Problem:
    if name not in SCALABLE:
        return get_problem(name)
    family = name[:-1]
    least = MIN_VARIABLES[family]
    must_be_even = name in ("wfg2", "wfg3")
    if dim < least or (must_be_even and dim % 2 == 1):
        even = ", and an even number" if must_be_even else ""
        raise ValueError(f"{name} needs at least {least} variables{even}, not {dim}")
    if family == "wfg":
        return get_problem(name, n_var=dim, n_obj=2)
    return get_problem(name, n_var=dim)


def known_front(problem: Problem) -> Array | None:
    """The problem's own ``pareto_front``, unless pymoo would have to download it."""
    names_used = type(problem)._calc_pareto_front.__code__.co_names
    if "Remote" in names_used:  # pymoo's class for downloads
        return None
    state = np.random.get_state()  # noqa: NPY002 (some are sampled, with numpy's global generator)
    np.random.seed(1)  # noqa: NPY002
    try:
        front = problem.pareto_front()
    except Exception:  # as for DTLZ with many objectives, which wants directions
        return None
    finally:
        np.random.set_state(state)  # noqa: NPY002
    return None if front is None else np.array(front, dtype=float)
