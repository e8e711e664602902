"""Control of a run: an engine and the metrics come in, and enough totals to estimate them go out.

Read `run_length.py` first. It makes a `pilot` run, then grows the `streams` until the intervals
are narrow enough. `steady_start.py` finds how long a replication must run before its time 0.
"""
