"""One run of ``minimize``, from its history: a summary, and pictures."""

import re
from collections import Counter
from typing import Any

import moocore
import numpy as np

from bfo_lab.reporting.page import Section, embedded, page
from bfo_lab.reporting.tables import Table
from bfo_plugins.toolkit import Array

MAX_PANELS, MAX_BARS, MAX_ROWS = 24, 3000, 20
GOOD, BAD = "#1f6fb2", "#d9620f"


class RunReport:
    def __init__(self, history: Array) -> None:
        names = history.dtype.names or ()
        own = names[: names.index("violation")]
        self.history = history
        self.variables = [name for name in own if re.fullmatch(r"x\d+", name)]
        self.objectives = list(own[len(self.variables) :])
        self.f = np.column_stack([history[name] for name in self.objectives])
        self.failed = history["status"] != "ok"
        self.feasible = ~self.failed & (history["violation"] == 0)

    def tables(self) -> list[Table]:
        history, n = self.history, len(self.history)
        counts = [
            n,
            int(self.failed.sum()),
            int(self.feasible.sum()),
            float(history["seconds"].sum()),
        ]
        tables = [
            Table("So far", ["evaluations", "failed", "feasible", "seconds in all"], [counts])
        ]
        if len(rows := self._best_rows()):
            columns = [*self.objectives, *self.variables[:MAX_PANELS]]
            title = (
                "The lowest single value"
                if self.f.shape[1] == 1
                else f"The front: {len(rows)} points"
            )
            shown = rows[np.linspace(0, len(rows) - 1, min(len(rows), MAX_ROWS)).astype(int)]
            tables.append(
                Table(title, columns, [[float(history[c][i]) for c in columns] for i in shown])
            )
        for title, values in (
            ("Failures", history["status"][self.failed]),
            ("Who asked", history["search"]),
        ):
            if len(values):
                common = [list(pair) for pair in Counter(values).most_common(MAX_ROWS)]
                tables.append(Table(title, ["what", "evaluations"], common))
        return tables

    def html(self, title: str) -> str:
        pictures = [
            ("Progress", "Each value as it came. Failures are marked above.", self.progress),
            ("Variables", "The value against each variable.", self._against_variables),
            ("Workers", "A bar for each of the latest evaluations, in time.", self._timeline),
        ]
        if self.f.shape[1] > 1:
            pictures.append(
                ("Front", "The feasible points in the first two objectives.", self._front)
            )
        sections = [Section(name, text, [embedded(draw(), name)]) for name, text, draw in pictures]
        return page(self.tables(), sections if len(self.history) else [], title)

    def progress(self) -> Any:
        figure, panels = _panels(len(self.objectives), 1, (6.4, 1.2 + 2.4 * len(self.objectives)))
        count = np.arange(1, len(self.f) + 1)
        for axes, name, values in zip(panels, self.objectives, self.f.T, strict=True):
            self._scatter(axes, count, values, name)
            best = np.fmin.accumulate(np.where(self.feasible, values, np.nan))
            axes.plot(count, best, color="black", drawstyle="steps-post", label="best so far")
        panels[0].legend(loc="best", fontsize=8)
        panels[-1].set_xlabel("evaluations")
        return figure

    def _against_variables(self) -> Any:
        names = self.variables[:MAX_PANELS]
        across = min(len(names), 3)
        down = -(-len(names) // across)
        figure, panels = _panels(down, across, (3.2 * across, 2.4 * down))
        for axes, name in zip(panels, names, strict=False):
            self._scatter(axes, self.history[name], self.f[:, 0], self.objectives[0])
            axes.set_xlabel(name)
        for axes in panels[len(names) :]:
            axes.remove()
        return figure

    def _timeline(self) -> Any:
        figure, (axes,) = _panels(1, 1, (8, 3))
        rows = np.argsort(self.history["started"])[-MAX_BARS:]
        started, seconds = self.history["started"][rows], self.history["seconds"][rows]
        lanes, free_from = [], list[float]()
        for start, length in zip(started, seconds, strict=True):
            lane = next(
                (i for i, free in enumerate(free_from) if free <= start + 1e-4), len(free_from)
            )
            free_from[lane : lane + 1] = [start + length]
            lanes.append(lane + 1)
        colours = np.where(self.failed[rows], BAD, GOOD)
        left = started - (started[0] if len(rows) else 0)
        axes.barh(lanes, seconds, 0.7, left, color=colours, edgecolor="white", linewidth=0.3)
        axes.set(xlabel="seconds", ylabel="worker")
        axes.yaxis.get_major_locator().set_params(integer=True)
        return figure

    def _front(self) -> Any:
        figure, (axes,) = _panels(1, 1, (6, 4))
        axes.plot(*self.f[self.feasible, :2].T, ".", color="#aaaaaa", ms=3)
        axes.plot(*self.f[self._best_rows(), :2].T, "o", color=GOOD, ms=4)
        axes.set(xlabel=self.objectives[0], ylabel=self.objectives[1])
        return figure

    def _best_rows(self) -> Array:
        rows = np.flatnonzero(self.feasible)
        if len(rows) and self.f.shape[1] > 1:
            rows = rows[moocore.is_nondominated(np.maximum(self.f[rows], -1e300))]
        return rows[np.argsort(self.f[rows, 0])][: 1 if self.f.shape[1] == 1 else None]

    def _scatter(self, axes: Any, across: Array, values: Array, name: str) -> None:
        infeasible = ~self.feasible & ~self.failed
        axes.plot(across[self.feasible], values[self.feasible], ".", color=GOOD, ms=4, alpha=0.6)
        if infeasible.any():
            axes.plot(
                across[infeasible], values[infeasible], ".", color="#aaaaaa", label="infeasible"
            )
        if self.failed.any():
            at_top = {"transform": axes.get_xaxis_transform(), "color": BAD, "label": "failed"}
            axes.plot(across[self.failed], np.full(self.failed.sum(), 0.98), "x", ms=4, **at_top)
        axes.set(ylabel=name, yscale=scale_for(values))
        axes.grid(alpha=0.3)


def scale_for(values: Any) -> str:
    known = np.array(values)[np.isfinite(values)]
    is_wide = len(known) and 0 <= 30 * known.min() < known.max()
    return "log" if is_wide else "linear"


def _panels(down: int, across: int, size: tuple[float, float]) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(down, across, squeeze=False).ravel()
