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


class Section(NamedTuple):
    title: str
    text: str
    images: list[str]


def page(tables: list[Table], sections: list[Section], title: str, opening: str = "") -> str:
    title = html.escape(title)
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width">',
            f"<title>{title}</title><style>{STYLE}</style><h1>{title}</h1>",
            f"<p class=verdict>{html.escape(opening)}</p>" * bool(opening),
            *(table.html() for table in tables),
            *("\n".join([f"<h2>{s.title}</h2><p>{s.text}</p>", *s.images]) for s in sections),
            "</html>\n",
        ]
    )


def curves_image(
    title: str, label: str, budgets: Array, curves: Mapping[str, Array], **axis: Any
) -> str:
    axes = _axes()
    for i, curve in enumerate(curves.values()):
        axes.plot(budgets, curve, linestyle=["-", "--", ":"][i // 10 % 3])
    if not any(np.isfinite(curve).any() for curve in curves.values()):
        note = "most runs found no feasible point"
        axes.text(0.5, 0.5, note, ha="center", transform=axes.transAxes)
        axis = {"yticks": []}
    axes.set(xscale="log", xlim=budgets[[0, -1]], xlabel="evaluations", ylabel=label, **axis)
    return _image(axes, title, label, list(curves))


def points_image(title: str, columns: tuple[int, int], fronts: Mapping[str, Array]) -> str:
    axes = _axes()
    for i, front in enumerate(fronts.values()):
        axes.plot(*front[:, columns].T, "o+x^s"[i % 5], ms=3, mfc="none", alpha=0.7)
    axes.set(xlabel=f"objective {columns[0] + 1}", ylabel=f"objective {columns[1] + 1}")
    return _image(axes, title, "fronts", list(fronts))


def _axes() -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=(6, 3.8), layout="constrained").subplots()


def _image(axes: Any, title: str, label: str, names: list[str]) -> str:
    axes.set_title(title, parse_math=False)
    axes.grid(alpha=0.3)
    legend = axes.legend(axes.lines, ["-"] * len(names), fontsize=8)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)
    return embedded(axes.figure, f"{title}: {label}")


def embedded(figure: Any, description: str) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100, metadata={"Software": None})
    source = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/png;base64,{source}">'
