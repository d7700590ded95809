import re
import runpy
import subprocess
import sys

import pytest
from support import FIXTURES, PRESETS, ROOT

from bfo_plugins import Engine

PAGES = [
    ROOT / "README.md",
    ROOT / "examples" / "README.md",
    *sorted((ROOT / "docs").rglob("*.md")),
]


def code_of(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))


def run(code, folder):
    (folder / "page.py").write_text(code)
    result = subprocess.run([sys.executable, "page.py"], cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(
    "page", [page for page in PAGES if code_of(page)], ids=lambda page: page.name
)
def test_the_code_blocks_run(page, tmp_path):
    run(code_of(page), tmp_path)


@pytest.mark.parametrize(
    "program", sorted(FIXTURES.glob("programs-*/*.py")), ids=lambda program: program.name
)
def test_the_programs_in_a_released_manual_still_run(program, tmp_path):
    run(program.read_text(), tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def reference():
    return runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["Reference"]()


def test_everything_public_has_a_meaning_in_the_reference():
    assert reference().missing == []


def test_a_missing_meaning_is_noticed(monkeypatch):
    monkeypatch.setattr(Engine.ask, "__doc__", "Return some points.")
    monkeypatch.setattr(Engine.peek, "__doc__", None)
    assert reference().missing == ["Engine.ask(n)", "Engine.peek", "Engine.peek(seed)"]


def test_the_reference_is_up_to_date():
    folder = ROOT / "docs" / "reference"
    stale = [
        name for name, text in reference().pages.items() if (folder / name).read_text() != text
    ]
    assert stale == [], "run docs/make_reference.py"


def test_the_manual_describes_every_preset():
    text = (ROOT / "docs" / "presets.md").read_text()
    assert [name for name in PRESETS if f"`{name}`" not in text] == []
