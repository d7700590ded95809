"""What a hook sees: the variables, evaluated points, the colony, the front and the run."""
