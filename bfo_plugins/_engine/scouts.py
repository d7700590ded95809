"""Spare points for workers that ask while a batch is out."""

import numpy as np

from bfo_plugins._engine.cycle import Cycle
from bfo_plugins._engine.ledger import COLONY, NO_SOURCE, LoosePoint
from bfo_plugins._engine.untried import freshened, steers_past_repeats
from bfo_plugins._problem.space import Array, reflect
from bfo_plugins._problem.values import keys_of

# A point that is already out is moved at random, so many times further at each try, up to a limit.
WIDENING = 4
WIDEST = 100


class Scouts:
    """Hands out spare positions one by one, each unlike any that is out or has just come back.

    Attributes:
        spare: by owner, positions in stock, each with the bacterium that it leaves from.
        since: how many results the record had when a batch was last opened or closed.
    """

    def __init__(self, cycle: Cycle) -> None:
        self._cycle = cycle
        self.spare: dict[int, list[tuple[Array, int]]] = {}
        self.since = 0

    def stock(self, owner: int, positions: Array | None, sources: Array | None = None) -> None:
        """Keep these positions for ``send``."""
        if positions is not None and len(positions):
            rows = [NO_SOURCE] * len(positions) if sources is None else sources.tolist()
            self.spare[owner] = list(zip(reflect(positions), rows, strict=True))[::-1]

    def has_stock(self, owner: int) -> bool:
        return bool(self.spare.get(owner))

    def discard_stock(self) -> None:
        """A new result may lead to better spare points."""
        self.spare = {}

    def note_change_of_batches(self) -> None:
        self.since = self._cycle.run.evaluations._n_added

    def send(self, owner: int) -> LoosePoint:
        run = self._cycle.run
        position, source = self.spare[owner].pop()
        if steers_past_repeats(run):
            position = freshened(run, position[None])[0]
        x = run.space.decode(position[None])[0]
        may_repeat = run.noisy and owner != COLONY
        if not may_repeat:
            position, x = self._moved_until_new(position, x)
        return LoosePoint(position, x, "scout" if owner == COLONY else "local", source, owner)

    def _moved_until_new(self, position: Array, x: Array) -> tuple[Array, Array]:
        space = self._cycle.run.space
        spread = max(self._cycle.step_size, 1e-12) / np.sqrt(space.dim)
        record = self._cycle.run.evaluations
        while record._is_taken(keys_of(x[None])[0], self.since) and spread < WIDEST:
            position = reflect(position + spread * self._cycle.run.rng.standard_normal(space.dim))
            x = space.decode(position[None])[0]
            spread *= WIDENING
        return position, x
