"""The papers' further tables, from our runs: significance tests, and best and worst runs."""

import csv
import itertools
import warnings
from collections.abc import Callable, Iterator
from importlib.resources import files

import numpy as np
from scipy import stats

from bfo_lab.comparing.comparison import rank_table
from bfo_lab.comparing.statistics import ALPHA, TOO_FEW, friedman, pair_tests
from bfo_lab.papers.experiments import YANS_SWEEPS
from bfo_lab.reporting.tables import Table
from bfo_plugins.toolkit import Array

# By problem and dimension, and then by printed column: each run's value, or infinity if infeasible.
Samples = dict[tuple[str, int], dict[str, Array]]
Printed = list[dict[str, str]]

ADAPTIVE = ("ABFOA1", "ABFOA2")
YANS = ["BFOLS", "BFO", "PSO", "GA"]
MEZURAS = ["MBFOA", "MBFOA-AS", "MBFOA-AS-LS"]
# From the text beside Table II: which of the three pairs differ on each problem.
MEZURAS_FINDINGS = {
    "g03 g08 g09 g12": "none",
    "g01 g04 g05 g06": "all",
    "g02 g07 g10 g11 g13": "the first two",
}


def printed_table(name: str) -> Printed:
    with files("bfo_lab.papers").joinpath(f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def dasgupta(samples: Samples, printed: Printed) -> Iterator[Table]:
    theirs = {(row["problem"], int(row["dim"])): row for row in printed_table("dasgupta-t-tests")}
    rows = []
    for case, runs in samples.items():
        by_mean = sorted(runs, key=lambda name: runs[name].mean())
        adaptive, other = (
            [n for n in by_mean if (n in ADAPTIVE) == ours] for ours in (True, False)
        )
        if case in theirs and adaptive and other:
            one, two = runs[adaptive[0]], runs[other[0]]
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)  # samples with no spread
                test = stats.ttest_ind(one, two)
                figures = [test.statistic, *test.confidence_interval(), test.pvalue]
            verdict = "better" if one.mean() < two.mean() else "worse"
            verdict = verdict if test.pvalue < ALPHA else "no different"
            rows.append(
                [
                    *(*case, float(theirs[case]["t"]), theirs[case]["p"], adaptive[0], other[0]),
                    *map(_short, figures),
                    verdict if min(len(one), len(two)) > 1 else TOO_FEW,
                ]
            )
    header = ["problem", "D", "printed t", "printed p", "best ABFOA", "best other", "t"]
    header += ["95% from", "to", "p", "ABFOA is"]
    yield Table("Table V: t-tests of the best ABFOA against the best other algorithm", header, rows)


def yan(samples: Samples, printed: Printed) -> Iterator[Table]:
    for dim in sorted({dim for _, dim in samples}):
        cases = {p: runs for (p, d), runs in samples.items() if d == dim and runs.keys() >= {*YANS}}
        if len(cases) < 2:
            continue
        means = {(r["problem"], r["algorithm"]): r["mean"] for r in printed if r["dim"] == str(dim)}
        for source, scores in {
            "printed": [[float(means[problem, name]) for name in YANS] for problem in cases],
            "our": [[runs[name].mean() for name in YANS] for runs in cases.values()],
        }.items():
            table = rank_table(friedman(scores, YANS), len(cases))
            yield table._replace(title=f"Tables 4 to 7, {dim}-D, {source} means. {table.title}")
    for number, (name, printed_ranks) in enumerate(YANS_SWEEPS.items(), 8):
        labels = [f"bfols,{name}={value}" for value in printed_ranks]
        swept = {
            case: [runs[label].mean() for label in labels]
            for case, runs in samples.items()
            if labels[0] in runs
        }
        if swept:
            ranks = stats.rankdata(list(swept.values()), axis=1).mean(axis=0)
            rows = [[*case, *map(_short, row)] for case, row in swept.items()]
            rows.append(["our mean rank", None, *(_short(rank, 4) for rank in ranks)])
            rows.append(["printed, over both sizes", None, *printed_ranks.values()])
            header = ["problem", "D", *map(str, printed_ranks)]
            yield Table(f"Table {number}: the means of BFOLS by {name}", header, rows)


def mezura(samples: Samples, printed: Printed) -> Iterator[Table]:
    pairs = list(itertools.combinations(MEZURAS, 2))
    findings = {g: found for names, found in MEZURAS_FINDINGS.items() for g in names.split()}
    yield Table(
        "Wilcoxon tests among the three variants",
        ["problem", "pairs that differ in the paper", *(f"{b} against {a}" for a, b in pairs)],
        [
            [problem, findings[problem], *(pair_tests(runs[b], runs[a])[2] for a, b in pairs)]
            for (problem, _), runs in samples.items()
        ],
    )
    rivals = {row.pop("problem"): row for row in printed_table("mezura-rivals")}
    rows = []
    for (problem, _), runs in samples.items():
        ours = runs["MBFOA-AS-LS"]
        figures = [_short(float(how(ours)), 8) for how in (np.min, np.mean, np.max)]
        rows.append(
            [problem, *figures, *(float(m) if m else None for m in rivals[problem].values())]
        )
    header = ["problem", "our best", "our mean", "our worst", *rivals["g01"]]
    yield Table("Table III: our MBFOA-AS-LS beside the printed means of six others", header, rows)


def bests(samples: Samples, printed: Printed) -> Iterator[Table]:
    rows = [
        [row["problem"], row["algorithm"], float(row["best"]), _short(runs.min(), 4)]
        for row in printed
        if (runs := samples.get((row["problem"], int(row["dim"])), {}).get(row["algorithm"]))
        is not None
    ]
    yield Table("The best runs", ["problem", "algorithm", "printed best", "our best"], rows)


def _short(value: float, digits: int = 3) -> float | None:
    return float(f"{value:.{digits}g}") if np.isfinite(value) else None


FURTHER_TABLES: dict[str, Callable[[Samples, Printed], Iterator[Table]]] = {
    "dasgupta": dasgupta,
    "yan": yan,
    "mezura": mezura,
    "munoz": bests,
    "zhao": bests,
}
