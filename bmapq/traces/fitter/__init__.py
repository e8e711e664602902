"""A trace in, a Markovian arrival process that queues as it does out. Read `search.py` first.

regimes, em, mixture    a first chain for each design, by maximum likelihood
targets, tuning         least squares on the waits, from wait_transform and wait_quantile
correction              further tuning for a pool or a schedule, by simulation
slow_rate               the daily cycle or drift that a schedule takes over

Except in slow_rate, time is measured in mean gaps between customers, so the arrival rate is 1 and
one server's mean service time is the load.
"""
