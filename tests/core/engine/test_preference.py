"""With inexact values, a plugin may say which of two results is the better answer."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint
from support import PLAIN

from bfo_plugins import Engine, PluginError, hookimpl, minimize


class Prefers:
    """The point that is furthest inside the constraint, unless it is given an answer."""

    def __init__(self, *answer):
        self.answer = answer

    @hookimpl
    def bfo_prefer(self, points):
        return self.answer[0] if self.answer else points.constraints[:, 0].argmin()


def best_after(results, plugin, inexact=True, **options):
    engine = Engine([(0, 1)], PLAIN, plugins=[plugin], pop_size=9, **options)
    engine.run.traits.inexact = inexact
    for f, g in results:
        engine.tell(engine.ask(len(f)).tickets, f, g)
    assert engine.run.best.tickets[0] == engine.best.ticket
    return engine.best.f


FIRST = ([5.0], [-1.0])
THEN = ([1.0, 2.0, 7.0], [3.0, 0.0, -2.0])  # infeasible, the lowest, and the safest


@pytest.mark.parametrize(
    ("plugin", "expected"), [(Prefers(), 7), (Prefers(0), 5), (Prefers(None), 2)]
)
def test_it_chooses_among_the_best_and_the_new_feasible_points(plugin, expected):
    assert best_after([FIRST, THEN], plugin) == expected


def test_it_is_not_asked_about_exact_or_noisy_values():
    assert best_after([FIRST, THEN], Prefers(), inexact=False) == 2
    assert best_after([FIRST, THEN], Prefers(), noisy=True) == 2


def test_it_cannot_keep_an_infeasible_best_or_take_an_infeasible_point():
    assert best_after([([5.0], [1.0]), THEN], Prefers(0)) == 2
    assert best_after([FIRST, ([1.0], [1.0])], Prefers(1)) == 5


@pytest.mark.parametrize("answer", [-1, 3, 0.5, "first"])
def test_a_wrong_answer_names_the_plugin(answer):
    with pytest.raises(PluginError, match=r"Prefers: bfo_prefer .* row number from 0 to 2"):
        best_after([FIRST, THEN], Prefers(answer))


@pytest.mark.parametrize("seed", range(4))
def test_a_target_is_reached_only_by_the_answer_itself(seed):
    """Only points whose constraint is met by rounding alone are as low as this target."""
    ball = NonlinearConstraint(lambda x: round(x @ x, 1), -np.inf, 1)
    options = {"constraints": ball, "target": -2.01, "max_evals": 150, "seed": seed}
    result = minimize(np.sum, [(-5, 5)] * 4, **options)
    assert result.success == (result.fun <= -2.01)
