"""Block matrices over (level, phase), and the loops on them. Nothing here knows of a queue.

Arrays come in and go out. Read `banded.py` first, for the layout, and then `sweeps.py`, the block
elimination that solves a chain of M/G/1 type. `fixed_point.py` solves matrix equations such as
G's, and `kernel.py` says when a loop is compiled.
"""
