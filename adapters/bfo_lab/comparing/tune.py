"""The search for a better mix of mechanisms, and a fair test of what it finds."""

import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from bfo_lab.comparing.compare import Landscapes, known_fronts, landscapes_of, plan_of
from bfo_lab.comparing.comparison import Comparison
from bfo_lab.comparing.indicators import Yardstick
from bfo_lab.comparing.mixes import Changes, Mixes, as_python
from bfo_lab.comparing.runner import Runner
from bfo_lab.comparing.statistics import TOO_FEW, pair_tests
from bfo_lab.comparing.trial import Trial
from bfo_lab.reporting.tables import Table
from bfo_plugins.toolkit import Array, whole

TARGET = 1e-4
FIRST_TEST_SEED = 1001
IN_FLIGHT = 4  # mixes at a time, or more if that leaves cores idle
NOTHING_FOUND = 30.0  # the score of a run with no feasible point


@dataclass
class Tuning:
    """What ``tune`` returns. Printing it gives the tables and the verdict.

    Attributes:
        description: the winning mix, as ``compare`` takes it.
        python: the same, as a call of ``BFO``.
        improved: whether it beat the starting preset on fresh seeds, at the 5% level.
        verdict: that finding and the one against ``forager``, in words.
        comparison: the runs of the starting preset, the winner and ``forager`` on fresh seeds.
        changes: a table of what each change earns, found by undoing it alone.
        n_reused: how many runs came from the file of results.
    """

    description: str
    python: str
    improved: bool
    verdict: str
    comparison: Comparison
    changes: Table
    n_reused: int

    def __str__(self) -> str:
        shown = self.comparison
        if self.changes.rows:  # the winner's description would fill the tables' width
            shown = shown._relabelled(self.description, "the winner")
        tables = [str(shown), *([self.changes.text()] if self.changes.rows else [])]
        forms = f"For bfo compare: {shlex.quote(self.description)}\nIn Python: {self.python}"
        return "\n\n".join([*tables, self.verdict, forms])


def tune(
    preset: str,
    problems: Iterable[str] | Mapping[str, Any],
    *,
    dim: int | None = None,
    budget: int = 10_000,
    trials: int = 100,
    runs: int = 3,
    test_runs: int = 15,
    slots: Iterable[str] | None = None,
    ranges: Mapping[str, Any] | None = None,
    shifted: bool = False,
    seed: int = 1,
    jobs: int | None = None,
    results: str | Path | None = None,
    fresh: bool = False,
    progress: bool = True,
) -> Tuning:
    """Search the mechanisms of each slot, the colony's size and any other ranges for a better mix.

    Args:
        preset: the preset or description to start from.
        problems, dim, budget, shifted, jobs, results, fresh, progress: as for ``compare``.
        trials: how many mixes to try.
        runs: the seeds on which each of them is tried.
        test_runs: the fresh seeds on which the winner is then tested.
        slots: the slots to search; by default all that matter on these problems.
        ranges: parameters to search too, each with a (low, high) pair or a list of values.
        seed: of the search itself.
    """
    budget, trials, seed = whole("budget", budget), whole("trials", trials), whole("seed", seed, 0)
    seeds = range(1, 1 + whole("runs", runs, 1, FIRST_TEST_SEED - 1))
    test_seeds = range(FIRST_TEST_SEED, FIRST_TEST_SEED + whole("test_runs", test_runs))
    landscapes, runner = (
        landscapes_of(problems, dim, shifted),
        Runner(jobs, results, fresh, progress),
    )
    mixes = Mixes(preset, [problem for problem, _ in landscapes.values()], slots, ranges or {})
    start = mixes.description({})
    judge = Judge(runner, landscapes, budget, seeds, [start, "forager"])
    changes = _search(mixes, judge, trials, seeds, seed)

    winner = mixes.description(changes)
    undone = {name: mixes.description(mixes.without(changes, name)) for name in changes}
    finalists = list(dict.fromkeys([start, winner, "forager"]))
    scores = judge.scores([*finalists, *undone.values()], test_seeds)
    rows = [
        [
            f"{name}={changes[name]}",
            round(float(np.mean(scores[other] - scores[winner])), 2),
            float(f"{(tests := pair_tests(scores[winner], scores[other]))[1]:.3g}"),
            {"better": "helps", "worse": "harms"}.get(tests[2], tests[2]),
        ]
        for name, other in undone.items()
    ]
    header = ["change", "digits earned", "Wilcoxon p", "verdict"]
    against = {name: pair_tests(scores[winner], scores[name])[2] for name in (start, "forager")}
    return Tuning(
        winner,
        as_python(winner),
        against[start] == "better",
        _verdict(start, winner, against),
        Comparison(judge.run(finalists, test_seeds), judge.fronts),
        Table("What each change earns, against the winner with it undone", header, rows),
        runner.n_reused,
    )


class Judge:
    """Scores runs so that problems in any units can be averaged: by the digits of their gaps.

    The scales come from the runs of the ``references``, and stay fixed.
    """

    def __init__(
        self,
        runner: Runner,
        landscapes: Landscapes,
        budget: int,
        seeds: range,
        references: list[str],
    ) -> None:
        self.runner, self.landscapes, self.budget = runner, landscapes, budget
        self.fronts = known_fronts(landscapes)
        self.yardsticks: dict[str, Yardstick] = {}
        self.scales: dict[str, tuple[float, float]] = {}  # a floor, and the least gap that counts
        trials = self.run(references, seeds, may_fail=False)
        for name in landscapes:
            own = [trial for trial in trials if trial.key.problem == name]
            found = [trial.best for trial in own if trial.best is not None] or [0.0]
            if name in self.fronts:
                self.yardsticks[name] = Yardstick([t.front or [] for t in own], self.fronts[name])
                self.scales[name] = 0.0, 1e-4
            elif own[0].optimum is not None:
                self.scales[name] = own[0].optimum, 1e-8 * max(abs(own[0].optimum), 1.0)
            else:
                self.scales[name] = min(found), 1e-4 * (np.ptp(found) or abs(found[0]) or 1.0)

    def run(self, descriptions: list[str], seeds: range, may_fail: bool = True) -> list[Trial]:
        plan = plan_of({d: d for d in descriptions}, self.landscapes, self.budget, seeds, TARGET)
        return self.runner.carry_out([job._replace(may_fail=may_fail) for job in plan])

    def scores(self, descriptions: list[str], seeds: range) -> dict[str, Array]:
        """For each description and seed, the mean over the problems; lower is better."""
        scores = {description: np.zeros(len(seeds)) for description in descriptions}
        for trial in self.run(descriptions, seeds):
            share = self._score(trial) / len(self.landscapes)
            scores[trial.key.algorithm][seeds.index(trial.key.seed)] += share
        return scores

    def _score(self, trial: Trial) -> float:
        value, (floor, least) = trial.best, self.scales[trial.key.problem]
        if trial.front:
            yardstick = self.yardsticks[trial.key.problem]
            value = 1 - yardstick.hypervolume(trial.front) / yardstick.whole
        if value is None:
            return NOTHING_FOUND
        return min(float(np.arcsinh((value - floor) / least) / np.log(10)), NOTHING_FOUND)


def _search(mixes: Mixes, judge: Judge, n_trials: int, seeds: range, seed: int) -> Changes:
    """The search is seeded and its runs are stored, so doing it again resumes it."""
    import optuna

    from bfo_optuna import BFOSampler

    runner, verbosity = judge.runner, optuna.logging.get_verbosity()
    in_flight = max(IN_FLIGHT, -(-runner.n_processes // (len(seeds) * len(judge.landscapes))))
    start, n_obj = mixes.description({}), max(p.n_obj for p, _ in judge.landscapes.values())
    best: tuple[float, Changes] = judge.scores([start], seeds)[start].mean(), {}
    bar = tqdm(total=n_trials, unit="mix", disable=not runner.progress, leave=False)
    shown, runner.progress = runner.progress, False
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        study = optuna.create_study(sampler=BFOSampler(seed=seed))
        study.enqueue_trial({slot: names[0] for slot, names in mixes.choices.items()})
        for n_done in range(0, n_trials, in_flight):
            asked = [study.ask() for _ in range(min(in_flight, n_trials - n_done))]
            tried = [mixes.suggest(trial) for trial in asked]
            valid = [mixes.description(one) for one in tried if mixes.is_valid(one, n_obj)]
            scores = judge.scores(valid, seeds)
            for trial, changes in zip(asked, tried, strict=True):
                if (found := scores.get(mixes.description(changes))) is None:
                    study.tell(trial, state=optuna.trial.TrialState.FAIL)
                    continue
                study.tell(trial, found.mean())
                best = min(best, (found.mean(), changes), key=lambda one: (one[0], len(one[1])))
            bar.set_postfix_str(f"best score {best[0]:.3g}", refresh=False)
            bar.update(len(asked))
    finally:
        bar.close()
        runner.progress = shown
        optuna.logging.set_verbosity(verbosity)
    return best[1]


def _verdict(start: str, winner: str, against: dict[str, str]) -> str:
    if winner == start:
        return f"Nothing better than {start} was found: keep it."
    if against[start] == TOO_FEW:
        return "There are too few test runs to say whether the winner is better: use at least 4."
    words = {
        name: f"{verdict} {'from' if 'no' in verdict else 'than'} {name}"
        for name, verdict in against.items()
    }
    finding = f"On fresh seeds the winner is {', and '.join(words.values())}."
    return (
        finding
        if against[start] == "better"
        else f"Nothing better than {start} was found. {finding}"
    )
