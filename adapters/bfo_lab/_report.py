"""The HTML report of a comparison: tables, convergence plots and an ECDF, in one file."""

import base64
import html
import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from bfo_lab._statistics import TARGETS
from bfo_lab._tables import Table
from bfo_lab._trial import Trial
from bfo_plugins.toolkit import Array

Groups = Mapping[tuple[str, str], list[Trial]]
STYLE = """
body { font: 15px/1.4 system-ui, sans-serif; max-width: 78rem; margin: 2rem auto; padding: 0 1rem }
div { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #ddd; text-align: right }
.text { text-align: left } h2 { font-size: 1.1rem; margin-top: 2rem } img { max-width: 100% }
"""


def page(tables: list[Table], groups: Groups) -> str:
    budget = next(iter(groups.values()))[0].key.budget
    budgets = np.geomspace(1, max(budget, 2), 150)
    gaps = _gaps(groups, budgets)
    convergence = [
        _image(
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
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width">',
            f"<title>Comparison</title><style>{STYLE}</style><h1>Comparison</h1>",
            *(table.html() for table in tables),
            "<h2>ECDF</h2><p>The share of 51 targets, from 100 to 1e-8 above the optimum, that the",
            "runs have reached. Where no optimum is known, the best value found stands in.</p>",
            _image("All problems", "share of targets", budgets, shares, ylim=(0, 1.02)),
            "<h2>Convergence</h2><p>The best feasible value's gap, down to 1e-12.</p>",
            *convergence,
            "</html>\n",
        ]
    )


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


def _image(title: str, label: str, budgets: Array, curves: dict[str, Array], **axis: Any) -> str:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    lines = [
        axes.plot(budgets, curve, linestyle=["-", "--", ":"][i // 10 % 3])[0]
        for i, curve in enumerate(curves.values())
    ]
    if not any(np.isfinite(curve).any() for curve in curves.values()):
        axes.text(
            0.5, 0.5, "most runs found no feasible point", ha="center", transform=axes.transAxes
        )
        axis = {"yticks": []}
    axes.set(xscale="log", xlim=budgets[[0, -1]], xlabel="evaluations", ylabel=label, **axis)
    axes.set_title(title, parse_math=False)
    axes.grid(alpha=0.3)
    for text, name in zip(
        axes.legend(lines, ["-"] * len(lines), fontsize=8).get_texts(), curves, strict=True
    ):
        text.set(text=name, parse_math=False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100, metadata={"Software": None})
    source = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{html.escape(f"{title}: {label}")}" src="data:image/png;base64,{source}">'
