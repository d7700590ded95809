"""The constants of a descent. Lengths are in units of the trust region, whose radius is 1."""

FIRST_RADIUS = 0.1  # a share of each range
SAME_POINT = 1e-4  # a step that comes so near to a result is not evaluated

# The radius, by the ratio of the actual reduction to the predicted one.
POOR_BELOW = 0.1
GOOD_ABOVE = 0.7
SHRINKING = 0.5
GROWTH = 2.0  # times the length of a good step

# The resolution: how much the models must vary across the region, in errors of the merit.
RESOLUTION = 3.0
RESOLUTION_WHEN_CONVERGED = 6.0  # only averaging is left, which a wider region helps
COARSER_WITH_INTEGERS = 3.0  # times that; in a narrower region, points round back to the centre
FAR_BELOW = 1 / 3  # of the resolution, where the region grows
GROWTH_BELOW_THE_RESOLUTION = 1.4
WIDEST = 0.15  # of the ranges, up to which it grows so; beyond, a lopsided valley biases the models

# Errors.
CLEAR = 3.0  # errors of the merit; a smaller difference may be luck
MARGIN = 2.0  # errors of a constraint, by which a step aims inside it
ESTIMATE_RATE = 0.2  # the weight of the latest step in the estimate of the minimum

# Steps.
VARIABLES_PER_GEOMETRY_STEP = 10  # a poor step is followed by 1 + dim // this geometry steps
LARGEST_MULTIPLIER = 1e6  # where each model varies by 1; nearly dependent constraints give more
NEAR = 2.5  # for a point other than the step to become the centre
LONG_STEP = 0.5
OTHER_LENGTHS = (2.0, 0.5)  # at which idle workers try a long step

# The end.
PATIENCE = 6  # steps that promise nothing, and one more for each variable
NARROWEST = 1e-10  # of each range
