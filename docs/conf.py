"""The site: ``python -m sphinx -W docs site``."""

import bfo_plugins

project = "bfo-plugins"
release = bfo_plugins.__version__
html_title = f"{project} {release}"
extensions = ["myst_parser"]
myst_heading_anchors = 4
html_theme = "furo"
html_show_copyright = html_show_sourcelink = False
