"""Runs the Python blocks of each page as one program, and shows what each block prints or draws."""

import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from sphinx.errors import ExtensionError

BLOCK = re.compile(r"```python\n(.*?)```\n", re.DOTALL)
END_OF_BLOCK = (
    "\nimport glob as _glob; print('\\0', *_glob.glob('*.png'), '\\0', sep='\\n', end='')\n"
)
PICTURES = "_pictures"

outputs = {}


def run(page, pictures):
    """For each block of the page, the Markdown that follows it."""
    program = "".join(code + END_OF_BLOCK for code in BLOCK.findall(page.read_text("utf-8")))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "page.py").write_text(program, "utf-8")
        command = [sys.executable, "-X", "utf8", "page.py"]
        ended = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
        if ended.returncode:
            raise ExtensionError(f"The code of {page.name} failed:\n{ended.stderr}")
        parts, seen, shown = ended.stdout.split("\0"), set(), []
        for printed, files in zip(parts[:-1:2], parts[1::2], strict=True):
            text = f"\n```{{code-block}} text\n:class: output\n\n{printed}```\n" * bool(printed)
            for name in sorted(set(files.split()) - seen):
                seen.add(name)
                shutil.copy(Path(folder, name), pictures / f"{page.stem}-{name}")
                text += f"\n![The picture {name}](/{PICTURES}/{page.stem}-{name})\n"
            shown.append(text)
    return shown


def start(app):
    """They run beside the gallery's examples."""
    source, pool = Path(app.srcdir), ThreadPoolExecutor(1)
    (source / PICTURES).mkdir(exist_ok=True)
    for page in sorted(source.rglob("*.md")):
        if BLOCK.search(page.read_text("utf-8")):
            name = page.relative_to(source).with_suffix("").as_posix()
            outputs[name] = pool.submit(run, page, source / PICTURES)


def insert(app, name, source):
    if name in outputs:
        shown = iter(outputs[name].result())
        source[0] = BLOCK.sub(lambda block: block[0] + next(shown), source[0])


def setup(app):
    app.connect("builder-inited", start, priority=100)
    app.connect("source-read", insert)
