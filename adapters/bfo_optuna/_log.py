"""The log: the order of the engine's asks and tells, kept in the study's storage.

Several workers may run one study, and they share nothing but its storage. The engine is never
stored. Instead, each worker has an engine of its own. Two engines with the same seed that get the
same calls in the same order reach the same state, so the workers only need to agree on that order.

For this, each trial stores an *entry* among its system attributes as it starts. The entry lists the
finished trials whose results the engine is told before it is asked for this trial's point. With two
workers, the entries might be::

    trial 0: told []        ask
    trial 1: told []        ask; trial 0 is still running
    trial 2: told [1]       tell the result of trial 1, then ask
    trial 3: told [0, 2]    tell the results of trials 0 and 2, then ask

This module reads and composes the entries. ``_replay`` makes the calls that they describe.

Three things can get in the way:

- An earlier trial has started, but has no entry yet, so the engine's state is unknown. The worker
  does not wait. Its own trial stores an entry without "told", and takes a spare point that leaves
  the engine as it is. The engine adopts the result later, as it does that of an enqueued trial.
- That entry never comes, because its worker was killed. After a while, a later entry lists the
  trial under "skip", and nobody waits for it any more.
- Another machine or release computes other points from the same log. So an entry has a fingerprint
  of its "point". A worker whose replay disagrees marks its next entry "anew", and there every
  worker starts a new engine from the finished trials.

docs/limits.md lists all the keys of an entry.
"""

from typing import Any, NamedTuple

from optuna.trial import FrozenTrial, TrialState

from bfo_optuna._private import is_enqueued

KEY = "bfo_plugins"  # of the entry, among a trial's system attributes
FORMAT = 1
FORMAT_WITH_RANGES = 2  # written only where a list is long
MAX_NUMBERS = 100  # a longer list of trials is written as ranges
MAX_RANGES = 500  # in a list, so that an entry fits any storage's text column
# An entry is written as a trial starts. One that is this late will never come.
PATIENCE_TRIALS = 16
PATIENCE_SECONDS = 30

Entry = dict[str, Any]


class Step(NamedTuple):
    """One entry as calls to the engine: tell the trials in ``told``, then ask for ``number``."""

    number: int
    told: list[int]
    n_trials: int | None  # the study's budget
    fixed: dict[str, Any]  # the values that a PartialFixedSampler holds
    restart: bool  # the entry's "anew"


class Log:
    """Reads the entries of one run, in the order of their trials, and composes new ones.

    Attributes:
        run: a digest of the algorithm. Entries with another one are ignored.
        seed: the seed of the run's first entry, which all later workers take over.
    """

    def __init__(self, run: str, seed: int) -> None:
        self.run = run
        self.seed = seed
        self._steps: list[Step] = []  # read, and still to be replayed
        self._cursor = 0  # the number of the next trial to read
        self._asked: set[int] = set()  # trials whose point comes from an ask
        self._untold: set[int] = set()  # trials before the cursor that no entry has told yet
        self._skipped: set[int] = set()  # trials whose entry some worker gave up waiting for

    def read_skips(self, trials: list[FrozenTrial]) -> None:
        """Learn which trials other workers gave up on. This must come before ``join``."""
        for trial in trials[self._cursor :]:
            entry = self._entry(trial)
            if entry and "skip" in entry:
                self._skipped.update(_expand(entry["skip"], trial.number))

    def is_contradicted(self) -> bool:
        """Whether another worker gave up on a trial whose entry this log has already followed."""
        return not self._asked.isdisjoint(self._skipped)

    def untold(self, trials: list[FrozenTrial]) -> set[int]:
        """The trials of which the engine had no result at its latest ask."""
        return self._untold.union(range(self._cursor, len(trials)))

    def take_steps(self) -> list[Step]:
        """The steps that have been read since the last call."""
        steps = self._steps
        self._steps = []
        return steps

    def join(
        self, trials: list[FrozenTrial], number: int, n_trials: int | None, fixed: dict[str, Any]
    ) -> Entry | None:
        """Read up to trial ``number``, and return the entry that it should store, if any."""
        trial = trials[number]
        while self._cursor < number and not self._is_awaited(trials[self._cursor]):
            self._read_next(trials)
        if self._cursor > number or self._is_outside_the_log(trial):
            return None
        if self._entry(trial):  # it has stored one already
            if self._cursor == number:
                self._read_next(trials)
            return None

        entry: Entry = {"format": FORMAT, "run": self.run, "trial": number}
        awaited = [other for other in trials[self._cursor : number] if self._is_awaited(other)]
        if not all(_is_overdue(other, trial) for other in awaited):
            return entry  # without "told": the trial takes a spare point
        if awaited:
            entry["skip"] = _compress([other.number for other in awaited])
            self._skipped.update(_expand(entry["skip"], number))
        while self._cursor < number:
            self._read_next(trials)
        self._describe_ask(entry, trials, n_trials, fixed)
        self._advance(trials, entry)
        return entry

    def _describe_ask(
        self, entry: Entry, trials: list[FrozenTrial], n_trials: int | None, fixed: dict[str, Any]
    ) -> None:
        """Add to the entry all that another worker needs to repeat this trial's ask."""
        finished = sorted(n for n in self._untold if trials[n].state.is_finished())
        entry["told"] = _compress(finished)
        if any(_is_range(item) for item in entry["told"] + entry.get("skip", [])):
            entry["format"] = FORMAT_WITH_RANGES
        if not self._asked:  # the run's first ask
            entry["seed"] = self.seed
        if n_trials is not None:
            entry["n_trials"] = n_trials
        if fixed:
            entry["fixed"] = fixed

    def _read_next(self, trials: list[FrozenTrial]) -> None:
        self._advance(trials, self._entry(trials[self._cursor]))

    def _advance(self, trials: list[FrozenTrial], entry: Entry | None) -> None:
        """Move past the trial at the cursor, which has this entry."""
        number = self._cursor
        if entry and "told" in entry and not self._is_outside_the_log(trials[number]):
            self._add_step(trials, number, entry)
        self._untold.add(number)
        self._cursor += 1

    def _add_step(self, trials: list[FrozenTrial], number: int, entry: Entry) -> None:
        if not self._asked:
            self.seed = entry.get("seed", self.seed)
        listed = _expand(entry["told"], number)
        told = [n for n in listed if n in self._untold and trials[n].state.is_finished()]
        self._untold.difference_update(told)
        self._asked.add(number)
        step = Step(
            number,
            told,
            n_trials=entry.get("n_trials"),
            fixed=entry.get("fixed", {}),
            restart="anew" in entry,
        )
        self._steps.append(step)

    def _is_outside_the_log(self, trial: FrozenTrial) -> bool:
        """Whether the engine is never asked for this trial's point, whatever its entry says."""
        return is_enqueued(trial) or trial.number in self._skipped

    def _is_awaited(self, trial: FrozenTrial) -> bool:
        """Whether the trial may yet store an entry."""
        if _own_entry(trial) or trial.state.is_finished():
            return False
        return not self._is_outside_the_log(trial)

    def _entry(self, trial: FrozenTrial) -> Entry | None:
        """The trial's entry, if it is of this run and can be read."""
        entry = _own_entry(trial)
        if entry and entry.get("run") == self.run and _is_well_formed(entry):
            return entry
        return None


def _own_entry(trial: FrozenTrial) -> Entry | None:
    """The trial's entry, of whichever run. Retried and copied trials inherit that of another."""
    entry = trial.system_attrs.get(KEY)
    if isinstance(entry, dict) and entry.get("trial") == trial.number:
        return entry
    return None


def _is_well_formed(entry: Entry) -> bool:
    if entry.get("format") not in (FORMAT, FORMAT_WITH_RANGES):
        return False
    told = entry.get("told", [])
    skip = entry.get("skip", [])
    fixed = entry.get("fixed", {})
    if not (isinstance(told, list) and isinstance(skip, list) and isinstance(fixed, dict)):
        return False
    numbers = [entry.get("seed", 0), entry.get("n_trials", 1)]
    for item in told + skip:
        numbers += _ends(item)
    return all(isinstance(n, int) and n >= 0 for n in numbers)


def _is_overdue(awaited: FrozenTrial, current: FrozenTrial) -> bool:
    """Whether the ``current`` trial should give up on the entry of the ``awaited`` one."""
    if awaited.state == TrialState.WAITING or current.number - awaited.number > PATIENCE_TRIALS:
        return True
    if awaited.datetime_start is None or current.datetime_start is None:
        return False
    return (current.datetime_start - awaited.datetime_start).total_seconds() > PATIENCE_SECONDS


# Lists of trials, in which an item is a number or a range [first, last]


def _compress(numbers: list[int]) -> list[Any]:
    """A short list as it is, and a long one as ranges. Later entries take what does not fit."""
    if len(numbers) <= MAX_NUMBERS:
        return list(numbers)
    ranges: list[list[int]] = []
    for number in numbers:
        if ranges and ranges[-1][1] == number - 1:
            ranges[-1][1] = number
        else:
            ranges.append([number, number])
    return ranges[:MAX_RANGES]


def _expand(items: list[Any], below: int) -> list[int]:
    """The numbers in the list that are less than ``below``: each once, in the list's order."""
    numbers: dict[int, None] = {}  # as an ordered set
    for item in items:
        first, last = _ends(item)
        for number in range(first, min(last + 1, below)):
            numbers[number] = None
    return list(numbers)


def _ends(item: Any) -> list[Any]:
    return item if _is_range(item) else [item, item]


def _is_range(item: Any) -> bool:
    return isinstance(item, list) and len(item) == 2


# What an entry says of its own trial


def note_of(trial: FrozenTrial, key: str) -> Any:
    """What the trial's own entry holds under ``key``, of whichever run; or None."""
    entry = _own_entry(trial)
    return entry.get(key) if entry else None


def was_found_smooth(trial: FrozenTrial) -> bool:
    """Whether finite differences were known to work by then, which rules noise out."""
    # Entries of 0.3.0 lack the key. There, the only sign is a trial that a descent chose.
    return note_of(trial, "smooth") is True or note_of(trial, "by") == "sqp"


def fingerprint_of(trial: FrozenTrial) -> float | None:
    """The fingerprint of the point that the trial's own worker computed for it."""
    entry = trial.system_attrs.get(KEY)
    if isinstance(entry, dict) and isinstance(entry.get("point"), float):
        return entry["point"]
    return None


def was_sampled_here(trial: FrozenTrial) -> bool:
    """Whether some release of this sampler chose it, so that an objective gave its ranges."""
    return KEY in trial.system_attrs
