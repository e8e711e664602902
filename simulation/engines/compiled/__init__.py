"""The compiled engine: the rules of `engines/simpy`, as Numba loops over flat arrays.

Read `engine.py` first. It lays the queue out in the arrays of `tables.py`, and feeds one of the
event loops, `single_server.py` or `pool.py`, with the variates of `buffers.py`. The long run of a
plain M/G/c queue needs no event loop: `plain_stream.py` takes it from `recursion.py`.
"""
