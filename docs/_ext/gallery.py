"""What sphinx-gallery needs to show the examples as they are written."""

import atexit
import shutil
import tempfile
from pathlib import Path

from sphinx_gallery.scrapers import figure_rst

EXAMPLES = Path(__file__).parents[2] / "examples"


def scratch_copy():
    """An example runs in its own folder, and writes files there."""
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for path in [*EXAMPLES.glob("*.py"), EXAMPLES / "GALLERY_HEADER.rst"]:
        if path.name != "amplifier.py" or shutil.which("ngspice"):
            shutil.copy(path, folder)
    return folder


def saved_pictures(block, variables, settings):
    found = sorted(Path(variables["src_file"]).parent.glob("*.png"))
    moved = [shutil.move(path, next(variables["image_path_iterator"])) for path in found]
    return figure_rst(moved, settings["src_dir"])
