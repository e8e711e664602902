"""The queue at its n-th departure, and the wait of its n-th arrival: n steps of the embedded chain.

In: a queue and its metrics. Out: their values with error estimates. Read `stepping.py` first, which
takes one step, and then `nth_departure.py`.
"""
