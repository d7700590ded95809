"""Our quick caller of a hook does just what pluggy's own does."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bfo_plugins import Engine, PluginError, hookimpl
from bfo_plugins._assembly.caller import Caller, manager_of

PLACES = [{}, {"tryfirst": True}, {"trylast": True}]


def plugin_of(name, number, form, place, answer, calls):
    def note(*arguments):
        calls.append((number, *arguments))
        return answer

    def wrapper(self):
        note("before")
        inner = yield
        note("after", inner)
        return inner

    function = {
        "no argument": lambda self: note(),
        "the run": lambda self, run: note(run),
        "a default": lambda self, run="not passed": note(run),
        "wrapper": wrapper,
    }[form]
    marked = hookimpl(wrapper=form == "wrapper", specname=name, **place)(function)
    return type(f"Plugin{number}", (), {"method": marked})()


@given(
    st.sampled_from(["bfo_step", "bfo_roles"]),
    st.lists(
        st.tuples(
            st.sampled_from(["no argument", "the run", "a default", "wrapper"]),
            st.sampled_from(PLACES),
            st.none() | st.integers(),
        ),
        max_size=5,
    ),
)
def test_the_same_calls_in_the_same_order_give_the_same_answers(name, descriptions):
    calls = []
    plugins = [plugin_of(name, i, *one, calls) for i, one in enumerate(descriptions)]
    hook = getattr(manager_of(plugins).hook, name)
    theirs = hook(run="the run"), calls.copy()
    calls.clear()
    caller = Caller(hook)
    answer = caller(run="the run") if name == "bfo_step" else list(caller.answers(run="the run"))
    assert (answer, calls) == theirs


def test_an_optional_hook_of_another_release_is_allowed():
    def plugin(**options):
        return type("Early", (), {"bfo_later": hookimpl(**options)(lambda self: None)})()

    assert len(Engine([(0, 1)], plugins=[plugin(optionalhook=True)]).ask(1).x) == 1
    with pytest.raises(PluginError, match="Unknown hook 'bfo_later'"):
        Engine([(0, 1)], plugins=[plugin()])


def test_a_mechanism_that_tries_first_is_asked_although_it_is_listed_last():
    class Early:
        @hookimpl(tryfirst=True)
        def bfo_step(self):
            return 0.125

    engine = Engine([(0, 1)], "bfoa", pop_size=2, step=["fixed", Early()], seed=1)
    engine.tell(engine.ask().tickets, [1, 2])
    engine.ask()
    assert engine.step_size == 0.125
