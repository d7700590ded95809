"""Draw the pictures that are kept in the repository: ``python docs/make_pictures.py``."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bfo_plugins import Engine, hookimpl
from bfo_plugins.mechanisms.sensing import RadialBasisFunctions

DOCS = Path(__file__).parent
BLUE, ORANGE, GREY = "#1f6fb2", "#d9620f", "#8a8a8a"


def landscape(axes, title):
    x, y = np.meshgrid(*[np.linspace(0, 1, 80)] * 2)
    axes.contourf(x, y, np.hypot(x - 0.72, 1.2 * (y - 0.7)), 12, cmap="Greens_r", alpha=0.45)
    axes.plot(0.72, 0.7, "k*", markersize=11)
    axes.set(title=title, xticks=[], yticks=[], xlim=(0, 1), ylim=(0, 1), aspect="equal")


def arrow(axes, start, end, colour, style="-"):
    look = {"arrowstyle": "-|>", "color": colour, "linewidth": 1.8, "linestyle": style}
    axes.annotate("", end, start, arrowprops=look | {"shrinkA": 1, "shrinkB": 1})


def cycle():
    """A sketch, and not a run."""
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    moving, splitting, scattered = figure.subplots(1, 3)
    landscape(moving, "1. Tumble and swim")
    at = np.array([0.2, 0.1])
    for degrees, n_swims in [(170, 0), (75, 3), (150, 0), (5, 3)]:
        for move in range(n_swims + 1):
            to = at + 0.135 * np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
            arrow(moving, at, to, BLUE if move else ORANGE)
            at = to
    moving.text(0.05, 0.04, "tumble: a new direction", color=ORANGE, weight="bold")
    moving.text(0.21, 0.36, "swim: on while it pays", color=BLUE, weight="bold")
    moving.text(0.72, 0.86, "least cost", ha="center")

    landscape(splitting, "2. Reproduction")
    good = np.array([[0.55, 0.62], [0.8, 0.52], [0.62, 0.85]])
    twins = np.vstack([good, good + [0.045, 0.0]])  # noqa: RUF005
    splitting.plot(*twins.T, "o", color=BLUE, markersize=8)
    splitting.plot([0.12, 0.3, 0.78], [0.7, 0.22, 0.14], "x", color=GREY, markersize=9, mew=2.5)
    splitting.text(0.3, 0.4, "the better half splits", color=BLUE, weight="bold")
    splitting.text(0.05, 0.04, "the rest die", color="#555555", weight="bold")

    landscape(scattered, "3. Dispersal")
    scattered.plot(*twins[[1, 2, 3, 5]].T, "o", color=BLUE, markersize=8)
    for row, place in ((0, (0.14, 0.8)), (4, (0.45, 0.2))):
        arrow(scattered, twins[row], place, ORANGE, "--")
        scattered.plot(*place, "o", color=ORANGE, markersize=8)
    scattered.text(0.05, 0.04, "a few start somewhere else", color=ORANGE, weight="bold")
    figure.savefig(DOCS / "images" / "bfo.png", dpi=100)


def cost_and_limit(x):
    a, b = x.T - 1
    return a + 1.5 * b + 0.1 * np.sin(7 * a), 0.2 - (a + 0.1) * (b + 0.05)


class Recorder(RadialBasisFunctions):
    """Keeps the latest model, and each batch of inputs that the virtual colony gave it."""

    def __deepcopy__(self, memo):
        return self

    @hookimpl
    def bfo_sense(self, run, inputs, outputs):
        self.results, self.batches = inputs, []
        self.model = super().bfo_sense(run, inputs, outputs)
        return lambda x: self.batches.append(x) or self.model(x)


def sensing():
    """A real foray. From 1 to 2, a variable is its own input."""
    recorder = Recorder()
    engine = Engine([(1, 2)] * 2, sensing=recorder, local_search="none", seed=4)
    tickets, x = engine.ask()
    cost, limit = cost_and_limit(x)
    engine.tell(tickets, cost, limit[:, None])
    find = engine.ask().x

    figure = Figure(figsize=(9, 4.6), layout="constrained")
    real, virtual = figure.subplots(1, 2)
    grid = np.meshgrid(*[np.linspace(1, 2, 80)] * 2)
    points = np.reshape(grid, (2, -1)).T
    for axes, title, outputs in (
        (real, "The problem, where each point is costly", cost_and_limit(points)),
        (virtual, "The model of it, where all are free", recorder.model(points)[0].T),
    ):
        cost, limit = np.reshape(outputs, (2, 80, 80))
        axes.contourf(*grid, cost, 12, cmap="Greens_r", alpha=0.45)
        axes.contourf(*grid, limit, [0, np.inf], colors=GREY, alpha=0.75)
        axes.text(1.03, 1.03, "breaks the limit", color="white", weight="bold")
        axes.plot(*recorder.results.T, "ks", label="results so far")
        axes.plot(*find.T, "*", color="red", markersize=16, zorder=3, label="the best find")
        axes.set(title=title, xticks=[], yticks=[], aspect="equal")
    virtual.plot(*recorder.batches[0].T, ".", color=ORANGE, label="the virtual colony at first")
    virtual.plot(*recorder.batches[-1].T, ".", color=BLUE, label="and after its steps")
    figure.legend(*virtual.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(DOCS / "images" / "sensing.png", dpi=100)


if __name__ == "__main__":
    cycle()
    sensing()
