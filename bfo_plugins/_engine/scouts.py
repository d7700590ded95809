"""Spare points for workers that ask while a batch is out."""

import numpy as np

from bfo_plugins._engine.cycle import Cycle
from bfo_plugins._engine.ledger import COLONY, Candidate, Ledger
from bfo_plugins._state.space import Array, reflect


class Scouts:
    """Hands out spare positions one by one, each unlike any that is out."""

    def __init__(self, cycle: Cycle, ledger: Ledger) -> None:
        self._cycle, self._ledger = cycle, ledger
        # By owner, positions with the bacterium that each leaves from. Stale once a result is in.
        self.spare: dict[int, list[tuple[Array, int]]] = {}
        self.taken: set[bytes] = set()  # stale once a batch is opened

    def stock(self, owner: int, positions: Array | None, sources: Array | None = None) -> bool:
        """Keep these positions for ``send``; False if there are none."""
        if positions is None or not len(positions):
            return False
        rows = [-1] * len(positions) if sources is None else sources.tolist()
        self.spare[owner] = list(zip(reflect(positions), rows, strict=True))[::-1]
        return True

    def send(self, owner: int) -> Candidate:
        run, ledger = self._cycle.run, self._ledger
        space, rng = run.space, run.rng
        position, source = self.spare[owner].pop()
        if run._visited:
            position = run._visited.freshen(position[None], rng)[0]
        if not self.taken or len(self.taken) > 100_000:
            self.taken = {x.tobytes() for batch in ledger.rounds.values() for x in batch.x}
            self.taken.update(candidate.x.tobytes() for candidate in ledger.loose.values())
        x = space.decode(position[None])[0]
        spread = max(self._cycle.step_size, 1e-12) / np.sqrt(space.dim)
        is_a_repeat = run.noisy and owner != COLONY  # which a search may then ask for
        while x.tobytes() in self.taken and spread < 100 and not is_a_repeat:
            position = reflect(position + spread * rng.standard_normal(space.dim))
            x, spread = space.decode(position[None])[0], 4 * spread
        self.taken.add(x.tobytes())
        return Candidate(position, x, "scout" if owner == COLONY else "local", source, owner)
