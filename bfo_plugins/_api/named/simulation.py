"""A function of a design that returns outputs, as an objective with constraints."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, is_dataclass
from typing import Any

import numpy as np

from bfo_plugins._api.named.goals import UNNAMED, Limit
from bfo_plugins._api.named.problem import Problem
from bfo_plugins._problem.checks import unknown
from bfo_plugins._problem.space import Array, Space
from bfo_plugins._problem.values import real_values
from bfo_plugins._running.evaluation import Evaluation, plain
from bfo_plugins._running.naming import OUTPUTS, Naming
from bfo_plugins._running.objective import Objective
from bfo_plugins._state.evaluations import Values


class Simulation(Objective):
    """A worker gathers the outputs, and ``accept`` then picks the objectives and limits from them.

    So a misspelt name is an error even with ``catch=Exception``.
    """

    naming: Naming

    def __init__(
        self, fun: Callable[..., Any], args: Any, problem: Problem, space: Space, catch: Any
    ) -> None:
        self.naming = naming = problem.naming
        limits = [Limit(name, sides, space) for name, sides in problem.limits.items()]
        constraints = [*limits, *problem.rules.linear.values()]
        super().__init__(
            fun, args, constraints, space, len(naming.objectives), catch, vectorized=False
        )
        self.names = [axis.name for axis in naming.free]
        self.keeps_feasible = bool(problem.rules.linear or problem.rules.predicates)
        self._rules = problem.rules
        self._limits = limits
        self._wanted = problem.wanted
        self.n_functions = len(problem.rules.predicates)
        self._has_had_them_all = False  # in one call, so that no name is misspelt

    def allows(self, x: Array) -> Array:
        return self._rules.allows(x)

    def standing(self, f: float) -> str:
        ((name, sign),) = self.naming.objectives.items()
        return f"{name} {sign * f:.6g}"

    def why_no_values(self) -> str:
        return f"No call gave numbers for all of {', '.join(self._wanted)}."

    def __call__(self, x: Array) -> Evaluation:
        evaluation = super().__call__(x)
        if evaluation.extras and evaluation.extras[OUTPUTS]:
            evaluation.extras[OUTPUTS] |= self._variables_as_outputs(x, evaluation.extras[OUTPUTS])
        return evaluation

    def accept(self, evaluation: Evaluation) -> Evaluation:
        """With its values, or else as failed. No outputs at all are a failure from the start."""
        outputs = (evaluation.extras or {}).get(OUTPUTS)
        if not outputs:
            return evaluation
        missing = [name for name in self._wanted if name not in outputs]
        if missing and not self._has_had_them_all:
            raise ValueError(_why_missing(missing[0], outputs))
        self._has_had_them_all = True
        return self._with_values(evaluation, outputs)

    def stack(self, evaluations: Sequence[Evaluation]) -> Values:
        """A journal's results prove the names right too. A table's, which are not timed, do not."""
        if not self._has_had_them_all:
            timed = [one for one in evaluations if not np.isnan(one.started)]
            self._has_had_them_all = any(np.all(one.f < np.inf) for one in timed)
        return super().stack(evaluations)

    def measured(self, x: Array, outputs: dict[str, Any] | None) -> Evaluation:
        """The evaluation that gave these ``outputs`` elsewhere, or that failed if they are None."""
        constraints = [constraint.values(x) for constraint in self.constraints]
        evaluation = Evaluation(self._no_value(), constraints)
        if outputs is None:
            return evaluation
        outputs = outputs | self._variables_as_outputs(x, outputs)
        return self._with_values(evaluation._replace(extras={OUTPUTS: outputs}), outputs)

    def _call(self, x: Array) -> Any:
        return self.fun(self.naming.design_of(x), *self.args)

    def _read(self, answer: Any) -> tuple[Any, dict[str, Any] | None, Array | None]:
        return self._no_value(), {OUTPUTS: self._outputs_in(answer)}, None

    def _outputs_in(self, answer: Any) -> dict[str, Any]:
        if is_dataclass(answer) and not isinstance(answer, type):
            answer = asdict(answer)
        elif hasattr(answer, "_asdict"):
            answer = answer._asdict()
        if hasattr(answer, "items"):  # a dict, or a pandas Series
            return {str(name): _as_an_output(value) for name, value in answer.items()}
        value = real_values("What the function returns, if it is no dict,", answer)
        if value.size != 1:
            raise ValueError(f"The function must return a dict or one number, not {answer!r:.80}")
        return {} if np.isnan(value.item()) else {self._only_output(): value.item()}

    def _only_output(self) -> str:
        variables = {axis.name for axis in self.naming.axes}
        names = [name for name in self._wanted if name not in variables]
        if len(names) > 1:
            raise ValueError(
                f"The function must return a dict with {', '.join(names)}, not a number"
            )
        return (names or self._wanted)[0]

    def _variables_as_outputs(self, x: Array, outputs: dict[str, Any]) -> dict[str, Any]:
        """An objective or a limit may be a variable itself."""
        design = self.naming.design_of(x)
        names = [name for name in self._wanted if name in design and name not in outputs]
        return {name: plain(design[name]) for name in names}

    def _with_values(self, evaluation: Evaluation, outputs: dict[str, Any]) -> Evaluation:
        values = {name: _number(name, outputs.get(name)) for name in self._wanted}
        f = np.array([sign * values[name] for name, sign in self.naming.objectives.items()])
        constraints = list(evaluation.constraints)
        for i, limit in enumerate(self._limits):
            constraints[i] = limit.values_for(values[limit.output])
        return evaluation._replace(f=f.item() if self.n_obj == 1 else f, constraints=constraints)


def _as_an_output(value: Any) -> Any:
    """Whatever stands for one number, such as a masked value or a tensor, becomes one."""
    is_an_array = type(value) is np.ndarray and value.size != 1 and value.dtype.kind in "biufc"
    is_plain = isinstance(value, str | bytes | Mapping | list | tuple | int | np.bool_ | None)
    if is_an_array or is_plain:
        return plain(value, keeps_arrays=True)
    try:
        numbers = real_values("", value)
    except ValueError:
        return plain(value)
    return numbers.item() if numbers.size == 1 else numbers.copy()


def _number(name: str, value: Any) -> float:
    numbers = real_values(f"The values of the output {name!r}", value)
    if numbers.size != 1:
        raise ValueError(f"The output {name!r} must be one number, not {value!r:.80}")
    return numbers.item()


def _why_missing(name: str, outputs: dict[str, Any]) -> str:
    if name == UNNAMED:
        return f"Say which output to minimize= or maximize=. There are: {', '.join(outputs)}."
    return unknown("output", name, outputs)
