"""The finished runs of a comparison, and what can be said of them."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from bfo_lab._report import page
from bfo_lab._statistics import Friedman, friedman, pair_tests
from bfo_lab._tables import Table
from bfo_lab._trial import Trial
from bfo_plugins.toolkit import Array


class Comparison:
    """What ``compare`` returns. Printing it gives the tables."""

    def __init__(self, trials: list[Trial]) -> None:
        self.trials = trials
        self.problems = list(dict.fromkeys(trial.key.problem for trial in trials))
        self.algorithms = list(dict.fromkeys(trial.key.algorithm for trial in trials))
        self._groups: dict[tuple[str, str], list[Trial]] = defaultdict(list)
        for trial in trials:
            self._groups[trial.key.problem, trial.key.algorithm].append(trial)

    def values(self, problem: str, algorithm: str) -> Array:
        """The best feasible value of each run; infinity where there was none."""
        return np.array(
            [np.inf if t.best is None else t.best for t in self._groups[problem, algorithm]]
        )

    def summary(self) -> list[dict[str, Any]]:
        """A row of figures for each problem and algorithm. docs/lab.md defines them."""
        return [self._row(p, algorithm) for p in self.problems for algorithm in self.algorithms]

    def friedman(self) -> Friedman:
        """The rank tests, on mean values. More runs without a feasible point rank lower."""
        standings = []
        for problem in self.problems:
            samples = [_feasible(self.values(problem, name)) for name in self.algorithms]
            scores = [(-len(found), found.mean() if len(found) else 0.0) for found in samples]
            standings.append([sorted(scores).index(score) for score in scores])
        return friedman(standings, self.algorithms)

    def write_csv(self, path: str | Path) -> None:
        rows = self.summary()
        Table("", list(rows[0]), [list(row.values()) for row in rows]).write_csv(path)

    def write_html(self, path: str | Path) -> None:
        """One self-contained page, with the tables and the plots."""
        Path(path).write_text(page(self._tables(), self._groups), encoding="utf-8")

    def __str__(self) -> str:
        return "\n\n".join(table.text() for table in self._tables())

    def _row(self, problem: str, algorithm: str) -> dict[str, Any]:
        trials, values = self._groups[problem, algorithm], self.values(problem, algorithm)
        found, hits = _feasible(values), [trial.hit for trial in trials if trial.hit]
        tests: tuple[Any, ...] = (None, None, None)
        if algorithm != self.algorithms[0]:
            tests = pair_tests(values, self.values(problem, self.algorithms[0]))
        return {
            "problem": problem,
            "algorithm": algorithm,
            "dim": trials[0].key.dim,
            "runs": len(trials),
            "feasible": len(found),
            "best": float(found.min()) if len(found) else None,
            "mean": float(found.mean()) if len(found) else None,
            "worst": float(found.max()) if len(found) else None,
            "deviation": float(found.std(ddof=1)) if len(found) > 1 else None,
            "success rate": None if trials[0].optimum is None else len(hits) / len(trials),
            "evaluations to target": round(sum(hits) / len(hits)) if hits else None,
            **dict(zip(("t-test p", "Wilcoxon p", "verdict"), tests, strict=True)),
        }

    def _tables(self) -> list[Table]:
        rows, key = self.summary(), self.trials[0].key
        names = list(rows[0])

        def table(title: str, columns: list[str], rows: list[dict[str, Any]]) -> Table:
            return Table(title, columns, [[_rounded(c, row[c]) for c in columns] for row in rows])

        title = f"After {key.budget} evaluations; the target is {key.target:g} above the optimum"
        tables = [table(title, names[:-3], rows)]
        if len(self.algorithms) > 1:
            rivals = [row for row in rows if row["verdict"]]
            tables.append(
                table(f"Each against {self.algorithms[0]}", names[:2] + names[-3:], rivals)
            )
            if len(self.problems) > 1:
                tables.append(_rank_table(self.friedman()))
        return tables


def _feasible(values: Array) -> Array:
    return values[values < np.inf]


def _rounded(column: str, cell: Any) -> Any:
    short = column in ("deviation", "success rate", "t-test p", "Wilcoxon p") and cell is not None
    return float(f"{cell:.3g}") if short else cell


def _rank_table(result: Friedman) -> Table:
    tests = {
        row.algorithm: [
            round(row.z, 4),
            float(f"{row.p:.3g}"),
            round(row.threshold, 4),
            "yes" if row.significant else "no",
        ]
        for row in result.holm
    }
    return Table(
        f"Friedman ranks: Iman-Davenport F = {result.iman_davenport:.2f}, p = {result.p:.3g}",
        ["algorithm", "mean rank", "z", "p", "Holm threshold", "behind the first"],
        [
            [name, round(rank, 4), *tests.get(name, [None] * 4)]
            for name, rank in sorted(result.ranks.items(), key=lambda item: item[1])
        ],
    )
