"""The order of asks and tells, kept in the study so that every worker replays the same run.

Each trial stores which finished trials the engine was told just before that trial's ask. A worker
that finds an earlier trial with no entry yet cannot know the engine's state. It does not wait: its
own trial steps *aside*, taking a spare point that is adopted later.

Another machine or release may compute other points from the same log. Each entry therefore has a
fingerprint of its point, and a worker whose replay disagrees has everybody begin *anew*, from the
finished trials.
"""

from typing import Any, NamedTuple

from optuna.trial import FrozenTrial, TrialState

from bfo_optuna._private import is_enqueued

KEY = "bfo_plugins"
FORMAT, WITH_RANGES = 1, 2  # the second is written only where a list is long
MAX_RANGES = 500  # in a list, so that an entry fits any storage's text column
# An entry is written as a trial starts. One that is this late will never come.
PATIENCE_TRIALS = 16
PATIENCE_SECONDS = 30


class Step(NamedTuple):
    """Tell these trials, then ask for a point for trial ``number``."""

    number: int
    told: list[int]
    n_trials: int | None
    fixed: dict[str, Any]
    anew: bool


class Log:
    """Reads the entries of one run, and composes new ones.

    Attributes:
        seed: the seed of the run's first entry, which all later workers take over.
        steps: what has been read and is still to be replayed.
    """

    def __init__(self, run: str, seed: int) -> None:
        self.run, self.seed = run, seed
        self.steps: list[Step] = []
        self._cursor = 0
        self._asked: set[int] = set()
        self._untold: set[int] = set()
        self._skipped: set[int] = set()

    def read_skips(self, trials: list[FrozenTrial]) -> None:
        """Learn which trials other workers gave up on. This must come before ``join``."""
        for trial in trials[self._cursor :]:
            self._skipped.update(_numbers((self._entry(trial) or {}).get("skip", ()), trial.number))

    def is_contradicted(self) -> bool:
        """Whether another worker gave up on a trial whose entry this log has already followed."""
        return not self._asked.isdisjoint(self._skipped)

    def untold(self, trials: list[FrozenTrial]) -> set[int]:
        """The trials of which the engine had no result at its latest ask."""
        return self._untold.union(range(self._cursor, len(trials)))

    def join(
        self, trials: list[FrozenTrial], number: int, n_trials: int | None, fixed: dict[str, Any]
    ) -> dict[str, Any] | None:
        """Read up to trial ``number``, and return the entry that it should store, if any."""
        own = trials[number]
        while self._cursor < number and not self._is_silent(trials[self._cursor]):
            self._follow(trials, self._entry(trials[self._cursor]))
        if self._cursor > number or self._is_foreign(own):
            return None
        if self._entry(own):
            if self._cursor == number:
                self._follow(trials, self._entry(own))
            return None
        entry: dict[str, Any] = {"format": FORMAT, "run": self.run, "trial": number}
        silent = [trial for trial in trials[self._cursor : number] if self._is_silent(trial)]
        if not all(_is_overdue(trial, own) for trial in silent):
            return entry
        if silent:
            entry["skip"] = _ranges([trial.number for trial in silent])
            self._skipped.update(_numbers(entry["skip"], number))
        while self._cursor < number:
            self._follow(trials, self._entry(trials[self._cursor]))
        entry["told"] = _ranges(sorted(n for n in self._untold if trials[n].state.is_finished()))
        if any(map(_is_range, entry["told"] + entry.get("skip", []))):
            entry["format"] = WITH_RANGES
        if not self._asked:
            entry["seed"] = self.seed
        if n_trials is not None:
            entry["n_trials"] = n_trials
        if fixed:
            entry["fixed"] = fixed
        self._follow(trials, entry)
        return entry

    def _follow(self, trials: list[FrozenTrial], entry: dict[str, Any] | None) -> None:
        number = self._cursor
        if entry and "told" in entry and not self._is_foreign(trials[number]):
            if not self._asked:
                self.seed = entry.get("seed", self.seed)
            listed = _numbers(entry["told"], number)
            told = [n for n in listed if n in self._untold and trials[n].state.is_finished()]
            self._untold.difference_update(told)
            self._asked.add(number)
            settings = entry.get("n_trials"), entry.get("fixed", {}), "anew" in entry
            self.steps.append(Step(number, told, *settings))
        self._untold.add(number)
        self._cursor += 1

    def _is_foreign(self, trial: FrozenTrial) -> bool:
        return is_enqueued(trial) or trial.number in self._skipped

    def _is_silent(self, trial: FrozenTrial) -> bool:
        """Whether the trial may yet store an entry."""
        entry = trial.system_attrs.get(KEY)
        stored = isinstance(entry, dict) and entry.get("trial") == trial.number
        return not (stored or trial.state.is_finished() or self._is_foreign(trial))

    def _entry(self, trial: FrozenTrial) -> dict[str, Any] | None:
        """The trial's entry, if it is of this run. Retried and copied trials inherit stale ones."""
        entry = trial.system_attrs.get(KEY)
        if not isinstance(entry, dict) or entry.get("format") not in (FORMAT, WITH_RANGES):
            return None
        if entry.get("run") != self.run or entry.get("trial") != trial.number:
            return None
        lists = [entry.get("told", []), entry.get("skip", [])]
        if not all(isinstance(numbers, list) for numbers in lists):
            return None
        if not isinstance(entry.get("fixed", {}), dict):
            return None
        items = [*lists[0], *lists[1]]
        ends = [n for item in items for n in (item if _is_range(item) else [item])]
        numbers = [*ends, entry.get("seed", 0), entry.get("n_trials", 1)]
        return entry if all(isinstance(n, int) and n >= 0 for n in numbers) else None


def _ranges(numbers: list[int]) -> list[Any]:
    """A long list, with each run of numbers as its ends. The rest waits for later trials."""
    if len(numbers) <= 100:
        return list(numbers)
    runs: list[list[int]] = []
    for number in numbers:
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return runs[:MAX_RANGES]


def _is_range(item: Any) -> bool:
    return isinstance(item, list) and len(item) == 2


def _numbers(items: Any, below: int) -> list[int]:
    pairs = (item if _is_range(item) else (item, item) for item in items)
    return list(
        dict.fromkeys(n for first, last in pairs for n in range(first, min(last + 1, below)))
    )


def note_of(trial: FrozenTrial, key: str) -> Any:
    """What the trial's own entry holds under ``key``, of whichever run; or None."""
    entry = trial.system_attrs.get(KEY)
    is_own = isinstance(entry, dict) and entry.get("trial") == trial.number
    return entry.get(key) if is_own and entry else None


def was_found_smooth(trial: FrozenTrial) -> bool:
    """Whether finite differences were known to work by then, which rules noise out."""
    # Entries of 0.3.0 lack the key. There, the only sign is a trial that a descent chose.
    return note_of(trial, "smooth") is True or note_of(trial, "by") == "sqp"


def fingerprint_of(trial: FrozenTrial) -> float | None:
    entry = trial.system_attrs.get(KEY)
    point = entry.get("point") if isinstance(entry, dict) else None
    return point if isinstance(point, float) else None


def was_sampled_here(trial: FrozenTrial) -> bool:
    """Whether some release of this sampler chose it, so that an objective gave its ranges."""
    return KEY in trial.system_attrs


def _is_overdue(trial: FrozenTrial, own: FrozenTrial) -> bool:
    if trial.state == TrialState.WAITING or own.number - trial.number > PATIENCE_TRIALS:
        return True
    if trial.datetime_start is None or own.datetime_start is None:
        return False
    return (own.datetime_start - trial.datetime_start).total_seconds() > PATIENCE_SECONDS
