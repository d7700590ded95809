import re
import subprocess
import sys

import pytest
from support import MECHANISMS, PRESETS, ROOT

from bfo_plugins._assembly.hooks import HOOK_NAMES
from bfo_plugins.toolkit import keywords

PAGES = [
    ROOT / "README.md",
    ROOT / "examples" / "README.md",
    *sorted((ROOT / "docs").rglob("*.md")),
]


def code_of(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if code_of(page)], ids=lambda page: page.name
)
def test_the_code_blocks_run(page, tmp_path):
    (tmp_path / "page.py").write_text(code_of(page))
    result = subprocess.run(
        [sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_names_everything():
    text = (ROOT / "docs" / "reference.md").read_text()
    assert [name for name in HOOK_NAMES if f"`{name}`" not in text] == []
    for entry in MECHANISMS:
        (row,) = [line for line in text.splitlines() if line.startswith(f"| `{entry.name}` |")]
        assert [name for name in keywords(entry.value) if f"`{name}" not in row] == []
    text = (ROOT / "docs" / "presets.md").read_text()
    assert [name for name in PRESETS if f"`{name}`" not in text] == []
