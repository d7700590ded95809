"""The survey: the stage before the colony and the searches, which measures each variable's scale.

Where a variable's bounds are open, its guess has to set its scale, and a guess can mislead: 1e-17
may stand for 0, with the minimum at 2. The scale decides what a position in the unit cube means,
so it must be settled before any plugin stores one.

The survey evaluates the guess, and then steps away from it along one variable at a time. It goes
in *rounds*, so that workers can share them:

1. For each variable, ``step_lengths.unit_along`` looks at the results along it so far. It either
   has its answer, or names the next value to try.
2. Those values are the round. When their results have come, the next round begins.
3. A round with nothing to try ends the survey. The engine then lays out the run's ``Space``.

Say that the guess is (1e-17, 3). The first round has the guess twice, to show any noise, and the
steps (1.5e-17, 3) and (1e-17, 4.5). The second step changes the value plausibly, so that variable
is done. The first changes nothing, so later rounds try ever longer steps along that variable.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np
from numpy.typing import ArrayLike

from bfo_plugins._engine.ledger import COLONY, NO_SOURCE, Delivery, Ledger, LoosePoint, patience
from bfo_plugins._engine.step_lengths import (
    FAILED,
    F,
    Line,
    NotMeasuredError,
    Reading,
    likely_values,
    unit_along,
    unit_without_evidence,
)
from bfo_plugins._problem.scales import MANY_DECADES, size_of
from bfo_plugins._problem.space import Array
from bfo_plugins._state.points import Points
from bfo_plugins._state.run import Run
from bfo_plugins.models.repeatability import differ_by_noise, spread_of

MAX_SURVEYED = 100  # variables; with more, the guess alone sets the scales
MAX_ROUNDS = 30
N_GUESSES = 2  # evaluations of the guess, which show whether there is noise
N_NOISY_GUESSES = 4  # and then how much
CLEAR = 4.0  # deviations of the noise, beyond which a change is no luck


@dataclass
class Survey:
    """Gives the engine its next points, and takes their results, until it has the ``units``.

    Attributes:
        starts: the user's points that are still to go out, before any others.
        queue: the same for the points of this round.
        speculative: for idle workers, steps that later rounds may need; None until one is idle.
        awaited: by ticket, the points of those three lists that are out.
        at_the_guess: the readings there. A *reading* is a result's violation and objective.
        readings: by variable, and then by its value, the readings of the steps.
        n_guesses: how many evaluations of the guess have been planned.
        n_random_out: how many random points are out, which idle workers get as a last resort.
        n_overtaken: how many of those have come back in this round.
    """

    run: Run
    ledger: Ledger
    starts: Array
    queue: list[Array] = field(default_factory=list)
    speculative: list[Array] | None = None
    awaited: dict[int, Array] = field(default_factory=dict)
    at_the_guess: list[Reading] = field(default_factory=list)
    readings: dict[int, dict[float, Reading]] = field(default_factory=dict)
    n_guesses: int = 0
    n_rounds: int = 0
    n_random_out: int = 0
    n_overtaken: int = 0

    # Giving points.

    @property
    def n_ready(self) -> int:
        """How many points to give a caller who has not said how many: the rest of the round."""
        return 1 + len(self.starts) + len(self.queue)

    def next_source(self) -> LoosePoint | None:
        """Return the next point, or None if the survey is over."""
        if self._is_round_over():
            self._begin_a_round()
            if not (len(self.starts) or self.queue):
                return None
        space = self.run.space
        x = self._next_planned_point()
        is_a_repeat = False
        if x is None:
            x = space.decode(space.near_the_guess(self.run.rng.random((1, space.dim))))[0]
            self.n_random_out += 1
        else:
            has_had_the_guess = self.at_the_guess or any(map(self._is_guess, self.awaited.values()))
            is_a_repeat = self._is_guess(x) and bool(has_had_the_guess)
            self.awaited[self.ledger.n_tickets] = x  # which is the ticket that it will get
        return LoosePoint(space.encode(x[None])[0], x, "start", NO_SOURCE, COLONY, is_a_repeat)

    def _is_round_over(self) -> bool:
        """All of it has gone out, and its results have come or are long overdue."""
        if self.n_rounds and (len(self.starts) or self.queue):
            return False
        n_workers = self.n_random_out + len(self.awaited)
        return not self.awaited or self.n_overtaken > patience(n_workers)

    def _begin_a_round(self) -> None:
        for x in self.awaited.values():
            self._note(x, FAILED)
        self.awaited = {}
        self.speculative = None
        self.n_overtaken = 0
        self.n_guesses += sum(map(self._is_guess, self.starts))
        self.n_rounds += 1
        if self.n_rounds > MAX_ROUNDS:
            return
        while self.n_guesses < self._n_guesses_wanted():
            self.queue.append(self.run.space._guess)
            self.n_guesses += 1
        for variable, line in self._lines().items():
            try:
                unit_along(line)
            except NotMeasuredError as missing:
                self.queue.append(self._step(variable, missing.value))

    def _n_guesses_wanted(self) -> int:
        """A guess that has failed is tried again too, since failures may come by chance."""
        if self.run.traits.repeatable:
            return 1
        is_in_doubt = FAILED in self.at_the_guess or self._has_seen_noise()
        return N_NOISY_GUESSES if is_in_doubt else N_GUESSES

    def _next_planned_point(self) -> Array | None:
        if len(self.starts):
            first = self.starts[0]
            self.starts = self.starts[1:]
            return first
        if self.queue:
            return self.queue.pop(0)
        if self.speculative is None:
            self.speculative = self._speculative_steps()
        return self.speculative.pop(0) if self.speculative else None

    def _speculative_steps(self) -> list[Array]:
        """Return likely steps of later rounds, taking in turn the variables that are in doubt."""
        by_variable = []
        for variable, line in self._lines().items():
            readings = list(line.readings.values())
            if len(readings) > 1 or (readings and not line.shows_a_change(readings[0])):
                values = likely_values(line)[1:]  # the first is this round's
                by_variable.append([self._step(variable, value) for value in values])
        return [x for steps in zip_longest(*by_variable) for x in steps if x is not None]

    def _step(self, variable: int, value: float) -> Array:
        x = self.run.space._guess
        x[variable] = value
        return x

    def _is_guess(self, x: Array) -> bool:
        return bool((x == self.run.space._guess).all())

    # Taking results.

    def take(self, deliveries: list[Delivery], points: Points | None, best_before: Points) -> int:
        """Note results, and return how many they are. ``points`` is None if all have failed."""
        for delivery in deliveries:
            for row, ticket in zip(delivery.rows, delivery.tickets, strict=True):
                if ticket in self.awaited:
                    self._note(self.awaited.pop(ticket), _reading(points, row))
                else:
                    self.n_random_out = max(self.n_random_out - 1, 0)
                    self.n_overtaken += 1
        if self.run.traits.noisy is None and self._has_seen_noise():
            self.run.traits.note_noise()
        return sum(len(delivery.rows) for delivery in deliveries)

    def adopt(self, points: Points, rows: ArrayLike | None = None) -> None:
        """Take results at the guess from elsewhere, so that it need not be evaluated."""
        good = np.flatnonzero(points.f < np.inf)
        self.at_the_guess += [_reading(points, row) for row in good.tolist()]
        if len(good):
            self.n_guesses = N_NOISY_GUESSES

    def _note(self, x: Array, reading: Reading) -> None:
        """File a reading by the point that was asked for, although a rule may have moved that."""
        moved = np.flatnonzero(x != self.run.space._guess).tolist()
        if not moved:
            self.at_the_guess.append(reading)
        elif len(moved) == 1:
            self.readings.setdefault(moved[0], {})[float(x[moved[0]])] = reading

    # What the results show.

    def units(self, history: Array | None = None) -> Array:
        """Return how far each variable has to move, with NaN where the guess says that well enough.

        Without steps to go by, a ``history`` of points from elsewhere serves.
        """
        guess = self.run.space._guess
        units = np.full(len(guess), np.nan)
        if history is not None:
            units = np.abs(history - guess).max(axis=0).astype(float)
        elif self._has_the_guess_failed():
            units = np.array([unit_without_evidence(value) for value in guess])
        is_far_larger = units > MANY_DECADES * size_of(guess)
        units = np.where(is_far_larger & self._is_surveyed(), units, np.nan)
        for variable, line in self._lines().items():
            with suppress(NotMeasuredError):  # the survey was cut short
                units[variable] = unit_along(line)
        return units

    def _lines(self) -> dict[int, Line]:
        """Return the results along each variable, unless there is nothing to compare them with."""
        space = self.run.space
        variables = np.flatnonzero(self._is_surveyed()).tolist()
        if len(variables) > MAX_SURVEYED or self._has_the_guess_failed():
            return {}
        good = self._good_guesses()
        start = good.mean(axis=0) if len(good) else np.array(FAILED)
        deviations = good.std(axis=0, ddof=1) if len(good) > 1 else np.zeros(len(FAILED))
        gains = [start[F] - f for _, f in self._good_steps() if f < start[F]]
        return {
            variable: Line(
                guess=space._guess[variable],
                bounds=(space.floor[variable], space.ceiling[variable]),
                is_whole=space.discrete[variable],
                readings=self.readings.get(variable, {}),
                start=start,
                errors=CLEAR * deviations,
                largest_gain=max(gains, default=0.0),
            )
            for variable in variables
        }

    def _is_surveyed(self) -> Array:
        """Flag the variables whose scale is in question. A logarithmic one needs none."""
        return self.run.space.guessed & ~self.run.space.log

    def _has_the_guess_failed(self) -> bool:
        return bool(self.at_the_guess) and not len(self._good_guesses())

    def _good_guesses(self) -> Array:
        return np.reshape([one for one in self.at_the_guess if one[F] < np.inf], (-1, 2))

    def _good_steps(self) -> list[Reading]:
        return [one for line in self.readings.values() for one in line.values() if one[F] < np.inf]

    def _has_seen_noise(self) -> bool:
        """Whether the guess gave unequal values. It takes a step to know what is only rounding."""
        guesses = self._good_guesses()
        steps = self._good_steps()
        if not (len(guesses) and steps):
            return False
        spread = spread_of(np.vstack([guesses[0], *steps]))
        is_objective = np.arange(len(FAILED)) == F
        return bool(differ_by_noise(guesses[:1], guesses, spread, is_objective).any())


def _reading(points: Points | None, row: int) -> Reading:
    """Return the reading of a result. Several objectives count by their sum."""
    if points is None or points.f[row] == np.inf:
        return FAILED
    return float(points.violation[row]), float(points.objectives[row].sum())
