"""The wait, the sojourn and the workload of one server: from an equilibrium to their transforms.

Read `work_ahead.py` first: a customer waits out the stage that it finds, and then those ahead.
`waiting_time.py` is the distribution, and chooses among three routes to that transform:
`virtual_wait.py` with `pauses.py`, the sum over levels of `work_ahead.py`, and `closed_tail.py`.
Where later arrivals matter, `tagged_customer.py` adds the difference; `threshold_vacations.py` and
`fixed_vacations.py` are short cuts to it. `atoms.py` and `fixed_delays.py` take out what would slow
the inversion.
"""
