"""A problem's ``evaluate``, without the two ways in which it misleads."""

from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from bfo_plugins.toolkit import Array, real_values


class _Careful:
    """Stands for a problem, and reads its values before ``evaluate`` drops their masks."""

    def __init__(self, problem: Problem) -> None:
        self.__dict__ = vars(problem) | {"_problem": problem}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._problem, name)

    def do(self, *arguments: Any, **keywords: Any) -> dict[str, Any]:
        out = self._problem.do(*arguments, **keywords)
        for key, values in out.items():
            if key in ("F", "G", "H"):
                out[key] = real_values(key, values)
        return out


def evaluate(problem: Problem, x: Array, **keywords: Any) -> dict[str, Array]:
    """A key that only some points set is left out: pymoo does not say which points those were."""
    if type(problem).evaluate is Problem.evaluate and "evaluate" not in vars(problem):
        out = Problem.evaluate(_Careful(problem), x, **keywords)
    else:
        out = {key: np.asarray(values) for key, values in problem.evaluate(x, **keywords).items()}
    return {key: values for key, values in out.items() if not values.ndim or len(values) == len(x)}
