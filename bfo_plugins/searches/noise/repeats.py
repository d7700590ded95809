"""Racing under noise: which design to report, and its mean without the bias of having been chosen.

The *incumbent* is the design that has been measured and is reported. From time to time a
*candidate* is repeated, in growing batches. After each batch it is eliminated if it is plainly
worse than the incumbent, and else it takes the incumbent's place once it has had enough repeats
(Maron and Moore, "Hoeffding Races"; Birattari and others, "A Racing Algorithm").

A *measurement* takes its candidates from the designs that a search believes best, the *nominees*.
If there are none, a *screening* repeats a few of the best points side by side, and nominates the
winner. A *challenger*, a single result that looks better than the candidate, is raced next.

A nominee has a model of many results behind it, and a challenger only one result that may be luck.
So they are held to different standards. In standard errors of the difference:

    the candidate                 goes on being repeated        is reported, if the run ends
    a nominee                     unless it is 3 behind         unless it is 3 behind
    the same, with few repeats    unless it is 3 behind         if it is 3 ahead
    a challenger, at first        if it is 1 ahead              if it is 3 ahead
                                  (``_is_eliminated``)          (``_winner``)

Before all that, the one that breaks the constraints less wins. Begin reading at ``_judge``.
"""

import numpy as np

from bfo_plugins import Estimate, Points, Run, hookimpl
from bfo_plugins.searches.noise.challengers import Challengers
from bfo_plugins.searches.noise.means import (
    LIKELY,
    deviations_of,
    error_of,
    error_per_deviation,
    mean_of,
    successes,
)
from bfo_plugins.searches.noise.reserve import n_kept_for_the_end
from bfo_plugins.toolkit import Array, best_of

# How often one design is repeated.
LEAST = 8
SHARE = 0.02  # of the evaluations so far, if that is more
FIRST_LOOK = 3  # repeats, after which a design that is plainly no good is eliminated
FOR_A_SECOND_SUCCESS = 9  # repeats that a design gets, if only one of its first has not failed
ENOUGH = 6  # successes, for a candidate to be reported in place of the incumbent
FOR_A_TARGET = 8  # times the usual repeats, while the mean meets the target but within its error
BATCHES_LEFT = 6  # a batch of repeats leaves room in the budget for so many

# After a measurement at n evaluations, the next begins at GROWTH * n + LEAST_BETWEEN.
GROWTH = 1.3
GROWTH_WITH_BUDGET = 3.0  # the one at the end of the budget is what counts
LEAST_BETWEEN = 24

N_SCREENED = 4
SURE = 3  # standard errors
NO_CHANCE = 8  # standard deviations, by which one design's repeats differ only if it has changed
SAME_POSITION = 1e-14


class Repeats:
    """Under noise: evaluates the nominated design many times, and reports their mean as the result.

    It does so each time that the run has grown by a share, and with the last of a known budget.
    A point whose single result is better than luck would explain is raced against that design.
    Where nothing has nominated a design, it first compares a few of the best points.
    """

    single_objective = True
    state_version = 3  # its state is the answer, so it outlasts the release

    def __init__(self) -> None:
        self.incumbent: Points | None = None  # the repeats of that design
        self.candidate: Points | None = None  # likewise
        self.queue: list[Array] = []  # the candidate's position, and those to try if it loses
        self.stage = "nominee"  # or "challenger", for that standard; or "screening"
        self.challengers = Challengers()
        self.n_wanted = 0  # repeats of each candidate, in this measurement
        self.n_sent = 0  # of the present one
        self.n_old = 0  # its repeats from before, if it is the incumbent
        self.measured_at = 0  # the run's evaluations when it last judged a candidate
        self.latest_batch_size = 0  # of the others' results

    @property
    def _is_measuring(self) -> bool:
        return bool(self.queue) or self.stage == "screening"

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        if not run.noisy:
            return 0.0
        return self._is_measuring or self._is_ending(run) or self._is_due(run)

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        if not run.noisy:
            return None
        if results is None:
            return self._begin(run)
        if self.stage == "screening":
            means = [mean_of(results[i::N_SCREENED]) for i in range(N_SCREENED)]
            self._start_on([best_of(run, *means).position[0]])
            return self._next_repeats(run)
        self.queue[0] = results.position[0]  # a repair may have moved it, so later repeats go there
        # `bfo_evaluated` gathers the repeats, but has not recognised a first batch that was moved.
        self.candidate = self.candidate or results[:]
        self._judge(run, self.candidate)
        self.measured_at = run.n_evals
        winner = self._winner()
        if winner:
            run.traits.noise, _ = deviations_of(winner)
        return self._next_repeats(run) if self.queue else None

    @hookimpl
    def bfo_scout(self, run: Run) -> Array | None:
        if not self.queue or (self.n_sent >= self.n_wanted and not self._is_ending(run)):
            return None
        self.n_sent += 1
        return self.queue[0][None]

    @hookimpl
    def bfo_evaluated(self, run: Run, points: Points, kind: str) -> None:
        """Each repeat counts as it comes, since the run may end in the middle of a batch."""
        if kind == "adopted":
            points = points[run.evaluations.are_confirmed(points.tickets)]
            self.incumbent = _latest_repeats(points) or self.incumbent
        elif not run.noisy:
            return
        if self.queue and kind in ("local", "late"):
            offsets = run.space.snap(points.position) - run.space.snap(self.queue[0][None])
            is_a_repeat = np.abs(offsets).max(axis=1) < SAME_POSITION
            if is_a_repeat.any():
                self.candidate = Points.join(self.candidate or points[:0], points[is_a_repeat])
                self._watch_for_a_change(run, self.candidate)
            points = points[~is_a_repeat]
        if not (len(points) and len(run.best) and run.n_obj == 1):
            return
        self.challengers.add(run, points, self._winner())
        if kind != "adopted" and not self._is_measuring:
            self.latest_batch_size = len(points)

    @hookimpl
    def bfo_estimate(self, run: Run) -> Estimate | None:
        """Report the winner so far, or in a run that stops early a challenger surely ahead."""
        repeats = self._winner()
        if not repeats:
            return None
        challenger, luck = self.challengers.surely_ahead(run, repeats)
        # Only a mean may meet the target.
        if challenger and challenger.f[0] > run.target and luck > 0:
            return Estimate(challenger, luck / LIKELY)
        # Where the repeats agree, one draw like a challenger's would move their mean by this much.
        return Estimate(
            mean_of(repeats), error_of(repeats) or self.challengers.proven_luck / len(repeats)
        )

    def _watch_for_a_change(self, run: Run, repeats: Points) -> None:
        """The function has changed if an incumbent's new repeats lie far from its old ones."""
        old, new = successes(repeats[: self.n_old]), successes(repeats[self.n_old :])
        if len(old) > 1 and len(new) > 1 and error_of(old):
            deviation = max(deviations_of(old)[0], deviations_of(new)[0])
            if abs(new.f.mean() - old.f.mean()) > NO_CHANCE * deviation:
                run.evaluations.note_change(since=int(new.tickets.min()))

    def _is_ending(self, run: Run) -> bool:
        """The budget is down to what is kept for the end, or another batch would halve that."""
        n_kept = n_kept_for_the_end(run)
        return run.n_left <= max(n_kept, n_kept / 2 + self.latest_batch_size)

    def _is_due(self, run: Run) -> bool:
        """The run has grown enough for a new measurement, or a challenger may meet the target."""
        if self.incumbent and run.target > -np.inf:
            challenger, _ = self.challengers.surely_ahead(run, self.incumbent)
            if challenger and challenger.f[0] <= run.target:
                return True
        growth = GROWTH if run.n_left == np.inf else GROWTH_WITH_BUDGET
        has_grown = run.n_evals > growth * self.measured_at + LEAST_BETWEEN
        return has_grown and run.n_left > run.n_evals

    def _begin(self, run: Run) -> Array:
        """Return the first batch of a measurement: repeats of a nominee, or a screening."""
        self.n_wanted = max(LEAST, round(SHARE * run.n_evals))
        self.challengers.proven_luck = 0.0
        n_each = int(min(self.n_wanted, run.n_left / 2)) // N_SCREENED
        if len(run.nominees) or not n_each:
            self._start_on(list(run.nominees) or [run.best.position[0]])
            return self._next_repeats(run)
        self._start_on([], stage="screening")
        known = Points.join(run.best, run.colony) if len(run.colony) else run.best
        return np.tile(known.position[np.resize(run.rank(known), N_SCREENED)], (n_each, 1))

    def _start_on(self, queue: list[Array], stage: str = "nominee") -> None:
        """Make the first of the ``queue`` the candidate. An empty one ends the measurement."""
        self.queue = queue
        self.stage = stage
        self.candidate = None
        self.n_sent = self.n_old = 0

    def _next_repeats(self, run: Run) -> Array:
        """Each batch is as large as all before it, so that a poor design is noticed early."""
        size = min(self.n_wanted - self.n_sent, self.n_sent, run.n_left / BATCHES_LEFT)
        size = max(int(size), FIRST_LOOK)
        self.n_sent += size
        return np.tile(self.queue[0], (size, 1))

    def _judge(self, run: Run, candidate: Points) -> None:
        """Decide on the candidate after a batch of repeats. If nothing applies, it gets more."""
        self.challengers.remove(candidate)
        if self._is_eliminated(candidate):
            # While nothing is feasible, the nearest miss is a better answer than one lucky draw.
            if mean_of(candidate).violation[0]:
                self.incumbent = self._winner()
            self._eliminate(run, candidate)
            return
        if len(successes(candidate)) < 2:  # it has no error yet
            return
        self.stage = "nominee"  # a challenger that has survived is no longer suspected of luck
        challenger = self.challengers.worth_a_race(run, candidate)
        if challenger and run.n_left >= FIRST_LOOK:
            self.incumbent = (
                candidate  # even with few repeats: it gets more if the challenger loses
            )
            self._start_on([challenger.position[0]], stage="challenger")
        elif self._has_had_enough(run, candidate):
            self.incumbent = self._winner()
            self._start_on([])

    def _eliminate(self, run: Run, candidate: Points) -> None:
        """Go on to the next in the queue, or give the incumbent more repeats.

        It gets them if a challenger had interrupted its measurement, if the budget is ending, or
        if a nominee was so much worse that the function may have changed.
        """
        was_a_challenger = self.stage == "challenger"
        incumbent = self.incumbent
        is_doubted = incumbent and not self.n_old and _is_far_worse(candidate, incumbent)
        self._start_on([] if is_doubted else self.queue[1:])
        if self.queue or not incumbent:
            return
        is_feasible = not mean_of(incumbent).violation[0]
        if was_a_challenger or is_doubted or (is_feasible and self._is_ending(run)):
            self.queue = [incumbent.position[0]]
            self.candidate = incumbent  # it races against itself, which it cannot lose
            self.n_sent = self.n_old = len(incumbent)

    def _has_had_enough(self, run: Run, candidate: Points) -> bool:
        """Whether it has had enough repeats. At the budget's end, it gets all that are left."""
        if (
            self._is_ending(run)
            or len(successes(candidate)) < ENOUGH
            or self.n_sent < self.n_wanted
        ):
            return False
        mean = mean_of(candidate).f[0]
        is_in_doubt = mean <= run.target < mean + LIKELY * error_of(candidate)
        return not is_in_doubt or self.n_sent >= FOR_A_TARGET * self.n_wanted

    def _is_eliminated(self, candidate: Points) -> bool:
        """Whether the design fails, surely breaks a constraint, or loses to the incumbent."""
        n_good = len(successes(candidate))
        if n_good < 2:  # failures may come by chance
            return len(candidate) >= (FOR_A_SECOND_SUCCESS if n_good else FIRST_LOOK)
        mean = mean_of(candidate)
        _, deviations = deviations_of(candidate)
        # It gets the benefit of the doubt, until it has had its repeats and another is waiting.
        has_an_alternative = self.n_sent >= self.n_wanted and len(self.queue) > 1
        doubts = 0.0 if has_an_alternative else LIKELY * deviations * error_per_deviation(candidate)
        if (mean.constraints > doubts).any():
            return True
        if not self.incumbent or mean_of(self.incumbent).violation[0]:
            return False
        if self.stage == "challenger":
            return not _leads(candidate, self.incumbent, n_errors=1)
        return _leads(self.incumbent, candidate, SURE)

    def _winner(self) -> Points | None:
        """Return the repeats of whichever would be reported now: the candidate or the incumbent."""
        candidate = self.candidate
        incumbent = self.incumbent
        if not candidate or len(successes(candidate)) < 2:  # too few for an error
            return incumbent
        if not incumbent:
            return candidate
        violation = mean_of(candidate).violation[0]
        incumbent_violation = mean_of(incumbent).violation[0]
        if violation != incumbent_violation:
            return candidate if violation < incumbent_violation else incumbent
        is_known = len(successes(candidate)) >= min(ENOUGH, len(successes(incumbent)) + 1)
        if is_known and self.stage != "challenger":  # a later nominee has more results behind it
            return incumbent if _leads(incumbent, candidate, SURE) else candidate
        # A challenger, or a design that is barely measured, must win clearly.
        return candidate if _leads(candidate, incumbent, SURE) else incumbent


def _is_far_worse(repeats: Points, others: Points) -> bool:
    if len(successes(repeats)) < 2 or mean_of(others).violation[0]:
        return False
    gap = mean_of(repeats).f[0] - mean_of(others).f[0]
    return bool(gap > NO_CHANCE * max(deviations_of(repeats)[0], deviations_of(others)[0]))


def _leads(repeats: Points, others: Points, n_errors: float) -> bool:
    """Whether their mean is lower by more than so many errors of the difference."""
    lead = mean_of(others).f[0] - mean_of(repeats).f[0]
    return bool(lead > n_errors * np.hypot(error_of(repeats), error_of(others)))


def _latest_repeats(history: Points) -> Points | None:
    """Return the repeats of the design that an adopted history measured last, if they differ."""
    history = successes(history)
    if len(history) < 2:
        return None
    _, designs, counts = np.unique(
        history.position, axis=0, return_inverse=True, return_counts=True
    )
    designs = designs.ravel()
    # With fewer repeats, the error is too wide for any challenger to win.
    is_measured = counts[designs] >= ENOUGH
    if not is_measured.any():
        return None
    repeats = history[designs == designs[is_measured][-1]]
    return repeats if np.ptp(repeats.f) or np.ptp(repeats.constraints, axis=0).any() else None
