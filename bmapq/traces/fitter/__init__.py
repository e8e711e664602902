"""The search for a Markovian arrival process that queues as a trace does.

Everything here measures time in mean gaps between customers, so the arrival rate is 1 and the
mean service time is the load.
"""
