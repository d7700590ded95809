"""What some results have gained for the run, as an entry in their owner's account."""

import numpy as np

from bfo_plugins._state.account import Stretch
from bfo_plugins._state.points import Points
from bfo_plugins._state.run import Run


def stretch_of(run: Run, points: Points, best_before: Points) -> Stretch:
    f = points.f
    violation = points.violation
    row = np.lexsort((f, violation))[0] if len(run.slack) else f.argmin()
    gain = 0.0
    if len(best_before) and best_before.violation[0]:  # until a point is feasible, that is the aim
        if f[row] < np.inf:
            gain = best_before.violation[0] - violation[row]
    elif run.n_obj > 1:  # a score is below 0 by as far as its point lies beyond the front
        gain = -f[(f < 0) & (violation == 0)].sum()
    elif len(best_before) and not violation[row]:
        gain = best_before.f[0] - f[row]
    return Stretch(len(f), float(violation[row]), float(f[row]), max(float(gain), 0.0))
