"""The engine's linear algebra has one thread, and the user's function as many as before."""

import threading

import pytest
from support import bowl
from threadpoolctl import threadpool_info, threadpool_limits

from bfo_plugins import Engine, hookimpl, minimize


def n_threads():
    return max(one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas")


class Calling:
    """A plugin that calls a function whenever the engine has results."""

    def __init__(self, function):
        self.function = function

    @hookimpl
    def bfo_evaluated(self):
        self.function()


def test_only_the_engine_is_limited_and_an_error_lifts_the_limit():
    ours, users = set(), set()
    with threadpool_limits(3):
        plugin = Calling(lambda: ours.add(n_threads()))
        minimize(
            lambda x: users.add(n_threads()) or bowl(x), [(0, 2)], max_evals=9, plugins=[plugin]
        )
        with pytest.raises(ZeroDivisionError):
            minimize(bowl, [(0, 2)], max_evals=9, plugins=[Calling(lambda: 1 / 0)])
        assert (ours, users, n_threads()) == ({1}, {3}, 3)


def test_engines_that_overlap_in_two_threads_leave_the_limit_as_it_was():
    def step(while_in_the_engine):
        engine = Engine([(0, 2)], "bfoa", plugins=[Calling(while_in_the_engine)])
        tickets, x = engine.ask()
        engine.tell(tickets, bowl(x))

    second_is_in, first_is_out = threading.Event(), threading.Event()
    second = threading.Thread(
        target=step, args=(lambda: second_is_in.set() or first_is_out.wait(60),)
    )
    with threadpool_limits(3):
        step(lambda: second.start() or second_is_in.wait(60))
        first_is_out.set()
        second.join()
        assert n_threads() == 3
