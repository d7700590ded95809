"""From the outcomes of a row's runs to a line of the scorecard."""

from typing import NamedTuple

import numpy as np
from scipy.stats import binom

from bfo_lab.comparing.statistics import paired_difference
from bfo_lab.reporting.numbers import readable

# High, since each of some fifty rows has this chance to raise no false alarm.
CONFIDENCE = 0.99
BETTER, WORSE, LEVEL, NOT_SHOWN = "better", "worse", "level", "not shown"
NOT_RUN, FAILED, BROKEN = "not run", "failed", "broken"
MEASURED = "measured"  # with no baseline to judge it by
NO_INTERVAL = "one seed is too few"


class Line(NamedTuple):
    """The cells of one line. ``verdict`` is that of the candidate against the baseline."""

    name: str
    measure: str
    candidate: str = "-"
    own_interval: str = "-"
    baseline: str = "-"
    difference: str = "-"
    verdict: str = NOT_RUN
    runs_changed: str = "-"
    best_peer: str = "-"
    lead: str = "-"
    against_the_peer: str = "-"


DIFFERENCE = f"difference ({CONFIDENCE:.0%} interval)"
# The headings of a table's columns, by the field of ``Line``. They follow the candidate's figure.
BESIDE_THE_PEERS = {
    "own_interval": f"{CONFIDENCE:.0%} interval",
    "best_peer": "best peer",
    "lead": DIFFERENCE,
    "against_the_peer": "verdict",
}
BESIDE_A_BASELINE = {
    "difference": DIFFERENCE,
    "verdict": "verdict",
    "runs_changed": "runs changed",
    "best_peer": "best peer",
    "against_the_peer": "against the peer",
}


def lines_of(name, measure, outcomes, peers, by_problem):
    """The row's line, and with ``by_problem`` one more for each problem.

    In ``outcomes``, the contenders are the candidate, the baseline if there is one, and the peers.
    """
    scores = {problem: measure.scores(runs) for problem, runs in outcomes.items()}
    groups = {name: list(outcomes)}
    if by_problem:
        groups |= {f"{name}: {problem}": [problem] for problem in outcomes}
    return [
        _line(label, measure, [scores[p] for p in group], [outcomes[p] for p in group], peers)
        for label, group in groups.items()
    ]


def verdict_of(measure, difference):
    """Level needs the whole interval within the margin, so a lack of runs can never give it."""
    if -measure.margin < difference.low and difference.high < measure.margin:
        return LEVEL
    if difference.low <= 0 <= difference.high:
        return NOT_SHOWN
    is_higher = difference.mean > 0
    return BETTER if is_higher == measure.higher_is_better else WORSE


def broken_claims(claimed, outcomes):
    """A sentence for each problem that the candidate solves less often than is claimed.

    A run is solved if its outcome is finite. The shortfall must be too large for chance, by the
    binomial test.
    """
    sentences = []
    for problem in sorted(claimed.keys() & outcomes.keys()):
        runs, share = outcomes[problem][0], claimed[problem]
        n_solved = np.isfinite(runs).sum()
        if binom.cdf(n_solved, len(runs), share) < 1 - CONFIDENCE:
            sentences.append(f"{problem} holds in {n_solved} of {len(runs)} runs, not {share:.0%}")
    return sentences


def name_of(measure):
    return f"{measure.name} {'↑' if measure.higher_is_better else '↓'}"


def _line(label, measure, scores, outcomes, peers):
    candidate, *others = np.swapaxes(scores, 0, 1)  # each by problem and seed
    line = Line(
        name=label,
        measure=name_of(measure),
        candidate=_figure(measure, candidate),
        own_interval=_own_interval(measure, candidate),
        verdict=MEASURED,
    )
    has_a_baseline = len(others) > len(peers)
    if has_a_baseline:
        line = _with_the_baseline(line, measure, candidate, others[0], outcomes)
    if peers:
        line = _with_the_best_peer(line, measure, candidate, others[-len(peers) :], peers)
    return line


def _with_the_baseline(line, measure, candidate, baseline, outcomes):
    difference = paired_difference(candidate, baseline, measure.swing, CONFIDENCE)
    pairs = [pair for runs in outcomes for pair in zip(runs[0], runs[1], strict=True)]
    n_changed = sum(ours != theirs for ours, theirs in pairs)
    return line._replace(
        baseline=_figure(measure, baseline),
        difference=_interval(measure, difference),
        verdict=verdict_of(measure, difference),
        runs_changed=f"{n_changed} of {len(pairs)}",
    )


def _with_the_best_peer(line, measure, candidate, of_peers, peers):
    means = np.mean(of_peers, axis=(1, 2))
    best = means.argmax() if measure.higher_is_better else means.argmin()
    lead = paired_difference(candidate, of_peers[best], measure.swing, CONFIDENCE)
    return line._replace(
        best_peer=f"{_figure(measure, of_peers[best])} ({peers[best]})",
        lead=_interval(measure, lead),
        against_the_peer=verdict_of(measure, lead),
    )


def _own_interval(measure, scores):
    """That of the mean score, which is its difference from zero."""
    _, low, high = paired_difference(scores, np.zeros_like(scores), measure.swing, CONFIDENCE)
    if not np.isfinite([low, high]).all():
        return NO_INTERVAL
    if not measure.is_logarithm:
        low, high = np.clip([low, high], 0, measure.widest)
    with np.errstate(over="ignore"):
        return f"{_figure(measure, np.array(low))} to {_figure(measure, np.array(high))}"


def _figure(measure, scores):
    return _two_digits(10 ** scores.mean()) if measure.is_logarithm else f"{scores.mean():.3f}"


def _interval(measure, difference):
    if not np.isfinite(difference).all():
        return NO_INTERVAL
    if measure.is_logarithm:
        with np.errstate(over="ignore"):
            mean, low, high = map(_two_digits, 10 ** np.array(difference))
        return f"×{mean} ({low} to {high})"
    mean, low, high = (
        f"{value:+.3f}" for value in np.clip(difference, -measure.widest, measure.widest)
    )
    return f"{mean} ({low} to {high})"


def _two_digits(number):
    """At least two, and no exponent for a number of everyday size."""
    if 10 <= number < 1e4:
        return f"{number:.0f}"
    return f"{number:.2f}" if 0.1 <= number < 10 else readable(number, 2)
