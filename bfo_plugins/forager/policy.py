"""``forager``'s policy: for each kind of problem, who leads, who follows, and who is in the back.

docs/forager.md has the same table in words. The roles were chosen on the tuning seeds of the
benchmarks.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from bfo_plugins import Run

OPENS, LEADS, FOLLOWS, BESIDE, BACKGROUND, RESTS = 256.0, 32.0, 4.0, 1.0, 0.25, 0.0


class Opens(NamedTuple):
    """The role of a search during its opening, which is its first search, and afterwards."""

    first: float
    later: float


def opening_length(run: Run) -> int:
    """An opening also ends after so many evaluations: some hundred steps of a descent."""
    return 150 * run.space.dim + 200


def always(run: Run) -> bool:
    return True


def few_variables(run: Run) -> bool:
    return run.space.dim <= 4


def kinked(run: Run) -> bool:
    return run.traits.kinked and run.n_evals > 1200  # until then, a descent gains most all the same


def kinked_and_small(run: Run) -> bool:
    return kinked(run) and run.space.dim <= 50


def many_variables(run: Run) -> bool:
    """With so many variables, the colony is slow to learn its covariance."""
    return run.space.dim > 50


def many_minima(run: Run) -> bool:
    """The minima that descents find differ by more than they miss the best."""
    return _miss_over_spread(run) < 1


def many_good_minima(run: Run) -> bool:
    return _miss_over_spread(run) < 0.3


def _miss_over_spread(run: Run) -> float:
    if len(run.minima) < 6:
        return math.inf
    minima = sorted(run.minima)
    low, high = minima[len(minima) // 4], minima[3 * len(minima) // 4]
    return (low - run.best.f[0]) / (high - low) if high - low > 1e-6 * abs(low) else math.inf


def unbounded_smooth(run: Run) -> bool:
    return bool((run.space.open_below | run.space.open_above).any()) and not rough(run)


def mixed(run: Run) -> bool:
    return not run.space.real.all()


def constrained(run: Run) -> bool:
    return len(run.slack) > 0


def several_workers(run: Run) -> bool:
    return run.traits.in_flight > 1


def many_workers(run: Run) -> bool:
    return run.traits.in_flight > 8


def workers_starting(run: Run) -> bool:
    early = run.n_evals < min(10 * run.space.dim, 100)
    return several_workers(run) and early and not constrained(run)


def unprobed(run: Run) -> bool:
    """The probe has yet to report. If there is none, a descent soon does its job."""
    is_unknown = run.difference_width is None and run.space.real.any()
    return bool(is_unknown) and run.n_evals < run.pop_size + 10 * run.traits.in_flight


def rough(run: Run) -> bool:
    return run.traits.rough or mixed(run)


def choices(run: Run) -> bool:
    space = run.space
    few_values = space.categorical | (space.discrete & (space.upper - space.lower < 4))
    return few_values.mean() >= 0.5


def separable(run: Run) -> bool:
    return run.traits.separable and not constrained(run)


def fit(run: Run) -> bool:
    return run.best.residuals.size > 0 and not constrained(run)


def noisy(run: Run) -> bool:
    return run.noisy and run.n_obj == 1


def noisy_reals(run: Run) -> bool:
    return noisy(run) and not mixed(run)


def front(run: Run) -> bool:
    return run.n_obj > 1


def constrained_front(run: Run) -> bool:
    return front(run) and constrained(run)


def order(run: Run) -> bool:
    return run.space.is_order


Roles = dict[str, float | Opens]

# Each row that applies amends those above it. A search gets its share only while it is ready.
POLICY: list[tuple[Callable[[Run], bool], Roles]] = [
    (
        always,
        {
            "probe": OPENS,
            "sqp": Opens(OPENS, BESIDE),
            "polish": FOLLOWS,
            "scan": FOLLOWS,
            "quadratic": FOLLOWS,
            "colony": BESIDE,
            "multistart": BACKGROUND,
            "gauss-newton": BACKGROUND,
        },
    ),
    (few_variables, {"multistart": BESIDE}),
    (many_variables, {"coordinate": FOLLOWS}),
    (unbounded_smooth, {"sqp": Opens(OPENS, FOLLOWS), "multistart": FOLLOWS, "colony": BACKGROUND}),
    (many_minima, {"multistart": BESIDE}),
    (many_good_minima, {"multistart": LEADS}),
    (kinked, {"sqp": BACKGROUND, "multistart": BACKGROUND}),
    (kinked_and_small, {"colony": FOLLOWS}),
    (constrained, {"sqp": Opens(OPENS, BESIDE), "multistart": FOLLOWS, "evolution": BESIDE}),
    (several_workers, {"surrogate": FOLLOWS, "scan": BESIDE}),
    (many_workers, {"sqp": Opens(FOLLOWS, BACKGROUND)}),
    (workers_starting, {"surrogate": LEADS, "sqp": RESTS}),
    (rough, {"surrogate": OPENS, "additive": OPENS}),
    (mixed, {"neighbours": BESIDE, "genetic": BACKGROUND}),
    (choices, {"genetic": FOLLOWS}),
    (separable, {"scan": LEADS}),
    (fit, {"gauss-newton": Opens(OPENS, LEADS), "sqp": RESTS, "scan": BACKGROUND}),
    (fit, {"colony": BACKGROUND, "multistart": RESTS}),
    (noisy, {"repeats": OPENS, "response": FOLLOWS, "colony": BESIDE, "scan": RESTS}),
    (noisy_reals, {"surrogate": RESTS, "additive": RESTS}),
    (
        front,
        {
            "front-surrogate": OPENS,
            "front-descents": Opens(FOLLOWS, BACKGROUND),
            "front-scan": LEADS,
            "front-moves": FOLLOWS,
            "front-evolution": FOLLOWS,
            "colony": BACKGROUND,
        },
    ),
    (constrained_front, {"front-evolution": BESIDE, "front-descents": Opens(FOLLOWS, BESIDE)}),
    (unprobed, dict.fromkeys(["sqp", "scan", "front-descents", "front-scan"], RESTS)),
    (order, {"annealing": LEADS, "colony": RESTS}),
]


def roles_for(run: Run) -> Roles:
    roles: Roles = {}
    for applies, amendments in POLICY:
        if applies(run):
            roles |= amendments
    return roles
