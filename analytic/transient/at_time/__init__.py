"""The queue at a time t, or over a window: Laplace transforms in t, inverted numerically.

In: a queue and its metrics. Out: their values with error estimates. Read `metrics.py` first. It
chooses one of the methods in `transforms`, and reads each metric's curves from its snapshots.
"""
