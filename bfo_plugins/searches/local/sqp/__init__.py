"""Descents by sequential quadratic programming (SQP), on finite differences.

- ``search`` and ``multistart`` choose where a descent starts.
- ``descent`` is the method itself. It uses ``differences`` for the gradients, and ``curvature`` for
  the quadratic model and its minimum.
- ``substitutes`` keeps a descent going when there are many workers.
"""
