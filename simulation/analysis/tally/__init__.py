"""Running totals from an event log, so that memory does not grow with the run.

`channels.py` says what a row of totals holds, and `observing.py` reads a quantity off the log.
`steady.py`, `points.py` and `windows.py` add the long run, instants and windows of time.
"""
