"""Under noise: a model that averages many results, and repeats of the design that it favours."""
