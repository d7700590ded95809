"""Under noise: the design to report, and how good it is."""
