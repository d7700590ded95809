"""Descents on fitted models, which work however exact the values are.

The *trust region* is an ellipsoid around the *centre*, the best point so far. Quadratic models of
the objective and the constraints are fitted to the results in and near it. A *step* goes to the
models' best point within it. The region then grows if the step gained what was predicted, and
shrinks if not, but never so far that the outputs' errors would hide its shape. See Conn, Scheinberg
and Vicente, "Introduction to Derivative-Free Optimization", chapters 10 and 11.

- ``search`` is the plugin. It keeps the run's results in an ``archive``, and says where to start.
- ``descent`` is the method, and the place to begin reading. In each round it
  1. sees the results in ``coordinates`` relative to its ``region``, as a ``neighbourhood``;
  2. fits ``models`` to them, and turns to ``sampling`` if they lack points;
  3. solves the ``subproblem`` for a ``step``, and reshapes the region by the models' ``rises``;
  4. judges the step's result by its ``merit``.
"""
