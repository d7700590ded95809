"""The search "trust-region": which descent goes on, and where the next one starts."""

from dataclasses import replace

import numpy as np

from bfo_plugins import Points, Run, hookimpl
from bfo_plugins.models.regression import n_quadratic_terms
from bfo_plugins.searches.local.sqp.multistart import next_start, with_a_discrete_change
from bfo_plugins.searches.local.trust_region.coordinates import can_be_modelled, movable
from bfo_plugins.searches.local.trust_region.descent import Descent
from bfo_plugins.searches.local.trust_region.settings import CLEAR, FIRST_RADIUS, MARGIN
from bfo_plugins.searches.noise.reserve import n_kept_for_the_end, n_last_repeats
from bfo_plugins.toolkit import Array, lengths

# The results that the models may be fitted to: the latest, and a quarter as many earlier bests.
MOST_RESULTS = 800
MOST_NUMBERS = 1_000_000  # in those, where a result has very many constraints or residuals
LEAST_PER_VARIABLE = 3

TURN = 3  # the leader's evaluations for each variable, between two changes of discrete ones
HOPELESS = 0.3  # a challenger gives up if its merit has of late moved less than this of its gap

# Where challengers start.
N_CHANGES = 8  # of the discrete variables are drawn, and the least tried is taken
RADIUS_AFTER_A_CHANGE = 0.03  # the leader's real variables are likely to be nearly right
CHANGE_SHARE = 0.8  # of the challengers, once the leader has converged
FROM_THE_LEADER = 0.5  # of the others: with a fresh region, they may get past where it has stalled


class TrustRegion:
    """Steps to the best point of quadratic models, within a region in which they have proved right.

    The objective and each constraint are fitted to all results near the best, by a regression that
    finds out how exact they are. So it takes rounded, rippled and noisy values as well as exact
    ones, and keeps inside each constraint by that constraint's error. In a fit it models each
    residual. Under noise it nominates the models' best point as the answer.

    The best descent so far is the *leader*. Once that has converged, a *challenger* starts
    elsewhere. With integers or choices a challenger also starts after each turn of the leader, with
    some of those changed, and is judged only after it has moved the real variables.
    """

    single_objective = True

    def __init__(self) -> None:
        self.leader = Descent()
        self.challenger = Descent()
        self.awaited_start = ""  # "change" or "elsewhere", while a challenger's first point is out
        self.known_best = -1  # the ticket of the run's best, when the leader last met it
        self.challenged_at = 0  # the leader's evaluations when its last challenger began
        self.nominees: Array = np.empty(0)  # those that it last gave the run
        self.n_new = 0  # anybody's results since it last judged a step
        self.n_spare = 0  # points that it has given since its last batch

    @hookimpl
    def bfo_evaluated(self, points: Points) -> None:
        self.n_new += len(points)

    @hookimpl
    def bfo_suitability(self, run: Run) -> float:
        return _can_work(run) and _n_available(run) > 0

    @hookimpl
    def bfo_local_search(self, run: Run, results: Points | None) -> Array | None:
        if not _can_work(run):
            return None
        self.n_spare = 0
        if results is not None:
            self._take(run, results)
        self._follow_the_best(run)
        if run.noisy and run.space.has_choices:
            self._follow_the_nominee(run)
        if self.challenger.centre is None and self._is_challenge_due(run):
            if results is not None and self.leader.has_converged:
                return None  # a search ends here, and the next begins with a challenger
            return self._start_a_challenger(run)
        return self._next_batch(run)

    @hookimpl
    def bfo_scout(self, run: Run) -> Array | None:
        descent = self._active
        is_of_use = self.n_spare < n_quadratic_terms(descent.region.dim)
        if descent.has_ended or self.awaited_start or not is_of_use:
            return None
        self.n_spare += 1
        return descent.spare_position(run.space, self.n_spare - 1, run.rng)

    @hookimpl
    def bfo_prefer(self, run: Run, points: Points) -> int | None:
        """The lowest that keeps the margins, and of equal ones the nearest to the models' best.

        No margin is worth a step in a discrete variable, so those stay as in the lowest of all.
        """
        leader = self.leader
        if leader.estimate is None:
            return None
        distances = lengths(points.position - leader.estimate)
        discrete = run.space.snap(points.position)[:, ~run.space.real]
        is_lowest = points.f == points.f.min()
        costs_a_step = ~(discrete[:, None] == discrete[is_lowest]).all(axis=2).any(axis=1)
        return int(np.lexsort((distances, leader.merit.cautious().of(points), costs_a_step))[0])

    @property
    def _active(self) -> Descent:
        return self.leader if self.challenger.centre is None else self.challenger

    def _next_batch(self, run: Run) -> Array | None:
        descent = self._active
        descent.is_noisy = run.noisy
        if run.noisy:  # the answer is judged by the mean of its repeats, whose error is smaller
            descent.margin = MARGIN / np.sqrt(n_last_repeats(run.n_evals))
        batch = descent.next_batch(run.space, run.slack, _results(run), run.rng)
        if batch is None:
            self._judge_the_challenger(run)
        if run.noisy:
            self._nominate(run)
        if batch is not None and len(batch) > _n_available(run):
            return batch[: max(int(_n_available(run)), 1)]
        return batch

    def _take(self, run: Run, results: Points) -> None:
        are_all_its_own = self.n_new == len(results)
        new = results if are_all_its_own else run.results(latest=min(self.n_new, MOST_RESULTS))
        self.n_new = 0
        if not self.awaited_start:
            self._active.take(run.space, results, new)
            self._judge_the_challenger(run)
        elif results.f[0] < np.inf and self.awaited_start == "change":
            self.challenger = Descent.starting_at(results, run.space.real)
            self.challenger.region.scale(RADIUS_AFTER_A_CHANGE / FIRST_RADIUS)
            if run.noisy and np.array_equal(self.leader.region.free, run.space.real):
                # A smaller region would show nothing.
                self.challenger.region = replace(self.leader.region)
        elif results.f[0] < np.inf:
            self.challenger = Descent.starting_at(results, movable(run.space))
        self.awaited_start = ""

    # The leader.

    def _follow_the_best(self, run: Run) -> None:
        """Take the leader to a clearly better point that somebody else has found."""
        leader = self.leader
        if leader.centre is None:
            self.leader = Descent.starting_at(self._first_start(run), movable(run.space))
            return
        best = run.best
        if best.tickets[0] == self.known_best or self.challenger.centre is not None:
            return
        if leader.step.position is None and not leader.has_ended:  # it has no penalties yet
            return
        self.known_best = int(best.tickets[0])
        to_beat = min(leader.step.merit_to_beat, leader.merit.of(leader.centre)[0])
        if not leader.merit.of(best)[0] < to_beat - CLEAR * leader.step.error:
            return
        if _is_finished(run, leader):
            self.leader = Descent.starting_at(best, movable(run.space))
            self.challenged_at = 0
        else:
            leader.move_to(best)

    def _follow_the_nominee(self, run: Run) -> None:
        """Take the choices of a result that another search has nominated."""
        leader = self.leader
        assert leader.centre is not None
        if not len(run.nominees) or np.array_equal(run.nominees, self.nominees):
            return
        self.challenged_at = leader.n_evals
        points = _results(run)
        nominee = points[lengths(points.position - run.nominees[0]).argmin()]
        differs = run.space.snap(nominee.position) != run.space.snap(leader.centre.position)
        if differs[0, ~leader.region.free].any() and nominee.f[0] < np.inf:
            leader.centre = nominee
            leader.estimate = None

    def _first_start(self, run: Run) -> Points:
        """With an open bound, the guess: a random point may be feasible just by being far off."""
        points = _results(run)
        first = points[points.tickets.argmin()]
        return first if run.space.guessed.any() and first.f[0] < np.inf else run.best

    def _nominate(self, run: Run) -> None:
        leader = self.leader
        assert leader.centre is not None
        nominees = [leader.centre.position, run.best.position]
        if leader.step.is_within_the_error and leader.estimate is not None:
            nominees.insert(0, leader.estimate)
        elif leader.centre.violation[0]:
            nominees.reverse()
        self.nominees = np.vstack(nominees)
        run.nominees = self.nominees

    # Its challengers.

    def _is_challenge_due(self, run: Run) -> bool:
        leader = self.leader
        if _is_finished(run, leader):
            return True
        n_per_turn = TURN * (leader.region.dim + 1)
        if run.noisy:  # what a challenger spends does not help to average the leader's noise
            n_per_turn = max(n_per_turn, self.challenged_at)
        holds_a_discrete_variable = not leader.region.free.all()
        return holds_a_discrete_variable and leader.n_evals >= self.challenged_at + n_per_turn

    def _start_a_challenger(self, run: Run) -> Array | None:
        """Returns its first positions."""
        leader = self.leader
        assert leader.centre is not None
        space = run.space
        self.challenged_at = leader.n_evals
        if not space.all_real and (not leader.has_converged or run.rng.random() < CHANGE_SHARE):
            self.awaited_start = "change"
            return self._least_tried_change(run, leader.centre.position)
        if run.rng.random() < FROM_THE_LEADER:
            self.challenger = Descent.starting_at(leader.centre, movable(space))
            return self._next_batch(run)
        self.awaited_start = "elsewhere"
        return next_start(leader.centre.position, space, run.rng).reshape(1, -1)

    def _least_tried_change(self, run: Run, position: Array) -> Array:
        space = run.space
        tried = space.snap(_results(run).position)[:, ~space.real]
        position = space.snap(position)
        changes = [with_a_discrete_change(position, space, run.rng) for _ in range(N_CHANGES)]
        n_tries = [(tried == change[:, ~space.real]).all(axis=1).sum() for change in changes]
        return changes[int(np.argmin(n_tries))]

    def _judge_the_challenger(self, run: Run) -> None:
        """It takes the lead once it is ahead, and is dropped once it has no hope of that."""
        challenger = self.challenger
        leader = self.leader
        if challenger.centre is None or (
            challenger.step.position is None and not challenger.has_ended
        ):
            return
        assert leader.centre is not None
        penalties = np.maximum(leader.merit.penalties, challenger.merit.penalties)
        merit = replace(leader.merit, penalties=penalties)
        gap = merit.of(challenger.centre)[0] - merit.of(leader.centre)[0]
        is_ahead = gap < -CLEAR * np.hypot(leader.step.error, challenger.step.error)
        # The models' merits have a smaller error than single values.
        if run.noisy and challenger.latest_change < np.inf:
            gap = challenger.step.model_merit - leader.step.model_merit
            is_ahead |= gap < -np.hypot(leader.smoothed_error, challenger.smoothed_error)
        if is_ahead and challenger.centre.violation[0] <= leader.centre.violation[0]:
            self.leader = challenger
            self.challenged_at = challenger.n_evals
            self.challenger = Descent()
        elif challenger.has_converged or challenger.latest_change < HOPELESS * gap:
            self.challenger = Descent()


def _can_work(run: Run) -> bool:
    return run.n_obj == 1 and len(run.best) > 0 and can_be_modelled(run.space)


def _results(run: Run) -> Points:
    width = run.space.dim + len(run.slack) + run.best.residuals.shape[1]
    size = max(min(MOST_RESULTS, MOST_NUMBERS // width), LEAST_PER_VARIABLE * run.space.dim)
    return run.results(latest=size, best=size // 4)


def _is_finished(run: Run, descent: Descent) -> bool:
    """Under noise, one that has converged goes on, since more results make its answer better."""
    return descent.has_ended or (descent.has_converged and not run.noisy)


def _n_available(run: Run) -> float:
    """Under noise it leaves the end of the budget to the repeats."""
    return run.n_left - n_kept_for_the_end(run) if run.noisy else np.inf
