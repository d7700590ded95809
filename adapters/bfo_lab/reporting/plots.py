"""Pictures of one run, from what an ordinary observer plugin records."""

from pathlib import Path
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from bfo_lab.reporting.run_report import RunReport, scale_for
from bfo_plugins import Moves, Points, Run, hookimpl
from bfo_plugins.toolkit import Array

MAX_FRAMES = 60


class Recorder:
    """Give it in ``plugins=``. It records the latest run that used it, frame by frame.

    A frame is a generation, a search's new best, or the point at which the run ended.

    Attributes:
        n_evals, colony_size, best: one value for each frame.
        step_size: the median length of the latest tumbles, in the unit cube.
        moves: for a 2-D problem, each frame's kept moves, shape (n, 2, 2): from and to.
        colonies: for a 2-D problem, where the bacteria were in each frame.
    """

    _is_provisional = False  # the latest frame, which the next then replaces
    _best_x: Array | None = None

    def __init__(self) -> None:
        self._clear()

    def __deepcopy__(self, memo: dict[int, Any]) -> "Recorder":
        return self  # a run works on copies of its plugins, and the caller wants to read this one

    def _clear(self) -> None:
        self.n_evals: list[int] = []
        self.colony_size: list[int] = []
        self.step_size: list[float] = []
        self.best: list[float] = []
        self.moves: list[Array] = []
        self.colonies: list[Array] = []
        self._is_provisional, self._best_x = False, None
        self._step, self._kept = np.nan, [np.empty((0, 2, 2))]

    @hookimpl
    def bfo_evaluated(self, run: Run, points: Points, kind: str) -> None:
        if run.n_evals == len(points):
            self._clear()
        is_found = kind == "local" and len(run.best) and run.best.tickets[0] in points.tickets
        if run.space.n_var == 2 and len(run.best):
            x = run.space.decode(run.best.position)
            if is_found and self._best_x is not None:
                self._kept.append(np.stack([self._best_x, x], axis=1))
            self._best_x = x
        self._record(run, run.colony if len(run.colony) else points, provisional=not is_found)

    @hookimpl
    def bfo_moved(self, run: Run, moves: Moves) -> None:
        before, after = moves.before.position, moves.after.position
        if moves.kind == "tumble":
            self._step = float(np.median(np.linalg.norm(after - before, axis=1)))
        if run.space.n_var == 2:
            kept = run.colony.tickets[moves.rows] == moves.after.tickets
            self._kept.append(
                np.stack([run.space.decode(p[kept]) for p in (before, after)], axis=1)
            )

    @hookimpl
    def bfo_generation_ended(self, run: Run) -> None:
        self._record(run, run.colony, provisional=False)

    def _record(self, run: Run, colony: Points, *, provisional: bool) -> None:
        if self._is_provisional:
            for series in (self.n_evals, self.colony_size, self.step_size, self.best):
                del series[-1:]
            del self.moves[-1:], self.colonies[-1:]
        self._is_provisional = provisional
        self.n_evals.append(run.n_evals)
        self.colony_size.append(len(colony))
        self.step_size.append(self._step)
        self.best.append(float(run.best.f[0]) if len(run.best) else np.nan)
        if run.space.n_var == 2:
            self.moves.append(np.concatenate(self._kept))
            self.colonies.append(run.space.decode(colony.position))
            self._kept = self._kept if provisional else self._kept[:1]


def plot_history(recorder: Any, path: str | Path) -> None:
    """Draw a run's progress.

    Args:
        recorder: a result of ``minimize`` or its history, for each value and the best so far; or a
            ``Recorder``, for the best value, the colony's size and the step.
        path: the picture's file.
    """
    from matplotlib.figure import Figure

    if not isinstance(recorder, Recorder):
        history = getattr(recorder, "history", recorder)
        if not getattr(getattr(history, "dtype", None), "names", None):
            raise TypeError("plot_history needs a result of bfo_plugins.minimize, or a Recorder")
        RunReport(history).progress().savefig(path, dpi=100)
        return
    figure = Figure(figsize=(6.4, 5.6), layout="constrained")
    panels = figure.subplots(3, sharex=True)
    series: dict[str, Any] = {
        "best value": recorder.best,
        "colony size": recorder.colony_size,
        "step": recorder.step_size,
    }
    for axes, (label, values) in zip(panels, series.items(), strict=True):
        axes.plot(recorder.n_evals, values, ".-", ms=2, drawstyle="steps-post")
        axes.set(ylabel=label, yscale="linear" if label == "colony size" else scale_for(values))
        axes.grid(alpha=0.3)
    panels[-1].set_xlabel("evaluations")
    figure.savefig(path, dpi=100)


def plot_paths(recorder: Recorder, problem: Problem, path: str | Path) -> None:
    """Draw to ``path`` every kept move that ``recorder`` saw on a 2-D ``problem``."""
    from matplotlib.collections import LineCollection

    figure, axes = _landscape(recorder, problem)
    generations = np.repeat(np.arange(len(recorder.moves)), [len(m) for m in recorder.moves])
    lines = LineCollection(list(np.concatenate(recorder.moves)), cmap="plasma", linewidths=0.9)
    lines.set_array(generations)
    axes.add_collection(lines)
    axes.plot(*recorder.colonies[0].T, "o", ms=4, mfc="white", mec="navy", label="start")
    axes.plot(*recorder.colonies[-1].T, "o", ms=4, mfc="lime", mec="black", label="end")
    axes.legend(loc="upper right")
    figure.colorbar(lines, label="frame")
    figure.savefig(path, dpi=100)


def animate_paths(recorder: Recorder, problem: Problem, path: str | Path) -> None:
    """Write to ``path`` a GIF of the colony that ``recorder`` saw on a 2-D ``problem``."""
    from matplotlib.animation import PillowWriter
    from matplotlib.collections import LineCollection

    if Path(path).suffix.lower() != ".gif":
        raise ValueError(f"An animation is written as a .gif, not as {path}")
    figure, axes = _landscape(recorder, problem)
    trail = axes.add_collection(LineCollection([], colors="crimson", linewidths=0.9))
    (dots,) = axes.plot([], [], "o", ms=5, mfc="lime", mec="black")
    n = len(recorder.colonies)
    writer = PillowWriter(fps=8)
    with writer.saving(figure, str(path), dpi=70):
        for i in np.unique(np.linspace(0, n - 1, MAX_FRAMES).astype(int)):
            trail.set_segments(np.concatenate(recorder.moves[max(0, i - 3) : i + 1]))
            dots.set_data(*recorder.colonies[i].T)
            axes.set_title(f"{recorder.n_evals[i]} evaluations")
            writer.grab_frame()


def _landscape(recorder: Recorder, problem: Problem) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    if problem.n_var != 2 or not recorder.colonies:
        raise ValueError("Paths need a problem of two variables, and a recorded run on it")
    across, up = np.meshgrid(*np.linspace(problem.xl, problem.xu, 150).T)
    out = problem.evaluate(np.column_stack([across.ravel(), up.ravel()]), return_as_dictionary=True)
    f = out["F"].ravel()
    heights = np.searchsorted(np.sort(f), f).reshape(across.shape)  # ranks show every basin
    figure = Figure(figsize=(6, 5), layout="constrained")
    axes = figure.subplots()
    axes.contourf(across, up, heights, levels=14, cmap="Greys", alpha=0.55)
    if problem.n_ieq_constr:
        worst = out["G"].max(axis=1).reshape(across.shape)
        if worst.min() < 0 < worst.max():
            axes.contour(across, up, worst, levels=[0], colors="teal", linestyles="--")
    axes.set(xlabel="x1", ylabel="x2")
    return figure, axes
