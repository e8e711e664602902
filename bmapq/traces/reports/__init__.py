"""The findings of a fit in, words, tables and plots out. Read `trust.py` first: it gives the lead.

`text.py` is for terminals, and `document.py`, which draws with `plots.py`, for files.
"""
