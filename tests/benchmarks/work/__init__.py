"""The runs behind the scorecard's rows.

Each row names a function ``run(contender, problem, budget, seed)`` in one of these files, which
returns one number, or a front. The contender is a ``Side``, or the name of a peer. An edit to a
file here makes its rows run again, so margins and numbers of seeds stand elsewhere.
"""
