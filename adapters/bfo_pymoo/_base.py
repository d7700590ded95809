"""Every use of the private side of pymoo's ``Algorithm``."""

from typing import Any

from pymoo.core.algorithm import Algorithm
from pymoo.core.callback import Callback
from pymoo.core.meta import Meta
from pymoo.core.population import Population
from pymoo.util.display.progress import ProgressBar

# The steps of pymoo's own loop, which BFO replaces as a whole.
LOOP_STEPS = ("_initialize_infill", "_initialize_advance", "_infill", "_advance")


class _Lazy:
    """An attribute that ``_build_view(name)`` builds when somebody first reads it."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, algorithm: Any, owner: type | None = None) -> Any:
        if algorithm is None:
            return self
        if self.name not in algorithm._views:
            algorithm._views[self.name] = algorithm._build_view(self.name)
        return algorithm._views[self.name]

    def __set__(self, algorithm: Any, value: Any) -> None:
        algorithm._views[self.name] = value


class LazyAlgorithm(Algorithm):
    """An ``Algorithm`` that builds ``pop``, ``opt`` and ``off`` on demand."""

    pop = _Lazy()
    opt = _Lazy()
    off = _Lazy()
    display: Any
    callback: Any

    def __init__(self, **arguments: Any) -> None:
        self._views: dict[str, Population | None] = {}  # those built or assigned, by name
        self._n_reports = 0  # generations that have ended
        self._lost_its_bar = False  # a checkpoint cannot hold a progress bar
        super().__init__(**arguments)

    def _build_view(self, name: str) -> Population | None:
        """The present value of ``pop``, ``opt`` or ``off``."""
        raise NotImplementedError

    def _refuse_wrappers(self) -> None:
        """Refuse a wrapper that overrides a step of pymoo's loop: it would have no effect."""
        if not isinstance(self, Meta):
            return
        if any(getattr(type(self), step) is not getattr(Algorithm, step) for step in LOOP_STEPS):
            raise TypeError(
                f"{type(self).__name__} cannot wrap BFO, which does not take the steps that it "
                "changes. For constraints, give BFO(constraint_handling='epsilon-level') or wrap "
                "the problem; for anything else, write a plugin"
            )

    def _begin_batch(self) -> None:
        """Start the clock at the first batch, and number the generation."""
        if self.problem is None:
            raise RuntimeError("Call setup(problem) first")
        if self.start_time is None:
            self._initialize()
        self.n_iter = self._n_reports + 1  # a checkpoint from a callback missed pymoo's own count

    def _end_generation(self) -> None:
        """Update the termination, the display and the history, and call the callback."""
        if self.callback is None:
            self.callback = Callback()
        if self._lost_its_bar:
            self.display.progress = ProgressBar()
            self._lost_its_bar = False
        self._n_reports += 1
        self._post_advance()

    def _set_optimum(self) -> None:
        pass  # `opt` is built on demand
