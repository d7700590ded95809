"""A paper's experiment, with our figures beside the printed ones."""

import csv
from decimal import Decimal
from importlib.resources import files
from pathlib import Path

import numpy as np

from bfo_lab._compare import Job, carry_out
from bfo_lab._experiments import EXPERIMENTS, set_up
from bfo_lab._problems import get_problem
from bfo_lab._tables import Table
from bfo_lab._trial import Key, Trial
from bfo_plugins.toolkit import one_of, whole

QUICK_RUNS, QUICK_PROBLEMS = 2, 3


def printed_figures(paper: str) -> list[dict[str, str]]:
    with files("bfo_lab").joinpath("printed.csv").open(encoding="utf-8") as file:
        return [row for row in csv.DictReader(file) if row["paper"] == paper]


def reproduce(
    paper: str,
    *,
    quick: bool = False,
    runs: int | None = None,
    stand_in_runs: int | None = None,
    dims: list[int] | None = None,
    jobs: int | None = None,
    results: str | Path | None = None,
    progress: bool = True,
) -> Table:
    """Repeat a paper's experiment. The table has ``header``, ``rows``, ``text`` and ``write_csv``.

    Args:
        paper: "dasgupta", "yan", "mezura", "munoz" or "zhao".
        quick: two runs of the paper's own algorithms on its first three problems, at full budgets.
        runs: how many seeds; by default as many as the paper.
        stand_in_runs: how many for pymoo's PSO and GA, which are far slower; 0 leaves them out.
        dims: only the rows with these numbers of variables.
        jobs, results, progress: as for ``compare``.
    """
    experiment = EXPERIMENTS[one_of("paper", paper, *EXPERIMENTS)]
    runs = (QUICK_RUNS if quick else experiment.runs) if runs is None else whole("runs", runs)
    if stand_in_runs is None:
        stand_in_runs = 0 if quick else runs
    stand_in_runs = whole("stand_in_runs", stand_in_runs, 0)
    rows = printed_figures(paper)
    sizes = sorted({int(row["dim"]) for row in rows})
    if dims is not None and (not dims or set(dims) - set(sizes)):
        raise ValueError(f"dims must be among {sizes} for this paper, not {dims}")
    rows = [row for row in rows if int(row["dim"]) in (dims or sizes)]
    if quick:
        rows = _first_few(rows)
    plans = []
    for row in rows:
        description, dim = experiment.algorithms[row["algorithm"]], int(row["dim"])
        name = row["problem"] if paper == "mezura" else f"{paper}/{row['problem']}"
        problem, algorithm = get_problem(name, dim), set_up(description, name)
        # Dasgupta's cut-off is on the value, so it never applies to its three 2-D problems.
        stops = experiment.stop_at is not None and problem.best_known == 0
        key = Key(name, dim, description, experiment.budgets(dim), 0, experiment.stop_at or 1e-4)
        seeds = range(1, 1 + (stand_in_runs if description.startswith("pymoo:") else runs))
        plans.append([Job(key._replace(seed=seed), problem, algorithm, stops) for seed in seeds])
    plan = sorted((job for jobs_of_row in plans for job in jobs_of_row), key=lambda j: j.key.seed)
    done = {trial.key: trial for trial in carry_out(plan, jobs, results, progress)}
    return Table(
        experiment.title,
        [
            "problem",
            "D",
            "algorithm",
            "runs",
            "printed mean",
            "printed sd",
            "our mean",
            "our sd",
            "verdict",
        ],
        [
            _row(row, [done[job.key] for job in jobs_of_row], experiment.stop_at)
            for row, jobs_of_row in zip(rows, plans, strict=True)
            if jobs_of_row
        ],
    )


def verdict(mean: float, printed: dict[str, str]) -> str:
    """Whether a mean lies in the printed best-to-worst range, or else within two deviations."""
    centre, reach = float(printed["mean"]), 2 * float(printed["deviation"])
    low, high = float(printed["best"] or centre - reach), float(printed["worst"] or centre + reach)
    rounding = 0.5 * 10.0 ** int(Decimal(printed["mean"]).as_tuple().exponent) if centre else 0.0
    if mean > high + rounding:
        return "worse"
    return "better" if mean < low - rounding else "matches"


def _first_few(rows: list[dict[str, str]]) -> list[dict[str, str]]:
    problems = list(dict.fromkeys(row["problem"] for row in rows))[:QUICK_PROBLEMS]
    rows = [row for row in rows if row["problem"] in problems]
    smallest = {p: min(int(row["dim"]) for row in rows if row["problem"] == p) for p in problems}
    return [row for row in rows if int(row["dim"]) == smallest[row["problem"]]]


def _row(printed: dict[str, str], trials: list[Trial], stop_at: float | None) -> list[object]:
    values = np.array([trial.best for trial in trials if trial.best is not None])
    if stop_at is not None and trials[0].optimum == 0:
        values = np.maximum(values, stop_at)  # the paper prints its cut-off for any run that met it
    label, ours = printed["algorithm"], trials[0].key.algorithm.split(",")[0]
    if ours.startswith("pymoo:"):
        label += f" (stand-in: {ours})"
    outcome = verdict(values.mean(), printed) if len(values) else "worse"
    if len(values) < len(trials):
        outcome += f"; {len(trials) - len(values)} infeasible"
    digits = 8 if printed["best"] else 4
    return [
        printed["problem"],
        int(printed["dim"]),
        label,
        len(trials),
        float(printed["mean"]),
        float(f"{float(printed['deviation']):.3g}"),
        float(f"{values.mean():.{digits}g}") if len(values) else None,
        float(f"{values.std(ddof=1):.3g}") if len(values) > 1 else None,
        outcome,
    ]
