"""Whatever a caller does, in any order, the engine keeps its tickets, budget and bounds.

A twin gets the same calls, and is copied now and then. It must stay the same run.
"""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from support import PRESETS, fenced

from bfo_plugins import Engine

SPACES = {
    "real": {"bounds": [(-5, 5), (0.5, 9), (-20, -1e-3)]},
    "mixed": {
        "bounds": [(-5, 5), (-9, 9), (0, 3)],
        "integrality": [0, 1, 1],
        "categorical": [0, 0, 1],
    },
    "whole": {"bounds": [(-2, 2)] * 3, "integrality": [1, 1, 1]},
    "open": {"bounds": [(-np.inf, np.inf), (0, np.inf), (-5, 5)], "x0": [3, 1e-9, 0]},
}
ways_to_pick = st.sampled_from([slice(None), slice(1), slice(-1, None), slice(None, None, -2)])


class AnyCaller(RuleBasedStateMachine):
    @initialize(
        preset=st.just("forager") | st.sampled_from(PRESETS),
        space=st.sampled_from(list(SPACES.values())),
        budget=st.integers(1, 150),
        seed=st.integers(0, 999),
    )
    def start(self, preset, space, budget, seed):
        options = {"max_evals": budget, "seed": seed, "pop_size": 6, "n_ineq": 2, **space}
        self.engine, self.twin = (Engine(preset=preset, **options) for _ in range(2))
        self.lower, self.upper = np.transpose(space["bounds"])
        self.is_whole = np.array(space.get("integrality", [0] * 3), dtype=bool)
        self.out = {}  # by ticket, the points that wait for their results
        self.given_back = {}
        self.closed = []  # the tickets that have had their results
        self.n_told = 0
        self.results = []  # the violation and the value of each that did not fail

    def on_both(self, method, *arguments):
        getattr(self.twin, method)(*arguments)
        return getattr(self.engine, method)(*arguments)

    def take_out(self, pick):
        tickets = list(self.out)[pick]
        return tickets, np.array([self.out.pop(ticket) for ticket in tickets])

    def evaluate_and_note(self, x):
        f, g = fenced(x)
        self.results += zip(g.clip(0).sum(axis=1), f, strict=True)
        return f, g

    @rule(n=st.none() | st.integers(1, 12))
    def ask(self, n):
        room = self.engine.max_evals - self.n_told - len(self.out)
        tickets, x = self.engine.ask(n)
        np.testing.assert_equal(tuple(self.twin.ask(n)), (tickets, x))
        fewest, most = (1, room) if n is None else (n, n)
        assert min(fewest, room) <= len(x) <= min(most, room)
        assert ((self.lower <= x) & (x <= self.upper)).all()
        assert not (x[:, self.is_whole] % 1).any()
        for ticket, point in zip(tickets.tolist(), x, strict=True):
            assert ticket not in self.out and ticket not in self.closed
            if self.given_back:  # those come first, as they were
                assert np.array_equal(self.given_back.pop(ticket, None), point)
            self.out[ticket] = point

    @precondition(lambda self: self.out)
    @rule(pick=ways_to_pick)
    def tell(self, pick):
        tickets, x = self.take_out(pick)
        self.on_both("tell", tickets, *self.evaluate_and_note(x))
        self.closed += tickets
        self.n_told += len(tickets)

    @rule(n_batches=st.integers(1, 6))
    def work_for_a_while(self, n_batches):
        for _ in range(n_batches):
            self.ask(None)
            if self.out:
                self.tell(slice(None))

    @precondition(lambda self: self.out)
    @rule(pick=ways_to_pick, is_excluded=st.booleans())
    def fail_or_exclude(self, pick, is_excluded):
        tickets, _ = self.take_out(pick)
        if is_excluded:
            self.on_both("exclude", tickets, np.ones((len(tickets), 2)))
        else:
            self.on_both("tell", tickets, [np.nan] * len(tickets))
            self.n_told += len(tickets)
        self.closed += tickets

    @precondition(lambda self: self.out)
    @rule(pick=ways_to_pick)
    def put_back(self, pick):
        tickets, x = self.take_out(pick)
        self.on_both("put_back", tickets)
        self.given_back |= zip(tickets, x, strict=True)

    @rule(first=st.integers(-2, 2))
    def adopt(self, first):
        x = np.clip([[first, 1, 0]], self.lower, self.upper)  # whole numbers suit every space
        (ticket,) = self.on_both("adopt", x, *self.evaluate_and_note(x))
        assert ticket not in [*self.out, *self.given_back, *self.closed]
        self.closed.append(ticket)

    @precondition(lambda self: self.closed)
    @rule()
    def tell_again(self):
        with pytest.raises(ValueError, match="Ticket"):
            self.engine.tell(self.closed[-1], -1.0, [0, 0])

    @rule(more=st.integers(1, 30))
    def raise_the_budget(self, more):
        self.engine.max_evals = self.twin.max_evals = self.engine.max_evals + more

    @rule(is_pickled=st.booleans())
    def copy_the_twin(self, is_pickled):
        self.twin = (
            pickle.loads(pickle.dumps(self.twin)) if is_pickled else copy.deepcopy(self.twin)
        )

    @invariant()
    def every_result_counts(self):
        for engine in (self.engine, self.twin):
            assert engine.n_evals == self.n_told <= engine.max_evals
            best = engine.best and (engine.best.violation, engine.best.f)
            assert best == min(self.results, default=None)


TestAnyCaller = AnyCaller.TestCase
TestAnyCaller.settings = settings(max_examples=40, stateful_step_count=30)
