"""How near to 0 an equality must come, where the user has not said.

That is 1e-4, unless the output's *scale* is small: how much it varies over the space. It is then
1e-4 of the scale, rounded down to a power of ten, since each change restarts the searches.
"""

import numpy as np

from bfo_plugins._problem.space import Array
from bfo_plugins._state.evaluations import USUAL_TOLERANCE
from bfo_plugins._state.run import Run

SMALL = 0.1  # a scale
# An equality that always holds but for an error keeps the usual tolerance. There are two signs.
ROUNDING_OF_ZERO = 1e-12  # it is never larger, and at times 0
TINY_STEP = 1e-4  # of the distance between the results; over it, the output jumps by ERRATIC
ERRATIC = 0.1  # of its largest value


def is_due(run: Run, is_surveying: bool) -> bool:
    """Whether to look at the scales.

    That is once each variable may have moved, and whenever the results have doubled since. A run
    that is about to end before that has to go by what it has.
    """
    record = run.evaluations
    if record._scaled_at is None or not record._widths.get("h"):
        return False
    if run.n_evals > run.space.dim and not is_surveying:
        return run.n_evals >= 2 * record._scaled_at
    is_on_target = (run.best.f <= run.target).any() and not run.best.violation.any()
    return bool(record.n_left <= 0 or is_on_target)


def scaled_tolerances(run: Run) -> Array:
    """Return one for each equality.

    The results may all lie near a guess that meets it. So the scale is the largest of its values,
    or of its slopes from the first result, in the unit cube.
    """
    record = run.evaluations
    rows = np.flatnonzero(record._has_values(slice(None)))
    _, h = record._g_and_h(record._table["constraints"][rows])
    positions = run.space.encode(record._table["x"][rows])
    distances = np.abs(positions - positions[:1]).max(axis=1)
    slopes = np.abs(h - h[:1])[distances > 0] / distances[distances > 0, None]
    largest = np.abs(h).max(axis=0, initial=0.0)
    scales = np.maximum(largest, slopes.max(axis=0, initial=0.0))
    is_always_met = (largest == 0) | ((largest < ROUNDING_OF_ZERO) & ((h == 0).sum(axis=0) > 1))
    steps = np.abs(np.diff(positions, axis=0)).max(axis=1)
    jumps = np.abs(np.diff(h, axis=0))[steps < TINY_STEP * distances.max(initial=0.0)]
    is_always_met |= jumps.max(axis=0, initial=0.0) > ERRATIC * largest
    scales = np.where(is_always_met | ~(scales < SMALL), 1.0, scales)
    return USUAL_TOLERANCE * 10.0 ** np.floor(np.log10(scales))
