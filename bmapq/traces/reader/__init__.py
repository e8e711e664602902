"""From log files to a `Trace`. Read `read.py` first: it takes these steps in turn.

sources/      the bytes of a file as rows and columns of text; `log.py` joins several files
formats.py    what is known of each tool's log; `columns.py` guesses from names where none is
selection.py  which rows are requests
moments.py    the column of times; `durations.py`, the service times; `arrivals.py` joins them
counting.py   logs of counts instead, with `across.py` and `series.py`
"""
