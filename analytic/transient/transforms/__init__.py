"""The Laplace transform, in the time t, of the state of the queue at t.

In: a queue and points s. Out: a `Snapshot`. Read `snapshot.py` first. Either of two methods gives
one: `generating_function.py` lists no levels and needs rules that are the same at all of them, and
`level_by_level.py` serves every queue.
"""
