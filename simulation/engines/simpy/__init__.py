"""The SimPy engine: the readable statement of the rules, and the one that a subclass can change.

Read `model.py` first (arrivals and one server), then `pool.py` (several servers, patience and
schedules). `engine.py` steps them, and `draws.py` supplies their random numbers.
"""
