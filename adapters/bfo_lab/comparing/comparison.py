"""The finished runs of a comparison, and what can be said of them."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import rankdata

from bfo_lab.comparing.curves import convergence_sections, front_sections
from bfo_lab.comparing.indicators import Yardstick
from bfo_lab.comparing.statistics import Friedman, enough_problems, friedman, pair_tests
from bfo_lab.comparing.trial import Trial
from bfo_lab.reporting.page import page
from bfo_lab.reporting.tables import Table
from bfo_plugins.toolkit import Array

TESTS = ["t-test p", "Wilcoxon p", "verdict"]
ONE_OBJECTIVE = ["success rate", "evaluations to target"]
SEVERAL_OBJECTIVES = ["hypervolume", "IGD+"]


class Comparison:
    """What ``compare`` returns. Printing it gives the tables.

    Args:
        trials: the finished runs.
        known_fronts: the true front of each problem of several objectives that has one.
        n_reused: how many of the runs came from a file of results.

    Attributes:
        problems, algorithms: their labels, in order.
    """

    n_reused = 0
    _yardsticks: Mapping[str, Yardstick] = {}

    def __init__(
        self,
        trials: list[Trial],
        known_fronts: Mapping[str, Array | None] | None = None,
        n_reused: int = 0,
    ) -> None:
        self.trials, self.n_reused = trials, n_reused
        self.problems = list(dict.fromkeys(trial.key.problem for trial in trials))
        self.algorithms = list(dict.fromkeys(trial.key.algorithm for trial in trials))
        self._groups: dict[tuple[str, str], list[Trial]] = defaultdict(list)
        fronts = defaultdict(list)
        for trial in trials:
            self._groups[trial.key.problem, trial.key.algorithm].append(trial)
            if trial.front is not None:
                fronts[trial.key.problem].append(trial.front)
        self._yardsticks = {
            problem: Yardstick(found, (known_fronts or {}).get(problem))
            for problem, found in fronts.items()
        }

    def values(self, problem: str, algorithm: str) -> Array:
        """The best feasible value of each run of ``algorithm`` on ``problem``, or else infinity.

        With several objectives, a run's value is the share of the best known hypervolume that its
        front misses.
        """
        trials = self._groups.get((problem, algorithm), [])
        if yardstick := self._yardsticks.get(problem):
            return np.array([yardstick.gap(t.front) if t.front else np.inf for t in trials])
        return np.array([np.inf if t.best is None else t.best for t in trials])

    def summary(self) -> list[dict[str, Any]]:
        """A row of figures for each problem and algorithm. The lab's manual defines them."""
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
        """Write the summary to ``path``, for a spreadsheet."""
        rows = self.summary()
        Table("", list(rows[0]), [list(row.values()) for row in rows]).write_csv(path)

    def write_html(self, path: str | Path) -> None:
        """Write one self-contained page to ``path``, with the tables and the plots."""
        plain = {pair: ts for pair, ts in self._groups.items() if pair[0] not in self._yardsticks}
        fronts = {problem: self._median_fronts(problem) for problem in self._yardsticks}
        sections = convergence_sections(plain) + front_sections(fronts)
        opening = " ".join([self._verdict(), *self._idle_searches()])
        Path(path).write_text(
            page(self._tables(), sections, "Comparison", opening), encoding="utf-8"
        )

    def __str__(self) -> str:
        return "\n\n".join(table.text() for table in self._tables())

    def _verdict(self) -> str:
        """Who won, and by how much."""
        if len(self.algorithms) == 1:
            return f"Only {self.algorithms[0]} was run."
        ranks = dict.fromkeys(self.algorithms, 0.0)
        for problem in self.problems:
            medians = [np.median(self.values(problem, name)) for name in self.algorithms]
            for name, rank in zip(self.algorithms, rankdata(medians), strict=True):
                ranks[name] += rank / len(self.problems)
        first, second = sorted(ranks, key=ranks.__getitem__)[:2]
        verdicts, ratios = [], []
        for problem in self.problems:
            ours, theirs = self.values(problem, first), self.values(problem, second)
            verdicts.append(pair_tests(ours, theirs)[2])
            optimum = (
                0.0 if problem in self._yardsticks else self._groups[problem, first][0].optimum
            )
            if optimum is not None:
                gaps = np.clip(
                    [np.median(theirs) - optimum, np.median(ours) - optimum], 1e-12, 1e300
                )
                ratios.append(np.log10(gaps[0]) - np.log10(gaps[1]))
        n_better, n_worse = verdicts.count("better"), verdicts.count("worse")
        won = "won" if n_better > n_worse else "is first, but not clearly"
        text = (
            f"{first} {won}: its mean rank is {ranks[first]:.2f}, and that of {second} "
            f"{ranks[second]:.2f}. Of {len(verdicts)} problems it is better on {n_better} and "
            f"worse on {n_worse}, by the rank-sum test at 5%."
        )
        if ratios:
            times = f"{10 ** min(np.median(ratios), 300):.2g} times"
            text += f" On the median problem, {second} ends {times} as far from the optimum."
        return text

    def _idle_searches(self) -> list[str]:
        """A warning for each added search that never had a point evaluated on a problem."""
        idle = defaultdict(list)
        for (problem, algorithm), trials in self._groups.items():
            for name in trials[0].searches or ():
                if name != "colony" and not any((t.searches or {}).get(name) for t in trials):
                    idle[algorithm, name].append(problem)
        return [
            f"In {algorithm}, the search {name} was never called, or gave no point, on "
            f"{', '.join(problems)}: those runs say nothing about it."
            for (algorithm, name), problems in idle.items()
        ]

    def _relabelled(self, algorithm: str, label: str) -> "Comparison":
        renamed = Comparison(
            [
                replace(t, key=t.key._replace(algorithm=label))
                if t.key.algorithm == algorithm
                else t
                for t in self.trials
            ]
        )
        renamed._yardsticks = self._yardsticks
        return renamed

    def _median_fronts(self, problem: str) -> dict[str, Array]:
        fronts, n_obj = {}, len(self._yardsticks[problem].low)
        for algorithm in self.algorithms:
            order = np.argsort(self.values(problem, algorithm))
            median = self._groups[problem, algorithm][order[(len(order) - 1) // 2]]
            fronts[algorithm] = np.reshape(median.front or [], (-1, n_obj))
        return fronts

    def _indicators(self, problem: str, trials: list[Trial]) -> dict[str, float | None]:
        if not (yardstick := self._yardsticks.get(problem)):
            return dict.fromkeys(SEVERAL_OBJECTIVES if self._yardsticks else ())
        volumes = [yardstick.hypervolume(trial.front or []) for trial in trials]
        distances = [d for t in trials if (d := yardstick.igd_plus(t.front or [])) is not None]
        return {
            "hypervolume": float(np.mean(volumes)),
            "IGD+": float(np.mean(distances)) if distances else None,
        }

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
            **self._indicators(problem, trials),
            **dict(zip(TESTS, tests, strict=True)),
        }

    def _tables(self) -> list[Table]:
        rows, key = self.summary(), self.trials[0].key
        names = list(rows[0])

        def table(title: str, columns: list[str], rows: list[dict[str, Any]]) -> Table:
            return Table(title, columns, [[_rounded(c, row[c]) for c in columns] for row in rows])

        def figures(title: str, several: bool) -> list[Table]:
            hidden = TESTS + (ONE_OBJECTIVE if several else SEVERAL_OBJECTIVES)
            own = [row for row in rows if (row["problem"] in self._yardsticks) == several]
            title = f"After {key.budget} evaluations; {title}"
            return (
                [table(title, [name for name in names if name not in hidden], own)] if own else []
            )

        tables = figures(f"the target is {key.target:g} above the optimum", False)
        tables += figures("best, mean and worst are shares of hypervolume missed", True)
        if len(self.algorithms) > 1:
            rivals = [row for row in rows if row["verdict"]]
            tables.append(
                table(f"Each against {self.algorithms[0]}", names[:2] + names[-3:], rivals)
            )
            if len(self.problems) > 1:
                tables.append(rank_table(self.friedman(), len(self.problems)))
        return tables


def _feasible(values: Array) -> Array:
    return values[values < np.inf]


def _rounded(column: str, cell: Any) -> Any:
    digits = {"hypervolume": 5} | dict.fromkeys(
        ["deviation", "success rate", "IGD+", *TESTS[:2]], 3
    )
    return float(f"{cell:.{digits[column]}g}") if column in digits and cell is not None else cell


def rank_table(result: Friedman, n_problems: int) -> Table:
    enough = enough_problems(n_problems, len(result.ranks))
    finding = f"Iman-Davenport F = {result.iman_davenport:.2f}, p = {result.p:.3g}"
    if not enough:
        finding = "too few problems for the Iman-Davenport test to reach 5%"
    elif result.iman_davenport == np.inf:
        finding = f"every problem ranks them alike, p = {result.p:.3g}"
    tests = {
        row.algorithm: [
            round(row.z, 4),
            float(f"{row.p:.3g}"),
            round(row.threshold, 4),
            "yes" if row.significant else "no" if enough else "too few problems",
        ]
        for row in result.holm
    }
    return Table(
        f"Friedman ranks: {finding}",
        ["algorithm", "mean rank", "z", "p", "Holm threshold", "behind the first"],
        [
            [name, round(rank, 4), *tests.get(name, [None] * 4)]
            for name, rank in sorted(result.ranks.items(), key=lambda item: item[1])
        ],
    )
