"""The HTML report: tables and pictures, in one file."""

import base64
import html
import io
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bfo_lab.reporting.tables import Table
from bfo_plugins.toolkit import Array

STYLE = """
body { font: 15px/1.4 system-ui, sans-serif; max-width: 78rem; margin: 2rem auto; padding: 0 1rem }
div { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #ddd; text-align: right }
.verdict { font-size: 1.2rem; max-width: 50rem }
.text { text-align: left } h2 { font-size: 1.1rem; margin-top: 2rem } img { max-width: 100% }
"""

DPI = 100
N_COLOURS = 10  # in matplotlib's cycle; further curves differ by their line style
LINE_STYLES = ["-", "--", ":"]
MARKERS = "o+x^s"


class Section(NamedTuple):
    """A heading, a paragraph and ``<img>`` elements. All are HTML, and are not escaped."""

    title: str
    text: str
    images: list[str]


def page(tables: list[Table], sections: list[Section], title: str, opening: str = "") -> str:
    title = html.escape(title)
    verdict = f"<p class=verdict>{html.escape(opening)}</p>" if opening else ""
    lines = [
        "<!doctype html>",
        '<html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        f"<title>{title}</title><style>{STYLE}</style><h1>{title}</h1>",
        verdict,
    ]
    for table in tables:
        lines.append(table.html())
    for section in sections:
        lines.append(f"<h2>{section.title}</h2><p>{section.text}</p>")
        lines.extend(section.images)
    lines.append("</html>\n")
    return "\n".join(lines)


def curves_image(
    title: str, label: str, budgets: Array, curves: Mapping[str, Array], **axis: Any
) -> str:
    """An image of curves against the evaluations. ``axis`` holds settings of the vertical axis."""
    axes = _axes()
    for i, curve in enumerate(curves.values()):
        style = LINE_STYLES[(i // N_COLOURS) % len(LINE_STYLES)]
        axes.plot(budgets, curve, linestyle=style)
    if not any(np.isfinite(curve).any() for curve in curves.values()):
        note = "most runs found no feasible point"
        axes.text(0.5, 0.5, note, ha="center", transform=axes.transAxes)
        axis = {"yticks": []}
    axes.set(xscale="log", xlim=budgets[[0, -1]], xlabel="evaluations", ylabel=label, **axis)
    return _image(axes, title, label, list(curves))


def points_image(title: str, columns: tuple[int, int], fronts: Mapping[str, Array]) -> str:
    """An image of fronts, in the two objectives that ``columns`` names."""
    axes = _axes()
    for i, front in enumerate(fronts.values()):
        marker = MARKERS[i % len(MARKERS)]
        axes.plot(*front[:, columns].T, marker, ms=3, mfc="none", alpha=0.7)
    axes.set(xlabel=f"objective {columns[0] + 1}", ylabel=f"objective {columns[1] + 1}")
    return _image(axes, title, "fronts", list(fronts))


def _axes() -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=(6, 3.8), layout="constrained").subplots()


def _image(axes: Any, title: str, label: str, names: list[str]) -> str:
    axes.set_title(title, parse_math=False)
    axes.grid(alpha=0.3)
    # The names are set afterwards, because a legend leaves out those that start with "_".
    legend = axes.legend(axes.lines, ["-"] * len(names), fontsize=8)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)
    return embedded(axes.figure, f"{title}: {label}")


def embedded(figure: Any, description: str) -> str:
    """An ``<img>`` element that holds the figure itself."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=DPI, metadata={"Software": None})
    source = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/png;base64,{source}">'
