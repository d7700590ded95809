"""The finished runs of a comparison, and what can be said of them."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import rankdata

from bfo_lab.comparing.curves import HUGE, SMALLEST_GAP, convergence_sections, front_sections
from bfo_lab.comparing.indicators import Yardstick
from bfo_lab.comparing.statistics import Friedman, Holm, enough_problems, friedman, pair_tests
from bfo_lab.comparing.trial import Trial
from bfo_lab.reporting.page import page
from bfo_lab.reporting.tables import Table, rounded
from bfo_plugins.toolkit import Array

# Groups of the summary's columns.
TESTS = ["t-test p", "Wilcoxon p", "verdict"]
ONE_OBJECTIVE = ["success rate", "evaluations to target"]
SEVERAL_OBJECTIVES = ["hypervolume", "IGD+"]

# The significant digits of the columns that a printed table rounds.
DIGITS = {
    "deviation": 3,
    "success rate": 3,
    "hypervolume": 5,
    "IGD+": 3,
    "t-test p": 3,
    "Wilcoxon p": 3,
}
MAX_EXPONENT = 300  # of a power of ten that does not overflow


class Comparison:
    """What ``compare`` returns. Printing it gives the tables.

    Args:
        trials: the finished runs.
        known_fronts: the true front of each problem of several objectives that has one.
        n_reused: how many of the runs came from a file of results.

    Attributes:
        problems, algorithms: their labels, in order.

    Example:
        >>> from bfo_lab import compare
        >>> comparison = compare(
        ...     ["bfoa", "bfols"], ["sphere", "ackley"], budget=100, runs=3, jobs=1, progress=False
        ... )
        >>> comparison.problems
        ['sphere', 'ackley']
        >>> comparison.values("sphere", "bfols").shape  # the best value of each run
        (3,)
        >>> comparison.write_csv("summary.csv")
    """

    # Defaults for a pickled comparison that lacks them.
    n_reused = 0
    _yardsticks: Mapping[str, Yardstick] = {}

    def __init__(
        self,
        trials: list[Trial],
        known_fronts: Mapping[str, Array | None] | None = None,
        n_reused: int = 0,
    ) -> None:
        self.trials = trials
        self.n_reused = n_reused
        self.problems = list(dict.fromkeys(trial.key.problem for trial in trials))
        self.algorithms = list(dict.fromkeys(trial.key.algorithm for trial in trials))
        self._groups: dict[tuple[str, str], list[Trial]] = defaultdict(list)
        fronts = defaultdict(list)
        for trial in trials:
            self._groups[trial.key.problem, trial.key.algorithm].append(trial)
            if trial.front is not None:
                fronts[trial.key.problem].append(trial.front)
        known_fronts = known_fronts or {}
        # Only the problems of several objectives have one.
        self._yardsticks = {
            problem: Yardstick(found, known_fronts.get(problem))
            for problem, found in fronts.items()
        }

    def values(self, problem: str, algorithm: str) -> Array:
        """The best feasible value of each run of ``algorithm`` on ``problem``, or else infinity.

        With several objectives, a run's value is the share of the best known hypervolume that its
        front misses.
        """
        trials = self._groups.get((problem, algorithm), [])
        if problem in self._yardsticks:
            yardstick = self._yardsticks[problem]
            return np.array([yardstick.gap(t.front) if t.front else np.inf for t in trials])
        return np.array([np.inf if t.best is None else t.best for t in trials])

    def summary(self) -> list[dict[str, Any]]:
        """A row of figures for each problem and algorithm. The lab's manual defines them."""
        rows = []
        for problem in self.problems:
            for algorithm in self.algorithms:
                rows.append(self._row(problem, algorithm))
        return rows

    def friedman(self) -> Friedman:
        """The rank tests, on mean values. More runs without a feasible point rank lower."""
        standings = []
        for problem in self.problems:
            keys = [_ranking_key(self.values(problem, name)) for name in self.algorithms]
            in_order = sorted(keys)
            standings.append([in_order.index(key) for key in keys])
        return friedman(standings, self.algorithms)

    def write_csv(self, path: str | Path) -> None:
        """Write the summary to ``path``, for a spreadsheet."""
        rows = self.summary()
        table = Table("", list(rows[0]), [list(row.values()) for row in rows])
        table.write_csv(path)

    def write_html(self, path: str | Path) -> None:
        """Write one self-contained page to ``path``, with the tables and the plots."""
        single_objective = {
            (problem, algorithm): trials
            for (problem, algorithm), trials in self._groups.items()
            if problem not in self._yardsticks
        }
        fronts = {problem: self._median_fronts(problem) for problem in self._yardsticks}
        sections = convergence_sections(single_objective) + front_sections(fronts)
        opening = " ".join([self._verdict(), *self._idle_searches()])
        html = page(self._tables(), sections, "Comparison", opening)
        Path(path).write_text(html, encoding="utf-8")

    def __str__(self) -> str:
        return "\n\n".join(table.text() for table in self._tables())

    def _verdict(self) -> str:
        """Who won, and by how much."""
        if len(self.algorithms) == 1:
            return f"Only {self.algorithms[0]} was run."
        ranks = self._mean_ranks_of_medians()
        first, second = sorted(ranks, key=lambda name: ranks[name])[:2]
        verdicts = [
            pair_tests(self.values(problem, first), self.values(problem, second)).verdict
            for problem in self.problems
        ]
        n_better = verdicts.count("better")
        n_worse = verdicts.count("worse")
        won = "won" if n_better > n_worse else "is first, but not clearly"
        text = (
            f"{first} {won}: its mean rank is {ranks[first]:.2f}, and that of {second} "
            f"{ranks[second]:.2f}. Of {len(verdicts)} problems it is better on {n_better} and "
            f"worse on {n_worse}, by the rank-sum test at 5%."
        )
        ratio = self._median_gap_ratio(first, second)
        if ratio is not None:
            times = f"{ratio:.2g} times"
            text += f" On the median problem, {second} ends {times} as far from the optimum."
        return text

    def _mean_ranks_of_medians(self) -> dict[str, float]:
        ranks = dict.fromkeys(self.algorithms, 0.0)
        for problem in self.problems:
            medians = [np.median(self.values(problem, name)) for name in self.algorithms]
            for name, rank in zip(self.algorithms, rankdata(medians), strict=True):
                ranks[name] += rank / len(self.problems)
        return ranks

    def _median_gap_ratio(self, first: str, second: str) -> float | None:
        """The second's gap over the first's, on the median problem of those with known optima."""
        log_ratios = []
        for problem in self.problems:
            optimum = self._groups[problem, first][0].optimum
            if problem in self._yardsticks:
                optimum = 0.0  # the values are gaps already
            if optimum is not None:
                log_first = _log_median_gap(self.values(problem, first), optimum)
                log_second = _log_median_gap(self.values(problem, second), optimum)
                log_ratios.append(log_second - log_first)
        if not log_ratios:
            return None
        return 10 ** min(np.median(log_ratios), MAX_EXPONENT)

    def _idle_searches(self) -> list[str]:
        """A warning for each added search that never had a point evaluated on a problem."""
        idle = defaultdict(list)
        for (problem, algorithm), trials in self._groups.items():
            for name in trials[0].searches or ():
                gave_points = any(trial.searches.get(name) for trial in trials if trial.searches)
                if name != "colony" and not gave_points:
                    idle[algorithm, name].append(problem)
        return [
            f"In {algorithm}, the search {name} was never called, or gave no point, on "
            f"{', '.join(problems)}: those runs say nothing about it."
            for (algorithm, name), problems in idle.items()
        ]

    def _relabelled(self, algorithm: str, label: str) -> "Comparison":
        """A copy in which one algorithm has another label."""
        trials = []
        for trial in self.trials:
            if trial.key.algorithm == algorithm:
                trial = replace(trial, key=trial.key._replace(algorithm=label))
            trials.append(trial)
        renamed = Comparison(trials)
        renamed._yardsticks = self._yardsticks
        return renamed

    def _median_fronts(self, problem: str) -> dict[str, Array]:
        """The front of each algorithm's median run."""
        n_obj = len(self._yardsticks[problem].low)
        fronts = {}
        for algorithm in self.algorithms:
            order = np.argsort(self.values(problem, algorithm))
            middle = order[(len(order) - 1) // 2]
            median = self._groups[problem, algorithm][middle]
            fronts[algorithm] = np.reshape(median.front or [], (-1, n_obj))
        return fronts

    def _indicators(self, problem: str, trials: list[Trial]) -> dict[str, float | None]:
        """The columns for fronts. Every row has them if any problem has several objectives."""
        if not self._yardsticks:
            return {}
        if problem not in self._yardsticks:
            return dict.fromkeys(SEVERAL_OBJECTIVES)
        yardstick = self._yardsticks[problem]
        fronts = [trial.front or [] for trial in trials]
        volumes = [yardstick.hypervolume(front) for front in fronts]
        distances = [yardstick.igd_plus(front) for front in fronts]
        measured = [distance for distance in distances if distance is not None]
        return {
            "hypervolume": float(np.mean(volumes)),
            "IGD+": float(np.mean(measured)) if measured else None,
        }

    def _tests(self, problem: str, algorithm: str) -> dict[str, Any]:
        """The columns that test an algorithm against the first."""
        control = self.algorithms[0]
        if algorithm == control:
            return dict.fromkeys(TESTS)
        tests = pair_tests(self.values(problem, algorithm), self.values(problem, control))
        return dict(zip(TESTS, tests, strict=True))

    def _row(self, problem: str, algorithm: str) -> dict[str, Any]:
        trials = self._groups[problem, algorithm]
        found = _feasible(self.values(problem, algorithm))
        hits = [trial.hit for trial in trials if trial.hit]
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
            **self._tests(problem, algorithm),
        }

    def _tables(self) -> list[Table]:
        rows = self.summary()
        key = self.trials[0].key
        after = f"After {key.budget} evaluations"
        tables = []

        single_objective = [row for row in rows if row["problem"] not in self._yardsticks]
        if single_objective:
            title = f"{after}; the target is {key.target:g} above the optimum"
            columns = [name for name in rows[0] if name not in TESTS + SEVERAL_OBJECTIVES]
            tables.append(_summary_table(title, columns, single_objective))

        multi_objective = [row for row in rows if row["problem"] in self._yardsticks]
        if multi_objective:
            title = f"{after}; best, mean and worst are shares of hypervolume missed"
            columns = [name for name in rows[0] if name not in TESTS + ONE_OBJECTIVE]
            tables.append(_summary_table(title, columns, multi_objective))

        if len(self.algorithms) > 1:
            title = f"Each against {self.algorithms[0]}"
            tested = [row for row in rows if row["verdict"]]
            tables.append(_summary_table(title, ["problem", "algorithm", *TESTS], tested))
            if len(self.problems) > 1:
                tables.append(rank_table(self.friedman(), len(self.problems)))
        return tables


def _feasible(values: Array) -> Array:
    return values[values < np.inf]


def _ranking_key(values: Array) -> tuple[int, float]:
    """Sorts by the most feasible runs, and then by their mean."""
    found = _feasible(values)
    mean = found.mean() if len(found) else 0.0
    return -len(found), mean


def _log_median_gap(values: Array, optimum: float) -> float:
    gap = np.median(values) - optimum
    return np.log10(np.clip(gap, SMALLEST_GAP, HUGE))


def _summary_table(title: str, columns: list[str], rows: list[dict[str, Any]]) -> Table:
    cells = []
    for row in rows:
        cells.append([_cell(row, column) for column in columns])
    return Table(title, columns, cells)


def _cell(row: dict[str, Any], column: str) -> Any:
    if column in DIGITS and row[column] is not None:
        return rounded(row[column], DIGITS[column])
    return row[column]


def rank_table(result: Friedman, n_problems: int) -> Table:
    """The algorithms by their mean ranks, each with Holm's test against the first."""
    enough = enough_problems(n_problems, len(result.ranks))
    if not enough:
        finding = "too few problems for the Iman-Davenport test to reach 5%"
    elif result.iman_davenport == np.inf:
        finding = f"every problem ranks them alike, p = {result.p:.3g}"
    else:
        finding = f"Iman-Davenport F = {result.iman_davenport:.2f}, p = {result.p:.3g}"
    tests = {test.algorithm: test for test in result.holm}
    rows = []
    for name, rank in sorted(result.ranks.items(), key=lambda item: item[1]):
        rows.append([name, round(rank, 4), *_holm_cells(tests.get(name), enough)])
    header = ["algorithm", "mean rank", "z", "p", "Holm threshold", "behind the first"]
    return Table(f"Friedman ranks: {finding}", header, rows)


def _holm_cells(test: Holm | None, has_enough_problems: bool) -> list[Any]:
    if test is None:  # the first is not tested against itself
        return [None, None, None, None]
    if test.significant:
        behind = "yes"
    elif has_enough_problems:
        behind = "no"
    else:
        behind = "too few problems"
    return [round(test.z, 4), rounded(test.p, 3), round(test.threshold, 4), behind]
