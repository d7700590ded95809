"""Spare points for workers that ask while a batch is out."""

import numpy as np

from bfo_plugins._cycle import Cycle
from bfo_plugins._ledger import Candidate, Ledger
from bfo_plugins._space import Array, reflect
from bfo_plugins._visited import Visited


class Scouts:
    """Hands out the cycle's spare positions one by one, each unlike any that is out."""

    def __init__(self, cycle: Cycle, ledger: Ledger, visited: Visited | None) -> None:
        self._cycle, self._ledger, self._visited = cycle, ledger, visited
        self.spare: list[tuple[Array, int]] = []  # stale once anything is learned
        self.taken: set[bytes] = set()  # stale once the batch is closed

    def send(self) -> Candidate:
        space, rng = self._cycle.run.space, self._cycle.run.rng
        if not self.spare:
            positions, sources = self._cycle.scouts()
            self.spare = list(zip(positions, sources.tolist(), strict=True))[::-1]
        position, source = self.spare.pop()
        if self._visited:
            position = self._visited.freshen(position[None], rng)[0]
        if not self.taken or len(self.taken) > 100_000:
            assert self._ledger.round is not None
            out = [
                *self._ledger.round.x,
                *(candidate.x for candidate in self._ledger.loose.values()),
            ]
            self.taken = {x.tobytes() for x in out}
        x = space.decode(position[None])[0]
        spread = max(self._cycle.step_size, 1e-12) / np.sqrt(space.dim)
        while x.tobytes() in self.taken and spread < 100:
            position = reflect(position + spread * rng.standard_normal(space.dim))
            x, spread = space.decode(position[None])[0], 4 * spread
        self.taken.add(x.tobytes())
        return Candidate(position, x, "scout", source)
