"""What a hook sees: the record of evaluations, the colony, the front and the run."""
