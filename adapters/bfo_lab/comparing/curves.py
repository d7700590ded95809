"""What the report draws: convergence, the share of targets reached, and fronts."""

import itertools
from collections.abc import Mapping

import numpy as np

from bfo_lab.comparing.statistics import TARGETS
from bfo_lab.comparing.trial import Trial
from bfo_lab.reporting.page import Section, curves_image, points_image
from bfo_plugins.toolkit import Array

Groups = Mapping[tuple[str, str], list[Trial]]


def convergence_sections(groups: Groups) -> list[Section]:
    if not groups:
        return []
    budget = max(trials[0].key.budget for trials in groups.values())
    budgets = np.geomspace(1, max(budget, 2), 150)
    gaps = _gaps(groups, budgets)
    convergence = [
        curves_image(
            problem,
            "median gap",
            budgets,
            {name: np.maximum(np.median(runs, axis=0), 1e-12) for name, runs in of_problem.items()},
            yscale="log",
        )
        for problem, of_problem in gaps.items()
    ]
    shares = {
        name: (np.vstack([runs[name] for runs in gaps.values()])[..., None] <= TARGETS).mean((0, 2))
        for name in next(iter(gaps.values()))
    }
    return [
        Section(
            "ECDF",
            "The share of 51 targets, from 100 to 1e-8 above the optimum, that the runs have "
            "reached. Where no optimum is known, the best value found stands in.",
            [curves_image("All problems", "share of targets", budgets, shares, ylim=(0, 1.02))],
        ),
        Section("Convergence", "The best feasible value's gap, down to 1e-12.", convergence),
    ]


def front_sections(fronts: Mapping[str, Mapping[str, Array]]) -> list[Section]:
    """``fronts`` holds, by problem and algorithm, the front to show."""
    images = [
        points_image(problem, (i, j), shown)
        for problem, shown in fronts.items()
        for i, j in itertools.combinations(range(min(next(iter(shown.values())).shape[1], 3)), 2)
    ]
    text = "The front of each algorithm's median run, in pairs of the first three objectives."
    return [Section("Fronts", text, images)] if images else []


def _gaps(groups: Groups, budgets: Array) -> dict[str, dict[str, Array]]:
    """By problem and algorithm, each run's gap at each budget."""
    floors: dict[str, float] = {}
    for (problem, _), trials in groups.items():
        known = [t.best if t.optimum is None else t.optimum for t in trials]
        floors[problem] = min(
            value for value in [*known, floors.get(problem, 1e300)] if value is not None
        )
    gaps: dict[str, dict[str, Array]] = {problem: {} for problem in floors}
    for (problem, name), trials in groups.items():
        curves = []
        for trial in trials:
            steps = np.array([(0, np.inf), *trial.trace])
            curves.append(steps[np.searchsorted(steps[:, 0], budgets + 1e-6) - 1, 1])
        gaps[problem][name] = np.array(curves) - floors[problem]
    return gaps
