"""The queue at a time t, or over a window: Laplace transforms in t, inverted numerically.

In: a queue and its metrics. Out: their values with error estimates. Read `metrics.py` first. It
reads transforms from a `Snapshot`, which either of two methods gives: `generating_function.py`
lists no levels and needs rules that are the same at all of them, and `level_by_level.py` serves
every queue.
"""
