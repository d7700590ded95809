import numpy as np
import pytest
from support import MECHANISMS, brisk

from bfo_plugins import PluginError, hookimpl
from bfo_plugins.testing import MechanismContract

# Every search, and a sample of the rest, all of which test_recipe.py runs too.
SAMPLE = [e for i, e in enumerate(MECHANISMS) if e.kind == "local_search" or i % 4 == 0]


class TestBuiltIns(MechanismContract):
    @pytest.fixture(params=SAMPLE, ids=lambda entry: entry.name)
    def mechanism(self, request):
        return request.param.value(**brisk(request.param))

    @pytest.mark.parametrize("dim", [1, 20])
    def test_answers_have_the_right_shape(self, mechanism, dim):
        super().test_answers_have_the_right_shape(mechanism, dim)

    @pytest.mark.parametrize("trouble", ["failures", "constant"])
    def test_it_survives_a_useless_objective(self, mechanism, trouble):
        super().test_it_survives_a_useless_objective(mechanism, trouble)

    def test_a_copied_run_goes_on_the_same(self, mechanism):
        super().test_a_copied_run_goes_on_the_same(mechanism, "pickle")  # deepcopy uses its state

    @pytest.fixture(
        params=[e for e in MECHANISMS if e.kind == "local_search"], ids=lambda e: e.name
    )
    def search(self, request):
        return request.param.value(**brisk(request.param))

    def test_it_works_beside_the_searches_of_forager(self, search):
        super().test_it_works_beside_the_searches_of_forager(search)  # test_recipe mixes the rest


class ThreeVariablesOnly:
    @hookimpl
    def bfo_direction(self, run):
        return run.rng.normal(size=(len(run.colony), 3))


class OwnGenerator:
    @hookimpl
    def bfo_step(self):
        return np.random.default_rng().random()


class GlobalGenerator:
    @hookimpl
    def bfo_step(self):
        return np.random.random()  # noqa: NPY002


class Forgetful:
    size = 0.5

    @hookimpl
    def bfo_step(self):
        self.size *= 0.99
        return self.size

    def __getstate__(self):
        return {"other": 1}


class FixedHeadcount:
    @hookimpl
    def bfo_started(self, run):
        self.steps = run.rng.random(len(run.colony))

    @hookimpl
    def bfo_step(self):
        return self.steps


class Forger:
    @hookimpl
    def bfo_generation_ended(self, run):
        run.colony.f[:] += run.colony.violation + 1


class DividesBySpread:
    @hookimpl
    def bfo_step(self, run):
        return 0.1 * (run.colony.f - run.colony.f.min()) / np.ptp(run.colony.f)


@pytest.mark.parametrize(
    ("broken", "test", "arguments"),
    [
        (ThreeVariablesOnly, "test_answers_have_the_right_shape", [8]),
        (OwnGenerator, "test_one_seed_gives_one_run", []),
        (GlobalGenerator, "test_one_seed_gives_one_run", []),
        (Forgetful, "test_a_copied_run_goes_on_the_same", ["pickle"]),
        (FixedHeadcount, "test_it_follows_a_changing_colony", []),
        (Forger, "test_constraints_decide_the_result", []),
        (DividesBySpread, "test_it_survives_a_useless_objective", ["constant"]),
    ],
)
def test_a_broken_plugin_fails_the_contract(broken, test, arguments):
    with pytest.raises((AssertionError, PluginError)):
        getattr(MechanismContract(), test)(broken(), *arguments)
