"""Tests of whether algorithms differ: in pairs on one problem, and by ranks over many."""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from bfo_plugins.toolkit import Array

ALPHA = 0.05
TOO_FEW = "too few runs"
TARGETS = np.logspace(2, -8, 51)  # BBOB's gaps to the optimum


class Holm(NamedTuple):
    """One algorithm against the best ranked. ``significant`` is Holm's verdict at 5%."""

    algorithm: str
    z: float
    p: float
    threshold: float
    significant: bool


class Friedman(NamedTuple):
    """The mean ranks, the two statistics, the p of the second, and Holm's tests."""

    ranks: dict[str, float]
    chi_square: float
    iman_davenport: float
    p: float
    holm: list[Holm]


class Difference(NamedTuple):
    """A difference of means, and the ends of its confidence interval."""

    mean: float
    low: float
    high: float


def friedman(scores: ArrayLike, algorithms: Sequence[str]) -> Friedman:
    """Friedman's ranks, Iman and Davenport's F, and Holm's step-down test (Demšar 2006).

    Where all problems rank the algorithms alike, F is infinite, and p is the exact chance of that.

    Args:
        scores: a row for each problem and a column for each algorithm; lower is better.
        algorithms: the names of the columns.
    """
    table = np.asarray(scores, dtype=float)
    if table.ndim != 2 or min(table.shape) < 2 or table.shape[1] != len(algorithms):
        raise ValueError(
            "scores needs two or more problems, and a column for each of two or more algorithms"
        )
    n, k = table.shape
    ranks = stats.rankdata(np.where(np.isnan(table), np.inf, table), axis=1).mean(axis=0)
    chi_square = max(12 * n / (k * (k + 1)) * (ranks @ ranks - k * (k + 1) ** 2 / 4), 0.0)
    room = n * (k - 1) - chi_square
    f_value = (n - 1) * chi_square / room if room > 1e-9 else np.inf
    z = (ranks - ranks.min()) / np.sqrt(k * (k + 1) / (6 * n))
    holm, rejecting = [], enough_problems(n, k)
    for place, i in enumerate(np.argsort(ranks, kind="stable")[:0:-1]):
        p, threshold = float(2 * stats.norm.sf(z[i])), ALPHA / (k - 1 - place)
        rejecting = rejecting and p < threshold
        holm.append(Holm(algorithms[i], float(z[i]), p, threshold, rejecting))
    return Friedman(
        dict(zip(algorithms, ranks.tolist(), strict=True)),
        float(chi_square),
        float(f_value),
        max(float(stats.f.sf(f_value, k - 1, (k - 1) * (n - 1))), _chance_of_agreement(n, k)),
        holm,
    )


def enough_problems(n_problems: int, n_algorithms: int) -> bool:
    """Whether any ranks at all could be significant."""
    return _chance_of_agreement(n_problems, n_algorithms) < ALPHA


def _chance_of_agreement(n_problems: int, n_algorithms: int) -> float:
    return math.exp((1 - n_problems) * math.lgamma(n_algorithms + 1))


def pair_tests(values: Array, control: Array) -> tuple[float | None, float, str]:
    """The p of Welch's t-test and of Wilcoxon's rank-sum test, and the latter's verdict.

    A run with no feasible point is infinite: it ranks last, and leaves the t-test undefined.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # samples with no spread
        t_test = float(stats.ttest_ind(values, control, equal_var=False).pvalue)
        u, rank_sum = stats.mannwhitneyu(values, control)
    rank_sum = 1.0 if np.isnan(rank_sum) else float(rank_sum)
    side = "better" if u < len(values) * len(control) / 2 else "worse"
    verdict = side if rank_sum < ALPHA else "no different"
    least_p = 2 / math.comb(len(values) + len(control), len(values))
    return (
        None if np.isnan(t_test) else t_test,
        min(max(rank_sum, least_p), 1.0),
        verdict if least_p < ALPHA else TOO_FEW,
    )


def paired_difference(ours: Array, theirs: Array, swing: float, confidence: float) -> Difference:
    """Our mean score minus theirs, from tables with a row for each problem and a column a seed.

    The problems are fixed and only the seeds are random, so the interval is about these problems.
    It is Student's, with Welch's degrees of freedom, since problems differ in their spread.

    A few runs that happen to agree do not prove that all would. So the variance has that of one
    more pair added, which differs by ``swing``: as much as luck can move a score.
    """
    differences = ours - theirs
    n_problems, n_seeds = differences.shape
    mean = float(differences.mean())
    if n_seeds < 2:
        return Difference(mean, -math.inf, math.inf)
    by_problem = differences.var(axis=1, ddof=1) / (n_seeds * n_problems**2)
    variance = by_problem.sum() + (swing / differences.size) ** 2
    freedom = n_problems * (n_seeds - 1)
    if (by_problem**2).any():
        freedom = min(freedom, (n_seeds - 1) * variance**2 / (by_problem**2).sum())
    reach = float(stats.t.ppf((1 + confidence) / 2, freedom) * math.sqrt(variance))
    return Difference(mean, mean - reach, mean + reach)
