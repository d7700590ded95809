"""The life cycle of a colony, as a state machine that stops wherever it needs evaluations."""

import numpy as np

from bfo_plugins._colony import Colony, Moves, Restart
from bfo_plugins._points import Points
from bfo_plugins._run import Run
from bfo_plugins._space import Array, reflect


class Cycle:
    """Alternates between ``plan``, which gives a batch of positions, and ``absorb``.

    ``stage`` names the next thing to do, and is the ``kind`` of the batch that it plans.
    """

    def __init__(self, run: Run, warm_start: Array) -> None:
        self.run = run
        self.hooks = run._hooks
        self.stage = "start"
        self.warm_start = warm_start
        self.step_size = 0.0
        self._moving = np.arange(0)  # the bacteria that the planned batch is for
        self._stuck = np.arange(0)  # those whose tumble failed
        self._n_swims = 0
        self._local_results: Points | None = None
        self._strangers: Points | None = None  # adopted points that wait for a place
        self._scouted: list[tuple[Array, Points]] = []

    def plan(self) -> Array | None:
        """Go on to the next batch and return its positions, or None when a generation ends."""
        while self.stage != "end":
            positions = getattr(self, f"_plan_{self.stage}")()
            if positions is not None:
                return reflect(positions)
        self.run.n_generations += 1
        self.stage = "tumble" if self.run.n_steps else "local"
        self.hooks.call("bfo_generation_ended", run=self.run)
        return None

    def absorb(self, points: Points) -> None:
        """Take the results of the planned batch."""
        if self.stage == "start":
            self._found_colony(points)
        elif self.stage == "local":
            self._local_results = points
        elif self.stage == "dispersal":
            self.run.colony._renew(self._moving, points)
            self.stage = "end"
        else:
            self._judge(points)

    def welcome(self, points: Points, sources: Array | None = None) -> None:
        """Let points from outside the plan compete for a place, when no move is under way.

        A scout competes with the bacterium that it left from, any other point with the worst.
        """
        if sources is not None and self.stage != "start":
            self._scouted.append((sources, points))
            if len(self._scouted) < 64:
                return
            points = Points.join(*(found for _, found in self._scouted))
            self._scouted = []
        if self._strangers is not None:
            points = Points.join(self._strangers, points)
        self._strangers = points[self.run.rank(points)[: self.run.pop_size]]

    def is_impatient(self) -> bool:
        return self.stage == "local" and bool(self.hooks.call("bfo_stop_waiting", run=self.run))

    def scouts(self) -> tuple[Array, Array]:
        """Spare positions, and the bacterium that each leaves from (-1 for none)."""
        run = self.run
        if self.stage != "start":
            positions = self.hooks.numbers("bfo_scout", (None, run.space.dim), run=run)
            if positions is not None and len(positions):
                return reflect(positions), np.full(len(positions), -1)
        return self.tumbles()

    def tumbles(self) -> tuple[Array, Array]:
        """As ``scouts``, by tumbles that leave the colony as it is."""
        run, colony = self.run, self.run.colony
        if self.stage == "start":
            return run.rng.random((1, run.space.dim)), np.full(1, -1)
        rows = np.arange(len(colony))
        run.colony = colony._descendants(rows)
        try:
            run.colony.swimming[:] = False
            self._turn()
            order = run.rng.permutation(rows)
            return reflect(self._advanced(order)), order
        finally:
            run.colony = colony

    def _plan_start(self) -> Array | None:
        run, strangers = self.run, self._strangers
        size = run.pop_size - len(self.warm_start) - (0 if strangers is None else len(strangers))
        if size > 0:
            shape = (size, run.space.dim)
            fresh = self.hooks.numbers("bfo_initialize", shape, required=True, run=run, size=size)
            return np.concatenate([self.warm_start, fresh])
        if len(self.warm_start):
            return self.warm_start
        assert strangers is not None
        self._found_colony(strangers[:0])
        return None

    def _found_colony(self, points: Points) -> None:
        run = self.run
        if self._strangers is not None:
            points = Points.join(points, self._strangers)
        rows = run.rank(points)[: run.pop_size] if len(points) > run.pop_size else slice(None)
        run.colony, run.n_steps = Colony(points[rows]), 0
        self.warm_start, self._strangers, self._scouted = self.warm_start[:0], None, []
        self.stage = "end"
        self.hooks.call("bfo_started", run=run)

    def _plan_tumble(self) -> Array:
        run, colony = self.run, self.run.colony
        self._moving, self._stuck, self._n_swims = np.arange(len(colony)), self._stuck[:0], 0
        signal = self._signal(self._moving, colony)
        if signal is not None:
            colony.signal[:] = signal
        swarm = self.hooks.numbers("bfo_swarm", colony.position.shape, run=run)
        if swarm is not None:
            self.stage = "swarm"
            return swarm
        self._turn()
        return self._advanced(slice(None))

    def _turn(self) -> None:
        colony = self.run.colony
        shape = colony.position.shape
        heading = self.hooks.numbers("bfo_direction", shape, required=True, run=self.run)
        np.copyto(colony.heading, heading, where=~colony.swimming[:, None])

    def _advanced(self, rows: Array | slice) -> Array:
        """Where these bacteria get with one step along their headings."""
        colony, arguments = self.run.colony, {"run": self.run}
        n, dim = colony.position.shape
        step = self.hooks.finite("bfo_step", self.hooks.call("bfo_step", **arguments), arguments)
        if step.shape not in ((), (n,), (n, 1), (1, dim), (n, dim)):
            problem = f"shape {step.shape}, not a scalar, ({n},), (1, {dim}) or ({n}, {dim})"
            raise self.hooks.fault("bfo_step", problem, arguments)
        if self.stage == "tumble":
            self.step_size = float(np.abs(step).sum()) / step.size
        if step.ndim and len(step) == n:
            step = step.reshape(n, -1)[rows]
        return colony.position[rows] + step * colony.heading[rows]

    def _plan_swim(self) -> Array:
        return self._advanced(self._moving)

    def _plan_retry(self) -> Array | None:
        self._moving, positions = self._stuck, None
        if len(self._stuck):
            shape = (len(self._stuck), self.run.space.dim)
            positions = self.hooks.numbers("bfo_retry", shape, run=self.run, rows=self._stuck)
        if positions is None:
            self.stage = "drift"
        return positions

    def _plan_drift(self) -> Array | None:
        colony = self.run.colony
        positions = self.hooks.numbers("bfo_drift", colony.position.shape, run=self.run)
        if positions is None:
            self._end_step()
        else:
            self._moving = np.arange(len(colony))
        return positions

    def _signal(self, rows: Array, points: Points) -> Array | None:
        shape = (len(rows),)
        return self.hooks.numbers("bfo_signal", shape, run=self.run, rows=rows, points=points)

    def _judge(self, after: Points) -> None:
        run, colony, rows, kind = self.run, self.run.colony, self._moving, self.stage
        before, signal = colony[rows], self._signal(rows, after)
        if signal is None:
            improved = run.is_better(after, before)
        else:
            felt_before = before.f + colony.signal[rows]
            improved = run._beats(after.f + signal, after.violation, felt_before, before.violation)
        moves = Moves(kind, rows, before, after, improved, self._n_swims)
        keep, swim_on = self._verdict(moves)
        keep = keep & ((after.f < np.inf) | (before.f == np.inf))
        colony[rows[keep]] = after[keep]
        if signal is not None:
            colony.signal[rows[keep]] = signal[keep]
        if kind == "tumble":
            self._stuck = rows[~improved]
        self.hooks.call("bfo_moved", run=run, moves=moves)
        if kind == "drift":
            self._end_step()
        elif kind == "retry":
            self.stage = "drift"
        else:
            self._moving = rows[swim_on & keep]
            self._n_swims += 1
            self.stage = "swim" if len(self._moving) and kind != "swarm" else "retry"

    def _verdict(self, moves: Moves) -> tuple[Array, Array | bool]:
        """Which moves are kept, and who swims on."""
        if moves.kind == "drift":
            return np.ones(len(moves.rows), dtype=bool), False
        arguments = {"run": self.run, "moves": moves}
        answer = None if moves.kind == "retry" else self.hooks.call("bfo_swim", **arguments)
        if answer is None:
            return moves.improved, False
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise self.hooks.fault("bfo_swim", "something other than two masks", arguments)
        keep, swim_on = (self.hooks.mask("bfo_swim", a, len(moves.rows), arguments) for a in answer)
        return keep, swim_on

    def _end_step(self) -> None:
        self.run.n_steps += 1
        self.stage = "local"
        self._admit()

    def _admit(self) -> None:
        run, colony = self.run, self.run.colony
        for sources, points in self._scouted:
            rows = sources % len(colony)  # the colony may have shrunk since they left
            better = run.is_better(points, colony[rows])
            colony[rows[better]] = points[better]
        if self._strangers is not None:
            strangers = self._strangers[: len(colony)]
            rows = run.rank(colony)[::-1][: len(strangers)]
            better = run.is_better(strangers, colony[rows])
            colony._renew(rows[better], strangers[better])
        self._strangers, self._scouted = None, []

    def _plan_local(self) -> Array | None:
        run, shape = self.run, (None, self.run.space.dim)
        batch = self.hooks.numbers("bfo_local_search", shape, run=run, results=self._local_results)
        self._local_results = None
        if batch is not None and len(batch):
            return batch
        self.stage = "reproduction" if run.n_steps else "tumble"
        return None

    def _plan_reproduction(self) -> None:
        run = self.run
        answer = self.hooks.call("bfo_reproduce", run=run)
        if answer is not None:
            parents = self.hooks.rows("bfo_reproduce", answer, len(run.colony), {"run": run})
            self._check_size("bfo_reproduce", len(parents))
            run.colony = run.colony._descendants(parents)
        self.stage = "dispersal"

    def _plan_dispersal(self) -> Array | None:
        run = self.run
        answer = self.hooks.call("bfo_disperse", run=run)
        if isinstance(answer, Restart):
            self._check_size("bfo_disperse", answer.size)
            run.pop_size, self.stage = int(answer.size), "start"
            return None
        if answer is not None:
            self._moving = self.hooks.rows("bfo_disperse", answer, len(run.colony), {"run": run})
            if len(self._moving):
                return run.rng.random((len(self._moving), run.space.dim))
        self.stage = "end"
        return None

    def _check_size(self, hook: str, size: int) -> None:
        limit = self.run.max_colony
        if not 1 <= size <= limit:
            problem = f"a colony of {size}, where the size must be from 1 to {limit}"
            raise self.hooks.fault(hook, problem, {"run": self.run})
