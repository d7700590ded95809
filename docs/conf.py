"""The site: ``python -m sphinx -W docs site``. Building it runs every example and every page."""

import os
import sys
import urllib.request
from pathlib import Path

import bfo_plugins

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

import gallery

project = "bfo-plugins"
release = bfo_plugins.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.intersphinx",
    "sphinx.ext.napoleon",
    "sphinxarg.ext",
    "reference",
    "run_pages",
    "sphinx_gallery.gen_gallery",
]
myst_heading_anchors = 4
exclude_patterns = ["_ext"]

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path, html_css_files = ["_static"], ["site.css"]
html_show_copyright = html_show_sourcelink = False

autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_inherit_docstrings = False
autodoc_typehints = "none"  # the docstrings say it in words, and ArrayLike would fill three lines
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": gallery.scratch_copy(),
    "gallery_dirs": "examples",
    "filename_pattern": ".",
    "image_scrapers": ("gallery.saved_pictures",),
    "abort_on_example_error": True,
    "download_all_examples": False,
    "notebook_extensions": set(),
    "write_computation_times": False,
    "show_signature": False,
    "within_subsection_order": "FileNameSortKey",
}


def is_reachable(site):
    try:
        with urllib.request.urlopen(f"{site}objects.inv", timeout=3):
            return True
    except OSError:
        return False


SITES = {
    "python": "https://docs.python.org/3/",
    "numpy": "https://numpy.org/doc/stable/",
    "scipy": "https://docs.scipy.org/doc/scipy/",
    "pymoo": "https://pymoo.org/",
    "optuna": "https://optuna.readthedocs.io/en/stable/",
}
if not os.environ.get("BFO_DOCS_OFFLINE"):
    intersphinx_mapping = {name: (site, None) for name, site in SITES.items() if is_reachable(site)}
