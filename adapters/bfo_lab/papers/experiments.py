"""Each paper's experiment: its problems, budgets, runs and algorithms."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.problem import Problem
from pymoo.core.sampling import Sampling

from bfo_lab.comparing.contenders import algorithm_of
from bfo_plugins.toolkit import Array
from bfo_pymoo import BFO


class Experiment(NamedTuple):
    """What a paper ran.

    Attributes:
        budgets: the evaluations of a run, for a number of variables.
        algorithms: what we run for each printed column. Another reading of a column has that
            column's name, a comma, and a note.
        cut_off: the value that ends a run on a problem, if there is one.
        sweeps: the descriptions that are run on a problem only for the further tables.
    """

    title: str
    runs: int
    budgets: Callable[[int], int]
    algorithms: dict[str, str]
    cut_off: Callable[[str], float | None] = lambda problem: None
    sweeps: Callable[[str], Iterable[str]] = lambda problem: ()


# Yan's Tables 8 and 9: each parameter's values, with their printed mean ranks.
YANS_SWEEPS = {
    "split_nutrient": {10: 3.375, 20: 3.5, 30: 2.625, 50: 2.875, 100: 2.625},
    "adapt_size": {1: 3.125, 2: 3.0, 5: 2.75, 20: 2.875, 60: 3.25},
}
YANS_BFO = (
    "bfoa,pop_size=50,n_chemotactic=50,n_swim=4,n_reproduction=4,n_dispersal=10,"
    "step_units=range,swarming=none"
)


def _dasgupta_budget(dim: int) -> int:
    budgets = {15: 50_000, 45: 500_000, 60: 1_000_000}
    return budgets.get(dim, 100_000)


def _dasgupta_cut_off(problem: str) -> float:
    nonzero_optima = {"f8": 0.998, "f9": -1.0316, "f10": 3.0}
    return nonzero_optima.get(problem, 1e-3)


def _yan_sweeps(problem: str) -> list[str]:
    if problem not in ("f2", "f4", "f5", "f6"):
        return []
    descriptions = []
    for name, values in YANS_SWEEPS.items():
        for value in values:
            descriptions.append(f"bfols,{name}={value}")
    return descriptions


EXPERIMENTS = {
    "dasgupta": Experiment(
        "Dasgupta et al. 2009, Table IV",
        runs=50,
        budgets=_dasgupta_budget,
        algorithms={
            "BFOA": "bfoa",
            "BSO": "bso",
            "ABFOA1": "abfoa1",
            "ABFOA2": "abfoa2",
            "HPSO-TVAC": "dasgupta:hpso-tvac",
            "EA": "dasgupta:ea",
        },
        cut_off=_dasgupta_cut_off,
    ),
    "yan": Experiment(
        "Yan et al. 2012, Tables 2 and 3",
        runs=30,
        budgets=lambda dim: 20_000 if dim == 2 else 60_000,
        algorithms={
            "BFOLS": "bfols",
            "BFO": f"{YANS_BFO},step_size=0.01",
            "BFO, step 0.1": f"{YANS_BFO},step_size=0.1",
            "PSO": "yan:pso",
            "GA": "yan:ga",
        },
        sweeps=_yan_sweeps,
    ),
    "mezura": Experiment(
        "Mezura-Montes and López-Dávila 2012, Table II",
        runs=30,
        budgets=lambda dim: 200_000,
        algorithms={"MBFOA": "mbfoa", "MBFOA-AS": "mbfoa-as", "MBFOA-AS-LS": "mbfoa-as-ls"},
    ),
    "munoz": Experiment(
        "Muñoz et al. 2010, Table II",
        runs=30,
        budgets=lambda dim: 50_000,
        algorithms={"NBFO": "nbfo"},
    ),
    "zhao": Experiment(
        "Zhao, Jiang and Wang, Table 2",
        runs=40,
        budgets=lambda dim: 100_000,
        algorithms={
            "AIBFO": "aibfo",
            "BFO": "bfoa,pop_size=50,n_swim=4,n_reproduction=4,n_dispersal=none,"
            "step_units=range,swarming=none",
            "PSO": "zhao:pso",
        },
    ),
}


class UpperHalf(Sampling):
    """Yan's f10 starts in [0, 600], the upper half of the box that holds its optimum."""

    def _do(self, problem: Problem, n_samples: int, *args: Any, **kwargs: Any) -> Array:
        rng: np.random.Generator = kwargs["random_state"]
        return rng.uniform(0, problem.xu, (n_samples, problem.n_var))


def set_up(description: str, problem: str) -> Any:
    """The algorithm, with the settings that its paper gives it on this problem."""
    if description.startswith("mbfoa"):
        preset = description.split(",")[0]
        description += _mezura_settings(preset, int(problem.removeprefix("g")))
    if problem == "yan/f10":
        return _started_in_upper_half(description)
    return algorithm_of(description)


def _started_in_upper_half(description: str) -> Any:
    algorithm = algorithm_of(description)
    if isinstance(algorithm, BFO):  # its steps are shares of [0, 600], which is half of our box
        _, parameters = algorithm.recipe.mechanisms["step"]
        step_size = parameters["step_size"] / 2
        algorithm = algorithm_of(f"{description},step_size={step_size}")
    algorithm.sampling = UpperHalf()
    return algorithm


def _mezura_settings(preset: str, g: int) -> str:
    """The parameters that the paper sets for the problem numbered ``g``."""
    if preset == "mbfoa":
        step_size = 0.5 if g in (1, 2) else 0.015
        attraction = 0.6 if g in (3, 4, 8, 9, 11, 12) else 0.005
        return f",step_size={step_size},attraction={attraction}"
    step_factor = 0.717 if g in (4, 5, 6, 10, 13) else 0.817
    attraction = 0.9 if g in (2, 3, 9, 11, 12) else 0.001
    return f",step_factor={step_factor},attraction={attraction}"
