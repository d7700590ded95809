"""A paper's experiment, with our figures beside the printed ones."""

from collections import defaultdict
from decimal import Decimal
from pathlib import Path

import numpy as np

from bfo_lab.comparing.comparators import COMPARATORS
from bfo_lab.comparing.runner import Job, Runner
from bfo_lab.comparing.trial import Key, Trial
from bfo_lab.papers.experiments import EXPERIMENTS, Experiment, set_up
from bfo_lab.papers.significance import FURTHER_TABLES, Samples, printed_table
from bfo_lab.problems.catalogue import get_problem
from bfo_lab.reporting.tables import Table
from bfo_plugins.toolkit import Array, one_of, whole

QUICK_RUNS, QUICK_PROBLEMS = 2, 3
HEADER = "problem,D,algorithm,runs,printed mean,printed sd,our mean,our sd,verdict"


class Reproduction(Table):
    """The table of means, with the paper's ``further`` tables and how many runs were reused."""

    further: list[Table]
    n_reused: int


def printed_figures(paper: str) -> list[dict[str, str]]:
    return [row for row in printed_table("printed") if row["paper"] == paper]


def reproduce(
    paper: str,
    *,
    quick: bool = False,
    runs: int | None = None,
    stand_in_runs: int | None = None,
    dims: list[int] | None = None,
    jobs: int | None = None,
    results: str | Path | None = None,
    fresh: bool = False,
    progress: bool = True,
) -> Reproduction:
    """Repeat a paper's experiment. The table has ``header``, ``rows``, ``text`` and ``write_csv``.

    Its ``further`` is a list of the paper's other tables, such as its significance tests.

    Args:
        paper: "dasgupta", "yan", "mezura", "munoz" or "zhao".
        quick: two runs of the paper's own algorithms on its first three problems, at full budgets.
        runs: how many seeds; by default as many as the paper.
        stand_in_runs: how many for the paper's comparators, such as its PSO; 0 leaves them out.
        dims: only the rows with these numbers of variables.
        jobs, results, fresh, progress: as for ``compare``.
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
        for label, description in experiment.algorithms.items():
            if label.split(",")[0] == row["algorithm"] and not (quick and "," in label):
                n = stand_in_runs if description in COMPARATORS else runs
                plans += [(row, label, _jobs(experiment, row, description, n))] if n else []
    cases = {} if quick else {(row["problem"], row["dim"]): row for row in rows}
    for row in cases.values():
        for description in experiment.sweeps(row["problem"]):
            plans.append((row, description, _jobs(experiment, row, description, runs)))
    plan = sorted((job for *_, own in plans for job in own), key=lambda job: job.key.seed)
    runner = Runner(jobs, results, fresh, progress)
    done = {trial.key: trial for trial in runner.carry_out(plan)}
    table = Reproduction(experiment.title, HEADER.split(","), [])
    samples: Samples = defaultdict(dict)
    for row, label, own in plans:
        values = np.array([_value(done[job.key], experiment, row) for job in own])
        samples[row["problem"], int(row["dim"])][label] = values
        if label in experiment.algorithms:
            table.rows.append(_row(row, label, values))
    table.further = [one for one in FURTHER_TABLES[paper](samples, rows) if one.rows]
    table.n_reused = runner.n_reused
    return table


def _jobs(experiment: Experiment, row: dict[str, str], description: str, runs: int) -> list[Job]:
    name = row["problem"] if row["paper"] == "mezura" else f"{row['paper']}/{row['problem']}"
    dim, cut_off = int(row["dim"]), experiment.cut_off(row["problem"])
    problem, algorithm = get_problem(name, dim), set_up(description, name)
    target = 1e-4 if cut_off is None else max(float(cut_off - problem.best_known), 0.0)
    key = Key(name, dim, description, experiment.budgets(dim), 0, target)
    stops = cut_off is not None
    return [Job(key._replace(seed=seed), problem, algorithm, stops) for seed in range(1, runs + 1)]


def _value(trial: Trial, experiment: Experiment, row: dict[str, str]) -> float:
    """The paper prints its cut-off for any run that met it."""
    cut_off = experiment.cut_off(row["problem"])
    return max(
        np.inf if trial.best is None else trial.best, -np.inf if cut_off is None else cut_off
    )


def verdict(mean: float, printed: dict[str, str]) -> str:
    """Whether a mean lies in the printed best-to-worst range, or else within two deviations."""
    centre, reach = float(printed["mean"]), 2 * float(printed["deviation"])
    low, high = centre - reach, centre + reach
    if printed["worst"]:
        low, high = float(printed["best"]), float(printed["worst"])
    rounding = 0.5 * 10.0 ** int(Decimal(printed["mean"]).as_tuple().exponent) if centre else 0.0
    if mean > high + rounding:
        return "worse"
    return "better" if mean < low - rounding else "matches"


def _first_few(rows: list[dict[str, str]]) -> list[dict[str, str]]:
    problems = list(dict.fromkeys(row["problem"] for row in rows))[:QUICK_PROBLEMS]
    rows = [row for row in rows if row["problem"] in problems]
    smallest = {p: min(int(row["dim"]) for row in rows if row["problem"] == p) for p in problems}
    return [row for row in rows if int(row["dim"]) == smallest[row["problem"]]]


def _row(printed: dict[str, str], label: str, runs: Array) -> list[object]:
    values = runs[runs < np.inf]
    outcome = verdict(values.mean(), printed) if len(values) else "worse"
    if len(values) < len(runs):
        outcome += f"; {len(runs) - len(values)} infeasible"
    if printed["doubt"]:
        outcome = f"not judged: {printed['doubt']}"
    digits = 8 if printed["worst"] else 5
    return [
        printed["problem"],
        int(printed["dim"]),
        label,
        len(runs),
        float(printed["mean"]),
        float(f"{float(printed['deviation']):.3g}"),
        float(f"{values.mean():.{digits}g}") if len(values) else None,
        float(f"{values.std(ddof=1):.3g}") if len(values) > 1 else None,
        outcome,
    ]
