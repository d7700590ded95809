"""The life cycle of a colony, as a state machine that stops wherever it needs evaluations."""

import numpy as np

from bfo_plugins._assembly.hooks import Caller, Hooks
from bfo_plugins._state.colony import Colony, Moves, Restart
from bfo_plugins._state.points import Points
from bfo_plugins._state.run import Run
from bfo_plugins._state.space import Array, reflect


class Cycle:
    """Alternates between ``plan``, which gives a batch of positions, and ``absorb``.

    ``stage`` names the next thing to do, and is the ``kind`` of the batch that it plans. The stage
    "local" lies between a chemotactic step and reproduction, where the searches take their turns.
    """

    def __init__(self, run: Run, hooks: Hooks, warm_start: Array) -> None:
        self.run, self._hooks = run, hooks
        self.stage = "start"
        self.step_ended = False  # for the dispatcher, which clears it
        self.warm_start = warm_start
        self.step_size = 0.0
        self.moving = np.arange(0)  # the bacteria that the planned batch is for
        self.stuck = np.arange(0)  # those whose tumble failed
        self.n_swims = 0
        self.newcomers: Points | None = None  # adopted points that wait for a place
        self.scouted: list[tuple[Array, Points]] = []

    def plan(self) -> Array | None:
        """Go on to the next batch and return its positions, or None when a generation ends.

        It also stops, with None, at the stage "local": ``go_on`` leaves that.
        """
        while self.stage != "end":
            if self.stage == "local":
                return None
            positions = getattr(self, f"_plan_{self.stage}")()
            if positions is not None:
                return reflect(positions)
        self.run.n_generations += 1
        self.stage = "tumble" if self.run.n_steps else "local"
        self.step_ended |= not self.run.n_steps
        self._hooks.generation_ended(run=self.run)
        return None

    def go_on(self) -> None:
        if self.stage == "local":
            self.stage = "reproduction" if self.run.n_steps else "tumble"

    def absorb(self, points: Points) -> None:
        """Take the results of the planned batch."""
        if self.run.n_obj > 1:  # the front has moved
            for scored in (points, self.run.colony):
                scored.f[:] = self.run.score(scored.objectives)
        if self.stage == "start":
            self._found_colony(points)
        elif self.stage == "dispersal":
            self.run.colony._renew(self.moving, points)
            self.stage = "end"
        else:
            self._judge(points)

    def welcome(self, points: Points, sources: Array | None = None) -> None:
        """Let points from outside the plan compete for a place, when no move is under way.

        A scout competes with the bacterium that it left from, any other point with the worst.
        """
        if sources is not None and self.stage != "start":
            self.scouted.append((sources, points))
            if len(self.scouted) < 64:
                return
            points = Points.join(*(found for _, found in self.scouted))
            self.scouted = []
        if self.newcomers is not None:
            points = Points.join(self.newcomers, points)
        self.newcomers = points[self.run.rank(points)[: self.run.pop_size]]

    def tumbles(self) -> tuple[Array, Array]:
        """Spare positions that leave the colony as it is, and the bacterium that each is from."""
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

    def found_on_newcomers(self) -> None:
        """Start the colony now, if enough adopted points are waiting to make it up."""
        if self.stage == "start" and self.newcomers and len(self.newcomers) >= self.run.pop_size:
            self._found_colony(self.newcomers[:0])

    def _plan_start(self) -> Array | None:
        run, newcomers = self.run, self.newcomers
        size = run.pop_size - len(self.warm_start) - (0 if newcomers is None else len(newcomers))
        if size > 0:
            hook = self._hooks.initialize
            fresh = hook.numbers(hook(run=run, size=size), (size, run.space.dim))
            return np.concatenate([self.warm_start, fresh])
        if len(self.warm_start):
            return self.warm_start
        assert newcomers is not None
        self._found_colony(newcomers[:0])
        return None

    def _found_colony(self, points: Points) -> None:
        run = self.run
        if self.newcomers is not None:
            points = Points.join(points, self.newcomers)
        rows = run.rank(points)[: run.pop_size] if len(points) > run.pop_size else slice(None)
        run.colony, run.n_steps = Colony(points[rows]), 0
        run.n_colonies += 1
        self.warm_start, self.newcomers, self.scouted = self.warm_start[:0], None, []
        self.stage = "end"
        self._hooks.started(run=run)

    def _plan_tumble(self) -> Array:
        run, colony = self.run, self.run.colony
        self.moving, self.stuck, self.n_swims = np.arange(len(colony)), self.stuck[:0], 0
        signal = self._signal(self.moving, colony)
        if signal is not None:
            colony.signal[:] = signal
        swarm = self._hooks.swarm.optional(colony.position.shape, run=run)
        if swarm is not None:
            self.stage = "swarm"
            return swarm
        self._turn()
        return self._advanced(self.moving)

    def _turn(self) -> None:
        colony, hook = self.run.colony, self._hooks.direction
        heading = hook.numbers(hook(run=self.run), colony.position.shape)
        np.copyto(colony.heading, heading, where=~colony.swimming[:, None])

    def _advanced(self, rows: Array) -> Array:
        """Where these bacteria get with one step along their headings."""
        colony, hook = self.run.colony, self._hooks.step
        step, position = hook.numbers(hook(run=self.run)), colony.position
        n, dim = position.shape
        if step.shape not in ((), (n,), (n, 1), (1, dim), (n, dim)):
            raise hook.fault(
                f"shape {step.shape}, not a scalar, ({n},), (1, {dim}) or ({n}, {dim})"
            )
        if self.stage == "tumble":
            self.step_size = float(np.abs(step).sum()) / step.size
        if step.ndim and len(step) == n:
            step = step.reshape(n, -1).take(rows, axis=0)
        moved = colony.heading.take(rows, axis=0)
        moved *= step
        moved += position[rows]
        return moved

    def _plan_swim(self) -> Array:
        return self._advanced(self.moving)

    def _plan_retry(self) -> Array | None:
        self.moving, positions = self.stuck, None
        if len(self.stuck):
            shape = (len(self.stuck), self.run.space.dim)
            positions = self._hooks.retry.optional(shape, run=self.run, rows=self.stuck)
        if positions is None:
            self.stage = "drift"
        return positions

    def _plan_drift(self) -> Array | None:
        colony = self.run.colony
        positions = self._hooks.drift.optional(colony.position.shape, run=self.run)
        if positions is None:
            self._end_step()
        else:
            self.moving = np.arange(len(colony))
        return positions

    def _signal(self, rows: Array, points: Points) -> Array | None:
        return self._hooks.signal.optional((len(rows),), run=self.run, rows=rows, points=points)

    def _judge(self, after: Points) -> None:
        run, colony, rows, kind = self.run, self.run.colony, self.moving, self.stage
        before, signal, f = colony[rows], self._signal(rows, after), after.f
        felt = 0.0 if signal is None else colony.signal[rows]
        if signal is None:
            improved = run.beats(f, after.violation, before.f, before.violation)
        else:
            improved = run.beats(f + signal, after.violation, before.f + felt, before.violation)
        moves = Moves(kind, rows, before, after, improved, self.n_swims, felt)
        keep, swim_on = self._verdict(moves)
        if f[f.argmax()] == np.inf:
            keep = keep & ((f < np.inf) | (before.f == np.inf))
        kept = keep.nonzero()[0]
        everyone = len(kept) == len(rows)
        moved = rows if everyone else rows[kept]
        colony[moved] = after if everyone else after[kept]
        if signal is not None:
            colony.signal[moved] = signal if everyone else signal[kept]
        if kind == "tumble":
            self.stuck = rows[~improved]
        self._hooks.moved(run=run, moves=moves)
        if kind == "drift":
            self._end_step()
        elif kind == "retry":
            self.stage = "drift"
        else:
            self.moving = rows[swim_on if everyone else swim_on & keep]
            self.n_swims += 1
            self.stage = "swim" if len(self.moving) and kind != "swarm" else "retry"

    def _verdict(self, moves: Moves) -> tuple[Array, Array]:
        """Which moves are kept, and who swims on."""
        n, hook = len(moves.rows), self._hooks.swim
        answer = None if moves.kind in ("retry", "drift") else hook(run=self.run, moves=moves)
        if answer is None:
            return moves.improved | (moves.kind == "drift"), np.zeros(n, dtype=bool)
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise hook.fault("something other than two masks")
        return hook.mask(answer[0], n), hook.mask(answer[1], n)

    def _end_step(self) -> None:
        self.run.n_steps += 1
        self.stage, self.step_ended = "local", True
        self._admit()

    def _admit(self) -> None:
        run, colony = self.run, self.run.colony
        for sources, points in self.scouted:
            rows = sources % len(colony)  # the colony may have shrunk since they left
            better = run.is_better(points, colony[rows])
            colony[rows[better]] = points[better]
        if self.newcomers is not None:
            newcomers = self.newcomers[: len(colony)]
            rows = run.rank(colony)[::-1][: len(newcomers)]
            better = run.is_better(newcomers, colony[rows])
            colony._renew(rows[better], newcomers[better])
        self.newcomers, self.scouted = None, []

    def _plan_reproduction(self) -> None:
        run, hook = self.run, self._hooks.reproduce
        answer = hook(run=run)
        if answer is not None:
            parents = hook.rows(answer, len(run.colony))
            self._check_size(hook, len(parents))
            run.colony = run.colony._descendants(parents)
        self.stage = "dispersal"

    def _plan_dispersal(self) -> Array | None:
        run, hook = self.run, self._hooks.disperse
        answer = hook(run=run)
        if isinstance(answer, Restart):
            self._check_size(hook, answer.size)
            run.pop_size, self.stage = int(answer.size), "start"
            return None
        if answer is not None:
            self.moving = hook.rows(answer, len(run.colony))
            if len(self.moving):
                return run.rng.random((len(self.moving), run.space.dim))
        self.stage = "end"
        return None

    def _check_size(self, hook: Caller, size: int) -> None:
        limit = self.run.max_colony
        if not 1 <= size <= limit:
            raise hook.fault(f"a colony of {size}, where the size must be from 1 to {limit}")
