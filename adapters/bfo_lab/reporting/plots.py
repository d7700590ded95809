"""Pictures of one run, from what an ordinary observer plugin records."""

from pathlib import Path
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from bfo_lab.reporting.page import DPI
from bfo_lab.reporting.run_report import RunReport, scale_for
from bfo_plugins import Moves, Points, Run, hookimpl
from bfo_plugins.toolkit import Array

MAX_FRAMES = 60  # of an animation
TRAIL_FRAMES = 3  # the earlier frames whose moves an animation still shows
GRID_SIZE = 150  # points along each axis of a contour plot


class Recorder:
    """Give it in ``plugins=``. It records the latest run that used it, frame by frame.

    A frame is a generation, a search's new best, or the point at which the run ended.

    Attributes:
        n_evals, colony_size, best: one value for each frame.
        step_size: the median length of the latest tumbles, in the unit cube.
        moves: for a 2-D problem, each frame's kept moves, shape (n, 2, 2): from and to.
        colonies: for a 2-D problem, where the bacteria were in each frame.

    Example:
        >>> from bfo_lab import Recorder
        >>> from bfo_plugins import minimize
        >>> recorder = Recorder()
        >>> result = minimize(
        ...     lambda x: x @ x, [(-5, 5)] * 2, max_evals=30, seed=1, plugins=[recorder]
        ... )
        >>> recorder.best[-1] <= recorder.best[0]
        True
    """

    # Defaults for a recorder from a checkpoint that lacks them.
    _is_provisional = False  # whether the next frame will replace the latest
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
        self._is_provisional = False
        self._best_x = None
        self._step = np.nan
        # The moves of the coming frame. The empty array lets a frame without any be concatenated.
        self._kept = [np.empty((0, 2, 2))]

    @hookimpl
    def bfo_evaluated(self, run: Run, points: Points, kind: str) -> None:
        if run.n_evals == len(points):  # the first batch of a new run
            self._clear()
        has_best = len(run.best) > 0
        search_improved = kind == "local" and has_best and run.best.tickets[0] in points.tickets
        if run.space.n_var == 2 and has_best:
            x = run.space.decode(run.best.position)
            if search_improved and self._best_x is not None:
                self._kept.append(np.stack([self._best_x, x], axis=1))
            self._best_x = x
        colony = run.colony if len(run.colony) else points
        self._record(run, colony, provisional=not search_improved)

    @hookimpl
    def bfo_moved(self, run: Run, moves: Moves) -> None:
        before = moves.before.position
        after = moves.after.position
        if moves.kind == "tumble":
            lengths = np.linalg.norm(after - before, axis=1)
            self._step = float(np.median(lengths))
        if run.space.n_var == 2:
            kept = run.colony.tickets[moves.rows] == moves.after.tickets
            starts = run.space.decode(before[kept])
            ends = run.space.decode(after[kept])
            self._kept.append(np.stack([starts, ends], axis=1))

    @hookimpl
    def bfo_generation_ended(self, run: Run) -> None:
        self._record(run, run.colony, provisional=False)

    def _record(self, run: Run, colony: Points, *, provisional: bool) -> None:
        if self._is_provisional:
            self._drop_latest_frame()
        self._is_provisional = provisional
        self.n_evals.append(run.evaluations.n_spent + run.n_adopted)
        self.colony_size.append(len(colony))
        self.step_size.append(self._step)
        self.best.append(float(run.best.f[0]) if len(run.best) else np.nan)
        if run.space.n_var == 2:
            self.moves.append(np.concatenate(self._kept))
            self.colonies.append(run.space.decode(colony.position))
            if not provisional:
                self._kept = self._kept[:1]

    def _drop_latest_frame(self) -> None:
        del self.n_evals[-1:]
        del self.colony_size[-1:]
        del self.step_size[-1:]
        del self.best[-1:]
        del self.moves[-1:]
        del self.colonies[-1:]


def plot_history(recorder: Any, path: str | Path) -> None:
    """Draw a run's progress.

    Args:
        recorder: a result of ``minimize`` or its history, for each value and the best so far; or a
            ``Recorder``, for the best value, the colony's size and the step.
        path: the picture's file.

    Example:
        >>> from pathlib import Path
        >>> from bfo_lab import plot_history
        >>> from bfo_plugins import minimize
        >>> result = minimize(lambda x: x @ x, [(-5, 5)] * 2, max_evals=30, seed=1)
        >>> plot_history(result, "progress.png")
        >>> Path("progress.png").exists()
        True
    """
    if isinstance(recorder, Recorder):
        figure = _recorded_progress(recorder)
    else:
        figure = RunReport(_history_of(recorder)).progress()
    figure.savefig(path, dpi=DPI)


def _history_of(result: Any) -> Array:
    """The structured array of evaluations, from a result or from that array itself."""
    history = getattr(result, "history", result)
    dtype = getattr(history, "dtype", None)
    if not getattr(dtype, "names", None):
        raise TypeError("plot_history needs a result of bfo_plugins.minimize, or a Recorder")
    return history


def _recorded_progress(recorder: Recorder) -> Any:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 5.6), layout="constrained")
    panels = figure.subplots(3, sharex=True)
    series: list[tuple[str, Any, str]] = [
        ("best value", recorder.best, scale_for(recorder.best)),
        ("colony size", recorder.colony_size, "linear"),
        ("step", recorder.step_size, scale_for(recorder.step_size)),
    ]
    for axes, (label, values, scale) in zip(panels, series, strict=True):
        axes.plot(recorder.n_evals, values, ".-", ms=2, drawstyle="steps-post")
        axes.set(ylabel=label, yscale=scale)
        axes.grid(alpha=0.3)
    panels[-1].set_xlabel("evaluations")
    return figure


def plot_paths(recorder: Recorder, problem: Problem, path: str | Path) -> None:
    """Draw to ``path`` every kept move that ``recorder`` saw on a 2-D ``problem``.

    Example:
        >>> from pathlib import Path
        >>> from pymoo.optimize import minimize
        >>> from bfo_lab import Recorder, get_problem, plot_paths
        >>> from bfo_pymoo import BFO
        >>> problem = get_problem("camel")
        >>> recorder = Recorder()
        >>> algorithm = BFO("bfoa", pop_size=6, plugins=[recorder])
        >>> result = minimize(problem, algorithm, ("n_eval", 100), seed=1)
        >>> plot_paths(recorder, problem, "paths.png")
        >>> Path("paths.png").exists()
        True
    """
    from matplotlib.collections import LineCollection

    figure, axes = _landscape(recorder, problem)
    moves_per_frame = [len(moves) for moves in recorder.moves]
    frame_of_move = np.repeat(np.arange(len(recorder.moves)), moves_per_frame)
    lines = LineCollection(list(np.concatenate(recorder.moves)), cmap="plasma", linewidths=0.9)
    lines.set_array(frame_of_move)
    axes.add_collection(lines)
    axes.plot(*recorder.colonies[0].T, "o", ms=4, mfc="white", mec="navy", label="start")
    axes.plot(*recorder.colonies[-1].T, "o", ms=4, mfc="lime", mec="black", label="end")
    axes.legend(loc="upper right")
    figure.colorbar(lines, label="frame")
    figure.savefig(path, dpi=DPI)


def animate_paths(recorder: Recorder, problem: Problem, path: str | Path) -> None:
    """Write to ``path`` a GIF of the colony that ``recorder`` saw on a 2-D ``problem``.

    Example:
        >>> from pathlib import Path
        >>> from pymoo.optimize import minimize
        >>> from bfo_lab import Recorder, animate_paths, get_problem
        >>> from bfo_pymoo import BFO
        >>> problem = get_problem("camel")
        >>> recorder = Recorder()
        >>> algorithm = BFO("bfoa", pop_size=6, plugins=[recorder])
        >>> result = minimize(problem, algorithm, ("n_eval", 30), seed=1)
        >>> animate_paths(recorder, problem, "colony.gif")
        >>> Path("colony.gif").exists()
        True
    """
    from matplotlib.animation import PillowWriter
    from matplotlib.collections import LineCollection

    if Path(path).suffix.lower() != ".gif":
        raise ValueError(f"An animation is written as a .gif, not as {path}")
    figure, axes = _landscape(recorder, problem)
    trail = axes.add_collection(LineCollection([], colors="crimson", linewidths=0.9))
    (dots,) = axes.plot([], [], "o", ms=5, mfc="lime", mec="black")
    last_frame = len(recorder.colonies) - 1
    frames = np.unique(np.linspace(0, last_frame, MAX_FRAMES).astype(int))
    writer = PillowWriter(fps=8)
    with writer.saving(figure, str(path), dpi=70):
        for i in frames:
            recent_moves = recorder.moves[max(0, i - TRAIL_FRAMES) : i + 1]
            trail.set_segments(np.concatenate(recent_moves))
            dots.set_data(*recorder.colonies[i].T)
            axes.set_title(f"{recorder.n_evals[i]} evaluations")
            writer.grab_frame()


def _landscape(recorder: Recorder, problem: Problem) -> tuple[Any, Any]:
    """A figure and its axes, with the problem's contours and the edge of its feasible region."""
    from matplotlib.figure import Figure

    if problem.n_var != 2 or not recorder.colonies:
        raise ValueError("Paths need a problem of two variables, and a recorded run on it")
    across, up = np.meshgrid(*np.linspace(problem.xl, problem.xu, GRID_SIZE).T)
    grid = np.column_stack([across.ravel(), up.ravel()])
    out = problem.evaluate(grid, return_as_dictionary=True)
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
