"""What bacteria tell each other: signals added to the cost, and moves toward the best."""

import numpy as np

from bfo_plugins import Points, Run, hookimpl
from bfo_plugins.toolkit import Array, number, whole


class CellToCell:
    """Every bacterium attracts and repels every other (Dasgupta Eq. 2), in the problem's units.

    Args:
        attract_depth: the depth of each bacterium's attraction.
        attract_width: how quickly the attraction fades with squared distance.
        repel_height: the height of each bacterium's repulsion.
        repel_width: how quickly the repulsion fades with squared distance.
    """

    def __init__(
        self,
        *,
        attract_depth: float = 0.1,
        attract_width: float = 0.2,
        repel_height: float = 0.1,
        repel_width: float = 10.0,
    ) -> None:
        self.attract_depth = number("attract_depth", attract_depth)
        self.attract_width = number("attract_width", attract_width)
        self.repel_height = number("repel_height", repel_height)
        self.repel_width = number("repel_width", repel_width)

    @hookimpl
    def bfo_signal(self, run: Run, rows: Array, points: Points) -> Array:
        # Centring keeps the expanded square accurate in a tight colony.
        centre, span = run.colony.position[0], run.space.span
        others = (run.colony.position - centre) * span
        signal = np.empty(len(rows))
        chunk = max(1, 1_000_000 // len(others))
        for start in range(0, len(rows), chunk):
            part = slice(start, start + chunk)
            here = (points.position[part] - centre) * span
            squared = here @ (-2 * others.T)
            squared += np.einsum("ij,ij->i", others, others)
            squared += np.einsum("ij,ij->i", here, here)[:, None]
            squared[np.arange(len(here)), rows[part]] = 0.0  # it carries its own signal along
            signal[part] = self.sum_of_terms(squared)
        return signal

    def sum_of_terms(self, squared_distance: Array) -> Array:
        def fading(width: float) -> Array:
            # Past e^-40 a term is lost beside a bacterium's own, and most pairs are that far apart.
            exponent = squared_distance * -width
            near = np.flatnonzero(exponent > -40.0)
            if 4 * len(near) < exponent.size:
                terms = np.exp(np.minimum(exponent.take(near), 0.0))
                return np.bincount(near // exponent.shape[1], terms, len(exponent))
            np.maximum(exponent, -100.0, out=exponent)  # exp is slow where it underflows
            return np.exp(np.minimum(exponent, 0.0, out=exponent), out=exponent).sum(axis=1)

        repelled = self.repel_height * fading(self.repel_width)
        return repelled - self.attract_depth * fading(self.attract_width)


class CostWeighted(CellToCell):
    """The signal times exp(M - J): stronger where the cost is low (Liu and Passino).

    Args:
        signal_level: M, the cost at which the signal has its plain strength.
        attract_depth: the depth of each bacterium's attraction.
        attract_width: how quickly the attraction fades with squared distance.
        repel_height: the height of each bacterium's repulsion.
        repel_width: how quickly the repulsion fades with squared distance.
    """

    def __init__(
        self,
        *,
        signal_level: float = 0.0,
        attract_depth: float = 0.1,
        attract_width: float = 0.2,
        repel_height: float = 0.1,
        repel_width: float = 10.0,
    ) -> None:
        super().__init__(
            attract_depth=attract_depth,
            attract_width=attract_width,
            repel_height=repel_height,
            repel_width=repel_width,
        )
        self.level = number("signal_level", signal_level, -np.inf)

    @hookimpl
    def bfo_signal(self, run: Run, rows: Array, points: Points) -> Array:
        weight = np.exp(np.minimum(self.level - points.f, 600.0))  # Dasgupta Eq. 4
        return weight * super().bfo_signal(run, rows, points)


class BestOnly(CellToCell):
    """The signal comes from the global best alone (Tripathy and Mishra).

    Args:
        attract_depth: the depth of each bacterium's attraction.
        attract_width: how quickly the attraction fades with squared distance.
        repel_height: the height of each bacterium's repulsion.
        repel_width: how quickly the repulsion fades with squared distance.
    """

    @hookimpl
    def bfo_signal(self, run: Run, rows: Array, points: Points) -> Array:
        offsets = (points.position - run.leader.position) * run.space.span
        return self.sum_of_terms((offsets**2).sum(axis=1, keepdims=True))


class Attraction:
    """A move toward the colony's best, at the middle and end of the loop (Mezura-Montes Eq. 7).

    Args:
        attraction: β, the share of the way to the best that the move goes.
        n_chemotactic: the chemotactic steps in one cycle.
    """

    def __init__(self, *, attraction: float = 0.005, n_chemotactic: int = 50) -> None:
        self.beta = number("attraction", attraction, 0, 2)
        self.period = whole("n_chemotactic", n_chemotactic, 3)

    @hookimpl
    def bfo_swarm(self, run: Run) -> Array | None:
        if (run.n_steps + 1) % self.period not in (0, self.period // 2):
            return None
        position = run.colony.position
        return position + self.beta * (position[run.rank(run.colony)[0]] - position)


class ParticleDrift:
    """A PSO move toward the global best after each chemotactic step (Dasgupta V-B4).

    Args:
        drift_inertia: the share of its velocity that a bacterium keeps.
        drift_pull: the strength of the pull toward the best.
    """

    def __init__(self, *, drift_inertia: float = 0.8, drift_pull: float = 1.494) -> None:
        self.inertia = number("drift_inertia", drift_inertia, 0, 1)
        self.pull = number("drift_pull", drift_pull, 0, 10)

    @hookimpl
    def bfo_drift(self, run: Run) -> Array:
        position = run.colony.position
        velocity = run.colony.attach("velocity", per_variable=True)
        velocity *= self.inertia
        velocity += self.pull * run.rng.random(position.shape) * (run.leader.position - position)
        return position + velocity


MECHANISMS = {
    "cell-to-cell": CellToCell,
    "cost-weighted": CostWeighted,
    "best-only": BestOnly,
    "attraction": Attraction,
    "pso-drift": ParticleDrift,
}
