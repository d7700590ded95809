"""
One bacterium
=============

One bacterium on θ², under a fixed step and under an adaptive one (Dasgupta et al., IV).

With a fixed step it oscillates about the minimum if it keeps every move, and locks in short of it
if it keeps only the good ones. With the step θ² / (θ² + λ) of Eq. 26 it converges.
"""

from matplotlib.figure import Figure

import bfo_plugins

FIXED = ("fixed", {"step_size": 0.43, "step_units": "problem"})
CASES = {
    "fixed step, every move kept": {"step": FIXED, "keep_worse": True, "n_swim": 4},
    "fixed step, good moves kept": {"step": FIXED, "keep_worse": False, "n_swim": 0},
    "adaptive step, good moves kept": {
        "step": ("cost-scaled", {"step_lambda": 0.104}),
        "keep_worse": False,
        "n_swim": 0,
    },
}


def path(n_moves=40, seed=1, **options):
    """Where the bacterium is after each move, from 0.6 as in the paper's Table I."""
    bare = bfo_plugins.Preset(slots={"swim": "limited"}, pop_size=1)
    engine = bfo_plugins.Engine([(-4, 4)], bare, x0=[0.6], seed=seed, **options)
    positions = []
    for _ in range(n_moves + 1):
        tickets, x = engine.ask()
        engine.tell(tickets, x[:, 0] ** 2)
        positions.append(engine.run.space.decode(engine.run.colony.position).item())
    return positions


if __name__ == "__main__":
    figure = Figure(figsize=(6.4, 5.6), layout="constrained")
    for axes, (title, options) in zip(figure.subplots(3, sharex=True), CASES.items(), strict=True):
        positions = path(**options)
        print(f"{title}: {positions[-1]:.6f}")
        axes.axhline(0, color="grey", linewidth=0.8)
        axes.plot(positions, ".-")
        axes.set(title=title, ylabel="θ")
    axes.set_xlabel("moves")
    figure.savefig("single_bacterium.png", dpi=100)
    print("wrote single_bacterium.png")
