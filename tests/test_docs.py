"""The code in today's manual runs when the site is built."""

import doctest
import inspect
import re
import subprocess
import sys

import optuna
import pytest
from support import FIXTURES, PRESETS, ROOT

import bfo_lab
import bfo_optuna
import bfo_plugins
import bfo_pymoo
from bfo_plugins import Engine, available, hookspecs, testing, toolkit

WITHOUT_DOCSTRINGS = {"hookimpl", "Array", "Steps"}  # the reference's own pages describe them


@pytest.mark.slow
@pytest.mark.parametrize(
    "program",
    sorted(FIXTURES.glob("programs-*/*.py")),
    ids=lambda program: f"{program.parent.name}/{program.name}",
)
def test_the_programs_in_the_last_releases_manual_still_run(program, tmp_path):
    if b"set_constraint" in program.read_bytes() and not hasattr(optuna.Trial, "set_constraint"):
        pytest.skip("its page says that it needs Optuna 5")
    (tmp_path / "page.py").write_bytes(program.read_bytes())
    result = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True)
    assert result.returncode == 0, result.stderr.decode()


def test_the_links_of_the_readme_lead_somewhere():
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", (ROOT / "README.md").read_text())
    assert targets
    assert [target for target in targets if not (ROOT / target).exists()] == []


PUBLIC = {
    name: getattr(module, name)
    for module in (bfo_plugins, toolkit, testing, bfo_pymoo, bfo_optuna, bfo_lab)
    for name in module.__all__
    if name not in WITHOUT_DOCSTRINGS
}


@pytest.mark.parametrize("name", [name for name, thing in PUBLIC.items() if callable(thing)])
def test_each_public_function_and_class_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    assert any(example.want for example in test.examples), "no example shows a result"
    test.globs["__name__"] = "__main__"
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(test).failed == 0


def public_things():
    for name, thing in PUBLIC.items():
        yield name, thing
        yield from own_members(name, thing)
    yield from ((name, hook) for name, hook in vars(hookspecs).items() if name.startswith("bfo_"))
    yield from ((one.name, one.value) for one in available() if one.kind in hookspecs.SLOTS)


def own_members(name, kind):
    """Without what pymoo, Optuna or a hook defines."""
    if not inspect.isclass(kind):
        return
    foreign = [base for base in kind.__mro__ if not base.__module__.startswith("bfo_")]
    for key, value in vars(kind).items():
        value = getattr(value, "__func__", value)
        if key.startswith(("_", "bfo_", "test_")) or any(hasattr(base, key) for base in foreign):
            continue
        if isinstance(value, property) or inspect.isfunction(value):
            yield f"{name}.{key}", value


def undocumented():
    missing = []
    for name, thing in public_things():
        text = thing.__doc__ or ""
        missing += [name] * (not text)
        for parameter in inspect.signature(thing).parameters if inspect.isfunction(thing) else ():
            if parameter not in ("self", "cls", "run") and not re.search(rf"\b{parameter}\b", text):
                missing.append(f"{name}({parameter})")
    return sorted(missing)


def test_everything_public_has_a_docstring_that_names_its_parameters():
    assert undocumented() == []


def test_a_missing_docstring_is_noticed(monkeypatch):
    monkeypatch.setattr(Engine.askers, "__doc__", "Return some names.")
    monkeypatch.setattr(Engine.peek, "__doc__", None)
    assert undocumented() == ["Engine.askers(tickets)", "Engine.peek", "Engine.peek(seed)"]


@pytest.mark.parametrize("module", [bfo_plugins, toolkit, testing, bfo_pymoo, bfo_optuna, bfo_lab])
def test_the_manual_lists_the_public_names(module):
    text = (ROOT / "docs" / "limits.md").read_text(encoding="utf-8")
    (listed,) = re.findall(rf"^\| `{module.__name__}` \| (.*) \|$", text, re.M)
    assert re.findall(r"`(\w+)`", listed) == module.__all__


def test_the_manual_describes_every_preset():
    text = (ROOT / "docs" / "presets.md").read_text()
    assert [name for name in PRESETS if f"`{name}`" not in text] == []
