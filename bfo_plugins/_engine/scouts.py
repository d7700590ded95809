"""Spare points for workers that ask while a batch is out."""

import numpy as np

from bfo_plugins._engine.cycle import Cycle
from bfo_plugins._engine.ledger import COLONY, NO_SOURCE, Ledger, LoosePoint
from bfo_plugins._state.space import Array, reflect

MAX_TAKEN = 100_000  # points that are remembered between two batches
# A point that is already out is moved at random, so many times further at each try, up to a limit.
WIDENING = 4
WIDEST = 100


class Scouts:
    """Hands out spare positions one by one, each unlike any that is out.

    Attributes:
        spare: by owner, positions in stock, each with the bacterium that it leaves from.
        taken: the bytes of the points that are out; empty until it is needed.
    """

    def __init__(self, cycle: Cycle, ledger: Ledger) -> None:
        self._cycle = cycle
        self._ledger = ledger
        self.spare: dict[int, list[tuple[Array, int]]] = {}
        self.taken: set[bytes] = set()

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
        self.taken = set()

    def send(self, owner: int) -> LoosePoint:
        run = self._cycle.run
        position, source = self.spare[owner].pop()
        if run._visited:
            position = run._visited.freshen(position[None], run.rng)[0]
        if not self.taken or len(self.taken) > MAX_TAKEN:
            self.taken = self._points_out()
        x = run.space.decode(position[None])[0]
        may_repeat = run.noisy and owner != COLONY
        if not may_repeat:
            position, x = self._moved_until_new(position, x)
        self.taken.add(x.tobytes())
        return LoosePoint(position, x, "scout" if owner == COLONY else "local", source, owner)

    def _points_out(self) -> set[bytes]:
        in_batches = {x.tobytes() for batch in self._ledger.batches.values() for x in batch.x}
        return in_batches | {point.x.tobytes() for point in self._ledger.loose.values()}

    def _moved_until_new(self, position: Array, x: Array) -> tuple[Array, Array]:
        space = self._cycle.run.space
        spread = max(self._cycle.step_size, 1e-12) / np.sqrt(space.dim)
        while x.tobytes() in self.taken and spread < WIDEST:
            position = reflect(position + spread * self._cycle.run.rng.standard_normal(space.dim))
            x = space.decode(position[None])[0]
            spread *= WIDENING
        return position, x
