import pickle
import threading
import types

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import MECHANISMS, PRESETS, bowl, brisk, drive, fenced, ripples

from bfo_plugins import Engine, PluginError, Preset, Recipe, Restart, hookimpl, minimize
from bfo_plugins._assembly.slots import PLAIN
from bfo_plugins.hookspecs import SLOTS
from bfo_plugins.testing._placing import SensingBriefly
from bfo_plugins.toolkit import keywords


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"preset": "bfol"}, "Unknown preset 'bfol'. Did you mean 'bfols'"),
        ({"direction": "levi"}, "Did you mean 'levy'"),
        ({"popsize": 3}, "Did you mean 'pop_size'"),
        ({"preset": "bfoa", "n_swims": 3}, "Did you mean 'n_swim'"),
        ({"penalty": 3}, "belongs to constraint_handling='penalty'"),
        ({"step": ("fixed", {"size": 1})}, "Did you mean 'step_size'"),
        ({"preset": "bfoa", "dispersal_probability": 2}, r"in \[0, 1\], not 2"),
        ({"pop_size": 10**6}, r"in \[1, 100000\]"),
        ({"pop_size": 2.5}, "whole number"),
        ({"step": "none"}, "every run needs"),
        ({"step": object}, "not a class"),
        ({"plugins": [object()]}, "no method marked"),
        ({"preset": Preset(slots={"steps": "fixed"})}, "Did you mean 'step'"),
    ],
)
def test_mistakes_are_named(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        Recipe(**options)


@pytest.mark.parametrize("entry", MECHANISMS, ids=lambda entry: entry.name)
def test_every_parameter_refuses_nonsense(entry):
    entry.value()
    for name in keywords(entry.value):
        for nonsense in ("nonsense", np.nan):
            with pytest.raises((ValueError, TypeError), match=f"{name}|portfolio"):
                entry.value(**{name: nonsense})


def test_a_keyword_goes_to_every_mechanism_that_takes_it():
    mechanisms = Recipe("mbfoa-as-ls", n_chemotactic=7).mechanisms
    periods = [values.get("n_chemotactic") for _, values in mechanisms.values()]
    assert periods.count(7) == 5


def test_a_schedule_asks_for_the_budget():
    with pytest.raises(ValueError, match="give max_evals"):
        Engine([(0, 1)], "bfols")


def test_a_colony_past_the_limit_is_refused_at_once():
    with pytest.raises(ValueError, match="limit on pop_size times"):
        Engine([(0, 1)] * 10_000, pop_size=10_000)


def plugin(hook, function):
    return type("Culprit", (), {hook: hookimpl(function)})()


@pytest.mark.parametrize(
    ("hook", "function", "fault"),
    [
        ("bfo_direction", lambda self: np.ones(2), r"shape \(2,\), not \(6, 2\)"),
        ("bfo_direction", lambda self: np.full((6, 2), np.nan), "NaN"),
        ("bfo_step", lambda self: np.ones(5), "shape"),
        ("bfo_step", lambda self: "far", "a str"),
        ("bfo_initialize", lambda self: np.ones((1, 2)), "shape"),
        ("bfo_swim", lambda self: True, "something other than two masks"),
        ("bfo_swim", lambda self: (np.ones(6), False), "float64"),
        ("bfo_signal", lambda self: np.full(6, np.inf), "NaN or infinity"),
        ("bfo_local_search", lambda self: np.ones(2), r"shape \(2,\), not \(any, 2\)"),
        ("bfo_reproduce", lambda self: [0, 6], ".*not row numbers from 0 to 5"),
        ("bfo_reproduce", lambda self: [], "a colony of 0"),
        ("bfo_disperse", lambda self: Restart(0), "a colony of 0"),
        ("bfo_rank", lambda self, f: np.zeros(len(f), int), "something other than an ordering"),
        ("bfo_is_better", lambda self, f: f, "float64"),
    ],
)
def test_a_bad_answer_names_the_plugin_and_the_hook(hook, function, fault):
    with pytest.raises(PluginError, match=f"Plugin Culprit: {hook} returned {fault}"):
        minimize(bowl, [(0, 2)] * 2, preset="mbfoa", pop_size=6, plugins=[plugin(hook, function)])


def test_a_misspelt_or_unmarked_hook_is_named():
    with pytest.raises(PluginError, match=r"Culprit.*'bfo_directon'. Did you mean 'bfo_direction'"):
        Recipe(direction=plugin("bfo_directon", lambda self: None))
    with pytest.raises(PluginError, match=r"Culprit.*bfo_step lacks @bfo_plugins.hookimpl"):
        Recipe(step=type("Culprit", (), {"bfo_step": lambda self: 1})())
    with pytest.raises(PluginError, match=r"Culprit.*bfo_step.*colony"):
        Recipe(step=plugin("bfo_step", lambda self, colony: 1))
    with pytest.raises(PluginError, match="Culprit is no direction: it lacks bfo_direction"):
        Recipe(direction=plugin("bfo_step", lambda self: 1))


def test_a_plugin_that_cannot_be_copied_is_named():
    locked = plugin("bfo_step", lambda self: 1)
    locked.lock = threading.Lock()
    with pytest.raises(PluginError, match="Culprit cannot be copied"):
        Recipe(step=locked)


def test_a_module_is_a_plugin_too():
    module = types.ModuleType("still")
    exec("import bfo_plugins\n@bfo_plugins.hookimpl\ndef bfo_step(): return 0", vars(module))
    x = drive(Engine([(0, 2)], "mbfoa", pop_size=4, step=module), bowl, 8)
    assert np.array_equal(x[:4], x[4:])


def test_a_ranking_alone_decides_every_comparison():
    upside_down = plugin("bfo_rank", lambda self, f: np.argsort(-f, kind="stable"))
    result = minimize(bowl, [(0, 3)] * 2, preset="mbfoa", seed=1, constraint_handling=upside_down)
    assert np.median(result.engine.run.colony.f) > 7


def test_a_wrapper_can_amend_a_mechanism():
    class Frozen:
        @hookimpl(wrapper=True)
        def bfo_step(self):
            return 0 * (yield)

    x = drive(Engine([(0, 2)], "mbfoa", pop_size=4, plugins=[Frozen()]), bowl, 8)
    assert np.array_equal(x[:4], x[4:])


def check_mix(preset, swaps, constrained, seed, size):
    bounds, budget = np.array([(-4, 3), (0.5, 9), (-20, -1e-3)]), 260
    function = fenced if constrained else ripples
    options = {"seed": seed, "max_evals": budget, "pop_size": size, "plugins": [SensingBriefly()]}
    engine = Engine(bounds, preset, **options, **swaps)
    first = drive(engine, function, 20 + seed % 150)
    twin = pickle.loads(pickle.dumps(engine))
    if engine.n_evals < budget:
        rest = drive(engine, function, budget)
        assert np.array_equal(rest, drive(twin, function, budget))
        first = np.concatenate([first, rest])
    assert len(first) == budget
    assert ((first >= bounds[:, 0]) & (first <= bounds[:, 1])).all()
    violation = fenced(first)[1].clip(0).sum(axis=1) * constrained
    assert (engine.best.violation, engine.best.f) == min(
        zip(violation, ripples(first), strict=True)
    )


@pytest.mark.slow
@pytest.mark.parametrize("entry", MECHANISMS, ids=lambda entry: entry.name)
def test_every_mechanism_fits_every_preset(entry):
    for seed, preset in enumerate(PRESETS):
        check_mix(preset, {entry.kind: (entry.name, brisk(entry))}, seed % 2, seed, 6)


SWAPS = st.fixed_dictionaries(
    {},
    optional={
        slot: st.sampled_from(
            [(e.name, brisk(e)) for e in MECHANISMS if e.kind == slot]
            + ["none"] * (slot not in PLAIN)
        )
        for slot in SLOTS
    },
)


@pytest.mark.slow
@given(st.sampled_from(PRESETS), SWAPS, st.booleans(), st.integers(0, 999), st.integers(1, 12))
@settings(max_examples=150)
def test_any_mix_keeps_the_promises(preset, swaps, constrained, seed, size):
    check_mix(preset, swaps, constrained, seed, size)
