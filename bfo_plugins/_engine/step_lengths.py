"""Finding one variable's scale by steps from the guess.

The first step is half the guess. One that changes nothing widens, and one that changes too much
narrows, until a length that does no harm and one that is too long lie close together.

The functions here read as if every result were known. Where one is not, they raise
``NotMeasuredError``, and are called again from the start once it has come.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bfo_plugins._problem.scales import size_of
from bfo_plugins._problem.space import Array
from bfo_plugins.models.repeatability import LAST_DIGITS

Reading = tuple[float, float]  # the violation and the objective at one point
F = 1  # the objective's place in one
FAILED: Reading = (np.inf, np.inf)

FIRST_STEP = 0.5  # of the unit
# A step to the other side is shorter, so that only a plateau gives both the same value. One that
# fails is tried again a little shorter still, since failures may come by chance.
OTHER_SIDE = -0.7
RETRY = 0.9
CRAMPED = 0.01  # of the other side's step; a bound so near would make every length look idle

# These are shares of the value at the guess.
NOTHING = 1e-5  # a smaller change is as good as none
TOO_MUCH = 1e4
EXPLOSION = 1e30

# Factors on the first step. A tiny guess may be a 0 in disguise, so the last rungs count from 1.
WIDER = (1e1, 1e3)
WIDEST = (1e0, 1e3, 1e7, 1e12)
NARROWER = (1e-3, 1e-7, 1e-13, 1e-21, 1e-30)
LEAST_SPACINGS = 100  # of floating-point numbers, in a step
CLOSE = 11.0  # the ratio of two lengths, at which a bisection ends
DISGUISED_ZERO = 1e-15  # a smaller guess is taken for a rounding error, unless steps show otherwise
N_FUTURES = 400  # that are thought through for idle workers
WORTH_A_CHANGE = 50.0  # the guess's own axis copes with a unit that is out by less


class NotMeasuredError(Exception):
    """The result is needed at which the variable has this ``value``."""

    def __init__(self, value: float) -> None:
        super().__init__(value)
        self.value = value


@dataclass
class Line:
    """The results along one variable.

    Attributes:
        readings: by the variable's value.
        start: the mean reading at the guess.
        errors: differences between readings that noise may cause.
        largest_gain: in the objective, by any step along any variable.
        side: 1 or -1, where the next step goes first.
    """

    guess: float
    bounds: tuple[float, float]
    is_whole: bool
    readings: dict[float, Reading]
    start: Array
    errors: Array
    largest_gain: float
    side: float = 1.0

    @property
    def least_step(self) -> float:
        return max(LEAST_SPACINGS * np.spacing(abs(self.guess)), float(self.is_whole))

    def try_steps(self, length: float) -> list[Reading]:
        """Return the readings at this distance. The other side is tried if the first is worse.

        It also learns which ``side`` to try first next time.
        """
        readings = []
        for offset in (self.side * length, OTHER_SIDE * self.side * length):
            reading = self._after(offset)
            if reading == FAILED:
                reading = self._after(RETRY * offset)
            if reading is None:
                continue
            readings.append(reading)
            if self.is_better(reading, self.start):
                self.side = np.sign(offset)
                break
            if not self.is_better(self.start, reading):
                self.side = -np.sign(offset)  # the variable may count on the other side alone
                break
        return readings or [FAILED]

    def is_better(self, reading: Reading | Array, other: Reading | Array) -> bool:
        """Whether it is lower by more than the error: in violation, or else in objective."""
        errors = np.maximum(self.errors, LAST_DIGITS * np.abs(self.start))
        for own, others, error in zip(reading, other, errors, strict=True):
            if abs(own - others) > error:
                return bool(own < others)
        return False

    def shows_a_change(self, reading: Reading) -> bool:
        least = np.maximum(self.errors, NOTHING * np.abs(self.start))
        return bool((np.abs(reading - self.start) > least).any())

    def _after(self, offset: float) -> Reading | None:
        """None if a bound leaves no room, or far less than there is on the other side."""
        value, opposite = np.clip([self.guess + offset, self.guess - offset], *self.bounds).tolist()
        if abs(value - self.guess) < CRAMPED * abs(opposite - self.guess):
            return None
        if self.is_whole:
            value = float(np.rint(value))
        if value == self.guess or not np.isfinite(value):
            return None
        if value not in self.readings:
            raise NotMeasuredError(value)
        return self.readings[value]


def unit_along(line: Line) -> float:
    """Return about how far the variable has to move, or NaN if the guess says that well enough."""
    first = max(FIRST_STEP * float(size_of(np.array(line.guess))), line.least_step)
    readings = line.try_steps(first)
    if not line.shows_a_change(min(readings)):
        length = _widened(line, first, min(readings))
    elif _changes_too_much(line, readings):
        length = _narrowed(line, first, explosions_count=False)
    elif _explodes(line, readings):
        length = _narrowed(line, first, explosions_count=True)
    else:
        return np.nan
    is_worth_it = length > WORTH_A_CHANGE * first or length < first / WORTH_A_CHANGE
    return length / FIRST_STEP if is_worth_it else np.nan


def unit_without_evidence(guess: float) -> float:
    return 1.0 if abs(guess) < DISGUISED_ZERO else abs(guess)


def likely_values(line: Line) -> list[float]:
    """Return the values that the variable may be tried at next, the nearest futures first.

    It imagines for each missing result a loss, a gain and no change, and sees what would follow.
    """
    values = []
    futures = deque([line.readings])
    violation, f = line.start
    # An imagined change is beyond every threshold, and grows with n so that no two of them tie.
    plainly = TOO_MUCH**2 * (abs(f) + line.errors[F] + line.largest_gain)
    for n in range(1, N_FUTURES):
        if not futures:
            break
        readings = futures.popleft()
        try:
            unit_along(replace(line, readings=readings))
        except NotMeasuredError as missing:
            values.append(missing.value)
            for change in (n * plainly, -n * plainly, 0.0):
                futures.append(readings | {missing.value: (violation, f + change)})
    return list(dict.fromkeys(values))


def _widened(line: Line, first: float, lowest: Reading) -> float:
    """Return a length for a variable whose ``first`` step, which gave ``lowest``, did nothing.

    It tries ever longer steps until one is too long, and bisects. Then there are three cases: some
    length has gained, no length does any harm, or a long one does harm and none gains.
    """
    best_length = first

    def is_too_long(length: float) -> bool:
        nonlocal best_length, lowest
        reading = min(line.try_steps(length))
        if line.is_better(reading, lowest):
            best_length = length
            lowest = reading
        has_gained = line.is_better(lowest, line.start)
        return line.is_better(lowest, reading) and (has_gained or line.shows_a_change(reading))

    lengths = [factor * first for factor in WIDER]
    widest = [factor * max(first, FIRST_STEP) for factor in WIDEST]
    lengths += [length for length in widest if length > CLOSE * lengths[-1]]
    harmless = first
    too_long = None
    for length in lengths:
        if is_too_long(length):
            harmless, too_long = _bisected(harmless, length, is_too_long)
            break
        harmless = length
    width = line.bounds[1] - line.bounds[0]
    has_an_end = too_long is not None or width < harmless
    if has_an_end and line.is_better(lowest, line.start):  # take the length that gained most
        return min(best_length, width)
    if too_long is None:  # it has no effect here, or gains without end
        return FIRST_STEP * unit_without_evidence(line.guess)
    # It is at its best already, or the error hides its gain. A shorter step would show nothing.
    return min(too_long, max(harmless, FIRST_STEP))


def _changes_too_much(line: Line, readings: list[Reading]) -> bool:
    """Both sides fail, or rise far more than anything has fallen, or lie on a plateau."""
    if line.is_better(min(readings), line.start):
        return False
    least_rise = min(f for _, f in readings) - line.start[F]
    soars = least_rise > TOO_MUCH * max(abs(line.start[F]), line.largest_gain)
    return bool(soars) or _is_a_plateau(line, readings)


def _is_a_plateau(line: Line, readings: list[Reading]) -> bool:
    """Both sides have risen to one level, as far out on the tails of a peak."""
    rises = [f - line.start[F] for _, f in readings]
    error = max(line.errors[F], LAST_DIGITS * abs(line.start[F]))
    if len(rises) < 2 or not error < min(rises) < np.inf:
        return False
    return bool(abs(rises[0] - rises[1]) <= max(error, NOTHING * min(rises)))


def _explodes(line: Line, readings: list[Reading]) -> bool:
    """One side fails or soars and the other loses, as when an exponential's rate is far out."""
    if len(readings) < 2 or line.is_better(min(readings), line.start):
        return False
    highest = max(f for _, f in readings)
    return bool(highest > EXPLOSION * max(abs(line.start[F]), line.largest_gain) > 0)


def _narrowed(line: Line, first: float, *, explosions_count: bool) -> float:
    """Return the longest step that gains, or loses no more than other variables have gained."""
    harmless_rise = max(line.largest_gain, line.errors[F], NOTHING * abs(line.start[F]))
    has_evidence = line.largest_gain > line.errors[F]  # or the guess may be the minimum
    far_out = line.try_steps(first)
    if _is_a_plateau(line, far_out):  # its edge shows the scale
        half_way = (far_out[0][F] - line.start[F]) / 2
        harmless_rise = min(harmless_rise, half_way) if has_evidence else half_way
        has_evidence = True

    def is_too_long(length: float) -> bool:
        readings = line.try_steps(length)
        if explosions_count and _explodes(line, readings):
            return True
        return min(f for _, f in readings) - line.start[F] > harmless_rise

    too_long = first
    for factor in NARROWER:
        length = max(factor * first, line.least_step)
        if not is_too_long(length):
            harmless, _ = _bisected(length, too_long, is_too_long)
            return harmless if has_evidence else first
        too_long = length
    return too_long if line.is_whole else first


def _bisected(
    harmless: float, too_long: float, is_too_long: Callable[[float], bool]
) -> tuple[float, float]:
    while too_long > CLOSE * harmless:
        middle = harmless * np.sqrt(too_long / harmless)
        if is_too_long(middle):
            too_long = middle
        else:
            harmless = middle
    return harmless, too_long
