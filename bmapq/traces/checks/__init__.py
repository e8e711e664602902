"""A fitted queue and its trace in, the evidence out. Read `comparison.py` first.

`findings.py` holds the evidence, and `cautions.py` turns it into warnings.
"""
