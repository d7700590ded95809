"""Who is scattered, and when."""

from bfo_plugins._checks import number, whole
from bfo_plugins._colony import Restart
from bfo_plugins._run import Run
from bfo_plugins._space import Array
from bfo_plugins.hookspecs import hookimpl
from bfo_plugins.mechanisms._shared import is_due


class Periodic:
    """Each is scattered with a probability, after every ``n_reproduction`` reproductions.

    The papers' runs end at event number ``n_dispersal``. If budget is left then, a new run starts.
    """

    def __init__(
        self,
        *,
        dispersal_probability: float = 0.25,
        n_chemotactic: int = 100,
        n_reproduction: int = 4,
        n_dispersal: int | None = None,
    ) -> None:
        self.probability = number("dispersal_probability", dispersal_probability, 0, 1)
        self.period = whole("n_chemotactic", n_chemotactic) * whole(
            "n_reproduction", n_reproduction
        )
        self.n_events = None if n_dispersal is None else whole("n_dispersal", n_dispersal)

    @hookimpl
    def bfo_disperse(self, run: Run) -> Array | Restart | None:
        if not is_due(run, self.period):
            return None
        if run.n_steps // self.period == self.n_events:
            return Restart(run.pop_size)
        return run.rng.random(len(run.colony)) < self.probability


class Worst:
    """The worst is scattered every ``n_cycles`` times ``n_chemotactic`` steps (Mezura-Montes)."""

    def __init__(self, *, n_chemotactic: int = 50, n_cycles: int = 1) -> None:
        self.period = whole("n_chemotactic", n_chemotactic) * whole("n_cycles", n_cycles)

    @hookimpl
    def bfo_disperse(self, run: Run) -> Array | None:
        return run.rank(run.colony)[-1:] if is_due(run, self.period) else None


class Migration:
    """One with negative nutrient may migrate (Yan). The "lifecycle" reproduction keeps nutrient."""

    def __init__(self, *, dispersal_probability: float = 0.25) -> None:
        self.probability = number("dispersal_probability", dispersal_probability, 0, 1)

    @hookimpl
    def bfo_disperse(self, run: Run) -> Array:
        hungry = run.colony.attach("nutrient") < 0
        return hungry & (run.rng.random(len(hungry)) < self.probability)
