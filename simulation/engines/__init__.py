"""The engines: an `Experiment` comes in, and an event log goes out.

`experiment.py` says what an engine is asked and `records.py` what it writes. `simpy/` states the
rules readably, `compiled/` runs them fast, and both draw their variates through `sampling.py`.
"""
